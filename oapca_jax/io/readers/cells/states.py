"""Words that stand where readings do: a switch's position, or a recorder's word for no value."""

import re
from collections.abc import Iterable

from oapca_jax.io.readers.cells import numerals

_PAIRS = (
    *(("false", "true"), ("off", "on"), ("no", "yes"), ("closed", "open"), ("close", "open")),
    *(("stopped", "running"), ("stop", "run"), ("inactive", "active"), ("disabled", "enabled")),
    *(("falsch", "wahr"), ("aus", "ein"), ("aus", "an"), ("nein", "ja"), ("faux", "vrai")),
)
# Alone, each of these words is more likely to be a label.
_WEAK_PAIRS = (("n", "y"), ("low", "high"))
POSITIONS = {word: float(i) for pair in _PAIRS + _WEAK_PAIRS for i, word in enumerate(pair)}
_NO_VALUE = re.compile(
    r"unavailable|unknown|bad( input| total| quality)?|invalid|offline|no (data|result|sample)|"
    r"(\[-?\d+\] )?no good data.*|(i/o )?time ?out|(comm|calc|unit) fail(ed|ure)?|intf shut|"
    r"shutdown|scan off|pt created|configure|not connect(ed)?|out of serv(ice)?|arc off-line|"
    r"(over|under) ?range",
    re.IGNORECASE,
)


def is_switch(cells: Iterable[str]) -> bool:
    """Whether a column has only the two positions of one switch, and gaps."""
    words = {cell.lower() for cell in {*cells} if not (numerals.is_missing(cell) or is_lapse(cell))}
    if any(words == {*pair} for pair in _WEAK_PAIRS):
        return True
    return bool(words - {"0", "1"}) and any(words <= {*pair, "0", "1"} for pair in _PAIRS)


def is_lapse(cell: str) -> bool:
    """Whether a word is one that historians write where they have no value."""
    return bool(_NO_VALUE.fullmatch(cell))
