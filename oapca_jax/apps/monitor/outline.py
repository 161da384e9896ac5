"""Each column's readings, in as much detail as a figure needs."""

import dataclasses

import numpy as np

MOST_RUNS, LEAST_RUNS, MOST_VALUES = 1024, 16, 2**16


@dataclasses.dataclass
class Outline:
    """The extremes of each run of `stride` rows. That doubles, so that the runs stay few."""

    first: int
    """The rows that came before these."""
    lows: np.ndarray
    highs: np.ndarray
    rows: int = 0
    stride: int = 1

    def add(self, values: np.ndarray) -> None:
        starts = np.append(
            self.stride * np.arange(len(self.lows)), self.rows + np.arange(len(values))
        )
        self.rows += len(values)
        most = np.clip(MOST_VALUES // values.shape[1], LEAST_RUNS, MOST_RUNS)
        while self.rows > most * self.stride:
            self.stride *= 2
        cuts = np.flatnonzero(np.diff(starts // self.stride, prepend=-1))
        values = np.where(np.isfinite(values), values, np.nan)
        self.lows = np.fmin.reduceat(np.vstack([self.lows, values]), cuts)
        self.highs = np.fmax.reduceat(np.vstack([self.highs, values]), cuts)

    def starts(self) -> np.ndarray:
        """Each run's first row, counted from 1."""
        return self.first + 1 + self.stride * np.arange(len(self.lows))
