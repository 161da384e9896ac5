"""What a tracked log comes to: its residuals over time, and whether one column drowns the rest."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oapca_jax.apps.log.clock import Clock, clock_of, labels_at, run_length
from oapca_jax.apps.log.lines import header_of, read_back
from oapca_jax.apps.log.position import Position
from oapca_jax.io.readers.table import listed

# A column with this share of the variance, over at least so many rows, draws a warning.
DOMINANT_SHARE, DOMINANT_ROWS = 0.9, 20


def residuals(
    scores: Path, done: Position, label_names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, Clock]:
    """Read back the residuals as means over runs of rows, with each run's first row."""
    count = done.rows - done.output_first
    width, first = run_length(count), 0
    labels: dict[int, tuple[str, ...]] = {}
    sums = np.zeros((2, -(-count // width)))
    place = max(i for i, name in enumerate(header_of(scores)) if name == "residual")
    for *label_columns, cells in read_back(scores, [*range(len(label_names)), place]):
        rows = first + np.arange(len(cells))
        is_scored, first = cells != "", first + len(rows)
        for total, values in zip(sums, (cells[is_scored].astype(float), None), strict=True):
            total += np.bincount(rows[is_scored] // width, values, len(total))
        is_wanted = (rows % width == 0) | (rows == count - 1)
        labels |= labels_at(label_columns, done.output_first + 1 + rows, is_wanted)
    with np.errstate(invalid="ignore"):
        means = sums[0] / sums[1]
    starts = done.output_first + 1 + width * np.arange(len(means))
    return starts, means, clock_of(label_names, labels)


class Variances:
    """Each column's count, sum and sum of squares, taken from its first value if it is centred."""

    def __init__(self, n: int, center: bool) -> None:
        self._sums, self._center = np.zeros((3, n)), center
        self._origin = np.full(n, np.nan if center else 0.0)

    def add(self, rows: np.ndarray) -> None:
        is_known = np.isfinite(rows)
        if (is_new := ~np.isfinite(self._origin)).any():
            self._origin[is_new] = rows[is_known.argmax(axis=0), np.arange(rows.shape[1])][is_new]
        with np.errstate(all="ignore"):
            steps = np.where(is_known, rows - self._origin, 0)
            self._sums += is_known.sum(axis=0), steps.sum(axis=0), (steps**2).sum(axis=0)

    def warnings(self, names: Sequence[str]) -> list[str]:
        counts, sums, squares = self._sums
        with np.errstate(all="ignore"):
            counts = np.maximum(counts, 1)
            variances = squares / counts - self._center * (sums / counts) ** 2
            share, most = variances.max() / variances.sum(), int(variances.argmax())
        if not (share >= DOMINANT_SHARE and counts[most] >= DOMINANT_ROWS and len(counts) > 1):
            return []
        return [
            f"column {listed([names[most]])} holds {share:.1%} of the variance, so the first "
            "component is little else: if the units differ, pass --standardize"
        ]
