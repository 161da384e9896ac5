"""Last rows that sum up a table, where their labels alone do not tell."""

import collections

import numpy as np

from oapca_jax.io.readers import names
from oapca_jax.io.readers.table import Chunk

# The most rows of summaries that are looked for at the end of a table.
TAIL_ROWS = 8
LEAST_SUMMED_ROWS = 5
# How near a summary that was rounded, and one that was not, comes to its value, in deviations.
ROUNDED, EXACT = 0.02, 1e-9


class Summaries:
    """`by_name` lets a label such as Median count, even among labels that are names."""

    def __init__(self, left_out: collections.Counter[str], *, by_name: bool) -> None:
        self._left_out, self._by_name = left_out, by_name
        self._totals: np.ndarray | float = 0.0
        self._ends: np.ndarray | None = None

    def count(self, chunk: Chunk) -> Chunk:
        """Take note of rows that are not the last."""
        self._totals = self._totals + _totals(chunk.values)
        if self._by_name and any(chunk.labels[0]):
            self._ends = self._extremes(chunk.values)
        return chunk

    def trim(self, last: Chunk) -> Chunk:
        """The last rows of the table, without those that are summaries."""
        end = len(last.values)
        # A row with no value, under a label of more words than any other, is closing text.
        words = [len(" ".join(label).split()) for label in last.labels]
        while (
            end > 1
            and np.isnan(last.values[end - 1]).all()
            and words[end - 1] > max(1, *words[: end - 1])
        ):
            self._left_out["text row"] += 1
            end -= 1
        last = last.take(np.arange(end))
        for start in range(max(end - TAIL_ROWS, 0), end):
            totals = self._totals + _totals(last.values[:start])
            if totals[0].max() < LEAST_SUMMED_ROWS:
                continue
            is_alone = len({*last.labels[start:]}) == 1
            ends = self._extremes(last.values[:start]) if is_alone else None
            rows = zip(last.labels[start:], last.values[start:], strict=True)
            kinds = [
                self._by_label(label, row, ends)
                if any(label)
                else _by_sums(row, totals, ROUNDED if label else EXACT)
                for label, row in rows
            ]
            if all(kinds):
                self._left_out.update(kinds)
                return last.take(np.arange(start))
        return last

    def _extremes(self, values: np.ndarray) -> np.ndarray:
        values = values if self._ends is None else np.vstack([self._ends, values])
        return np.array([end.reduce(values, initial=np.nan) for end in (np.fmin, np.fmax)])

    def _by_label(self, label: tuple[str, ...], row: np.ndarray, ends: np.ndarray | None) -> str:
        if not (self._by_name and names.is_statistic(label[0])) or any(label[1:]):
            return ""
        # Max is also a name, so with no other summary beside it, the row must hold the maxima.
        end = {"min": 0, "max": 1}.get(label[0].lower())
        if end is not None and ends is not None:
            with np.errstate(invalid="ignore"):
                if np.any(abs(row - ends[end]) > ROUNDED * (ends[1] - ends[0])):
                    return ""
        return f'"{label[0]}" row'


def _by_sums(row: np.ndarray, totals: np.ndarray, tolerance: float) -> str:
    with np.errstate(all="ignore"):
        count, total, squares = totals
        spread = np.sqrt(squares / count - (total / count) ** 2)
        used = np.isfinite(row) & (spread > 1e-6 * abs(total / count))
        slack = tolerance * spread[used]
        for kind, expected in {"totals": total, "means": total / count}.items():
            if np.all(abs(row - expected)[used] <= slack) and np.sum(abs(row[used]) > slack) > 1:
                return f"{kind} row"
    return ""


def _totals(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        counts, sums = np.full(values.shape[1], len(values)), np.einsum("ij->j", values)
        if not np.isfinite(sums).all():
            is_known = np.isfinite(values)
            values = np.where(is_known, values, 0)
            counts, sums = is_known.sum(axis=0), values.sum(axis=0)
        return np.array([counts, sums, np.einsum("ij,ij->j", values, values)])
