"""Values that stand for a gap: those that the user names, and those that look as if they did."""

from collections.abc import Iterator, Sequence

import numpy as np

from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Chunk, Table, listed

LEAST_REPEATS = 3
# A value is far if it lies this many times the range of the others beyond them.
FAR = 2
# Wider rows are images or spectra, where a clipped value is no sentinel.
WIDEST = 1000


def missing_words(options: ReadOptions) -> set[str]:
    return {word for word in _named(options) if not numerals.is_number(word)}


def mark_gaps(table: Table, options: ReadOptions) -> None:
    """Make gaps of the numbers that `--missing` names."""
    if len(named := np.array(numerals.values_of(_named(options)))):
        with np.errstate(over="ignore"):
            # A file of float32 holds -999.9 only as nearly as it can.
            named = np.concatenate([named, named.astype(np.float32)])
        table.chunks = (
            chunk._replace(values=np.where(np.isin(chunk.values, named), np.nan, chunk.values))
            for chunk in table.chunks
        )


def warn_of_sentinels(table: Table) -> None:
    if len(table.columns) <= WIDEST:
        table.chunks = _watched(table.chunks, table.columns, table.warnings)


def _named(options: ReadOptions) -> list[str]:
    given = options.missing if isinstance(options.missing, tuple | list) else [options.missing]
    return [str(value).strip() for value in given]


def _watched(chunks: Iterator[Chunk], names: Sequence[str], warnings: list[str]) -> Iterator[Chunk]:
    low, high = _Lowest(len(names)), _Lowest(len(names))
    for chunk in chunks:
        columns = np.ascontiguousarray(chunk.values.T)
        low.update(columns)
        high.update(-columns)
        yield chunk
    suspects: dict[float, list[str]] = {}
    with np.errstate(all="ignore"):
        inner = -high.next - low.next
        for end, sign in ((low, 1), (high, -1)):
            # A negative value under readings that never are need not be as far.
            far = np.where((sign * end.value < 0) & (low.next >= 0), 1 / FAR, FAR)
            is_far = (inner > 0) & (end.next - end.value > far * inner) & np.isfinite(end.value)
            for i in np.flatnonzero(is_far & (end.count >= LEAST_REPEATS)).tolist():
                suspects.setdefault(sign * end.value[i] + 0, []).append(names[i])
    for value, where in sorted(suspects.items(), key=lambda item: -len(item[1]))[:3]:
        # Naming 0 as missing would take the true zeros of the other columns too.
        advice = f"if it stands for a gap, pass --missing={value:.15g}"
        warnings.append(
            f"{value:.15g} keeps recurring in {listed(where)}, far from the other values: "
            + (advice if value else "it may be a shutdown, or a sensor that dropped out")
        )


class _Lowest:
    """For each column its lowest value, how often that came, and the next lowest."""

    def __init__(self, width: int) -> None:
        self.value, self.next = np.full(width, np.inf), np.full(width, np.inf)
        self.count = np.zeros(width, int)

    def update(self, columns: np.ndarray) -> None:
        least = np.fmin.reduce(columns, axis=1)
        # In a long stream, few chunks come near the lowest values.
        if not len(near := np.flatnonzero(least < self.next)):
            return
        columns, before = columns[near], self.value[near]
        value = np.minimum(before, least[near])
        higher = np.where(columns > value[:, None], columns, np.inf).min(axis=1)
        self.next[near] = np.minimum(higher, np.where(before > value, before, self.next[near]))
        self.count[near] = self.count[near] * (before == value) + (columns == value[:, None]).sum(1)
        self.value[near] = value
