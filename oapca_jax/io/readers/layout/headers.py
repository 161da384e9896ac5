"""Whether a first row of numbers holds readings or names, such as wavelengths or tickers."""

import re
from collections.abc import Sequence

import numpy as np

from oapca_jax.io.readers import times
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.table import Row

# A first row stands apart if its step to the next is this many times any later one.
JUMP = 3
LEAST_ROWS_BELOW = 3
# A coincidence that is rarer than this is not taken for one.
CHANCE = 1e-4
_PADDED = re.compile(r"0\d+")


def may_be_names(rows: Sequence[Row], columns: Sequence[int], *, has_header: bool) -> bool:
    """Names are distinct, and differ from the rows below in more than size.

    Below a header, the evidence must be of two kinds at once.
    """
    cells, below = [rows[0].cell(i) for i in columns], rows[1:]
    top = np.array(numerals.values_of(cells))
    if len({*top}) < max(len(columns), 2) or not np.isfinite(top).all() or not below:
        return False
    if any(map(_PADDED.fullmatch, cells)) and not has_header:
        padded = [i for i in columns if _PADDED.fullmatch(rows[0].cell(i))]
        if not any(
            len(row.cell(i)) == len(rows[0].cell(i)) and row.cell(i).isdigit()
            for row in below
            for i in padded
        ):
            return True
    is_whole = not any("." in cell or "," in cell for cell in cells) and np.all(top % 1 == 0)
    is_ordered = len(top) > 2 and times.direction(top) != 0
    if not (is_ordered or np.all(top % 1 == 0)):
        return False
    series = [np.array(numerals.values_of(row.cell(i) for row in below)) for i in columns]
    series = [values[np.isfinite(values)] for values in series]
    known = [i for i, values in enumerate(series) if len(values) >= LEAST_ROWS_BELOW]
    if not known:
        return False
    steps = [abs(np.diff(series[i])) for i in known]
    # Few rows show little of how far a reading can move.
    reach = [JUMP * max(1, 10 / len(step)) * step.max() for step in steps]
    apart = np.mean(abs(top[known] - [series[i][0] for i in known]) > reach)
    wholes = np.array([np.mean(series[i] % 1 == 0) for i in known])
    is_odd = is_whole and wholes.mean() < 0.5
    if has_header:
        return bool(is_odd and apart == 1 and top.all())
    is_smooth = np.mean(
        [np.median(s) < series[i].std() / 2 for i, s in zip(known, steps, strict=True)]
    )
    is_rare = np.prod(np.minimum(wholes + 0.01, 1)) < CHANCE and is_smooth < 0.5
    if apart > 0.5 or (is_odd and (apart or is_rare or _is_even(top))):
        return True
    return is_ordered and _is_axis(top, [numerals.values_of(map(r.cell, columns)) for r in below])


def _is_even(top: np.ndarray) -> bool:
    return len(top) > 2 and np.allclose(np.diff(top, 2), 0, atol=1e-9 * abs(top).max())


def _is_axis(top: np.ndarray, below: list[list[float]]) -> bool:
    """Whether a row that runs one way does so more neatly than the rows below, beyond chance."""
    rows = np.array([row for row in below if len(row) == len(top) and np.isfinite(row).all()])
    if not len(rows):
        return False
    if len(top) >= 8 and np.mean([times.direction(row) != 0 for row in rows]) < 0.1:
        return True
    bends = np.median(abs(np.diff(rows, 2)))
    return bool(_is_even(top) and bends > 0 and (len(top) > 4 or bends > 10 * abs(top[1] - top[0])))
