"""What a cell is: a gap, a number as people write them, or text."""

import collections
import functools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from oapca_jax.errors import InputError

MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", "\\n", "missing", "nil"}
    | {"none", "null", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat"}
)
PADDING = " \t\r\n\xa0\u3000\ufeff\u200b\x1a"

# Spreadsheets translate their error values, but keep the shape.
_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/.]*[!?]|#(n/?[adv]|н/д|n/a n/a|error)|err:\d{3}")
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([, '\u2019\xa0\u202f])\d{3})(?:\1\d{3})*(\.\d*)?")
_LAKHS = re.compile(r"[+-]?[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?")
_FORTRAN = re.compile(r"(?<=\.)(\d+)[dD](?=[+-]\d+$)")
_CURRENCY = re.compile(
    r"[A-Z]{0,2}[$¢£¥\u20a0-\u20bf￡￥￦]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK|kr|zł"
)
_DRESSED = re.compile(
    rf"(?P<before>[(+-]*)(?P<currency>{_CURRENCY.pattern})?\s*(?P<inside>[(+-]*)"
    r"(?P<digits>[.,]?\d(?:[\d,.'\u2019 \xa0\u202f]*\d)?(?:[eE][+-]?\d+)?)(?P<after>[)-]?)"
    rf"(?P<space>\s*)(?P<unit>%|{_CURRENCY.pattern}|"
    r"(?:° |deg )?(?:[^\W\d_]|[°℃℉‰])(?:[^\W\d_]|[°%/·^]|-?\d(?!\d)){0,11})?(?P<close>\)?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
# Letters that touch a whole number may be a code, as in seat 12A, unless they are a common unit.
_COMMON_UNIT = re.compile(
    r"[GMkhcdmµμun]?(V|Wh?|Hz|Pa|g|m|s|l|L|N|bar)|[mµμuk]A|[GMkd]B|rpm|ppm|deg|min|h|C|F|K"
)
_DAMAGED = re.compile(
    r"[^\w#]*\d+[.,]\d+([^\d.,:/_-].*)?|\(?[+-]?\d+([,.]\d+)?\s?[^\W\d_]{0,3}\)?|[<>≤≥~≈] ?-?\d+"
)
_TO_ASCII = {0x2212: "-", 0x2013: "-"} | {
    code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)
}
_SWAP_MARKS = str.maketrans(",.", ".,")


class Number(NamedTuple):
    value: float
    unit: str = ""
    """A unit, a currency or %, as written."""

    @property
    def is_measure(self) -> bool:
        """Whether the unit could change the size of the number, as kW does beside MW."""
        return self.unit not in ("", "%") and not _CURRENCY.fullmatch(self.unit)


@functools.lru_cache(2**12)
def parse(cell: str, decimal: str) -> Number | None:
    """The number in a stripped cell: NaN if it is a gap, and None if it is text."""
    if is_missing(cell):
        return Number(math.nan)
    text, unit = cell if cell.isascii() else cell.translate(_TO_ASCII), ""
    if text.endswith("%") and (value := _bare(text[:-1].rstrip(), decimal)) is not None:
        return Number(value / 100, "%")
    if (value := _bare(text, decimal)) is not None:
        return Number(value)
    if not (found := _DRESSED.fullmatch(text)) or (found["currency"] and found["unit"]):
        return None
    sign = _SIGNS.get("".join(found.group("before", "inside", "after", "close")))
    unit = found["currency"] or found["unit"] or ""
    if sign is None or (value := _bare(sign + found["digits"], decimal)) is None:
        return None
    number = Number(value / 100 if unit == "%" else value, unit)
    is_code = found["digits"].isdigit() and not found["space"] and unit.isalnum()
    return None if number.is_measure and is_code and not _COMMON_UNIT.fullmatch(unit) else number


def _bare(text: str, decimal: str) -> float | None:
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if _PLAIN.fullmatch(text):
        return float(text)
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], ""))
    if decimal == "." and _LAKHS.fullmatch(text):
        return float(text.replace(",", ""))
    text = _FORTRAN.sub(r"\1e", text)
    return float(text) if _PLAIN.fullmatch(text) else None


def number_in(cell: str) -> Number | None:
    """The number under either decimal mark, for telling what a cell is. None for a gap or text."""
    if _PLAIN.fullmatch(cell):
        return Number(float(cell))
    return None if is_missing(cell) else parse(cell, ".") or parse(cell, ",")


def is_missing(cell: str) -> bool:
    lowered = cell.lower()
    return lowered in MISSING or (lowered[0] in "#e" and bool(_ERROR.fullmatch(lowered)))


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or number_in(cell))


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def are_plain(cells: Iterable[str]) -> bool:
    """Whether the cells are all bare numbers, which settles most questions about a wide table."""
    return all(map(_PLAIN.fullmatch, cells))


def is_damaged(cell: str) -> bool:
    """Whether text is nearly a number, as <0.5 and 1.2* are. It must not pass for a label."""
    return bool(_DAMAGED.fullmatch(cell))


def values_of(cells: Iterable[str]) -> list[float]:
    """The numbers among cells of one column, under the decimal mark that more of them fit."""
    filled = [cell for cell in cells if not is_missing(cell)]
    marks = ".," if any("," in cell for cell in filled) else "."
    readings = [[n.value for cell in filled if (n := parse(cell, mark))] for mark in marks]
    return max(readings, key=len)


def decimal_mark(source: str, cells: Iterable[tuple[int, str]], delimiter: str) -> str | None:
    """The mark that the cells, each with its row, call for. None if none of them has one."""
    votes: collections.Counter[str] = collections.Counter()
    doubtful = None
    for row, cell in cells:
        if ("," in cell or "." in cell) and not is_missing(cell):
            # Only three digits after a point can be thousands.
            if cell[-4:-3] != "." and _PLAIN.fullmatch(cell):
                votes["."] += 1
                continue
            fits = [mark for mark in ".," if parse(cell, mark) is not None]
            # 1.234 is a thousand and more only where semicolons suggest a decimal comma.
            if len(fits) == 2 and ("," in cell or delimiter == ";"):
                doubtful = doubtful or (row, cell)
            elif len(fits) == 1:
                votes[fits[0]] += 1
    if doubtful and not votes:
        raise InputError(f"{source}, row {doubtful[0]}: {ambiguous(doubtful[1])}")
    return votes.most_common(1)[0][0] if votes else None


def ambiguous(cell: str) -> str:
    return (
        f'the mark in "{cell}" may be decimal or group thousands: pass --decimal . or --decimal ,'
    )
