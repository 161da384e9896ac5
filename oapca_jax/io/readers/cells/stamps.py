"""A column of cells as times. Its first cells show the form, which later ones are held to."""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.io.readers import names
from oapca_jax.io.readers.cells import dates, numerals

TIME, SPAN = "datetime64[us]", "timedelta64[us]"
SECOND = 10**6
EPOCH, _SERIAL_START = np.datetime64("1970", "us"), np.datetime64("1899-12-30", "us")
# Unix time from 1973 to 2096, and a spreadsheet's days from 1927 to 2091.
_UNIX_SECONDS, _SERIAL_DAYS = (1e8, 4e9), (1e4, 7e4)
_SERIAL_2000, _MATLAB_1970 = 36526, 719529
_COMPACT = re.compile(r"(1[89]\d\d|20\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?(\d\d)?(?:\.0+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,9})?)?Z?)?")
_NO_DIGITS = bytes.maketrans(b"123456789", b"000000000")
_PERIOD_END = re.compile(r" ?[-\u2013] ?(?:[\d./]+ )?(\d\d?:\d\d)$")
_MOST_ZONES = 4
# The microseconds that each digit of ":59:59.999999999" stands for.
_WORTH = np.array([0, 6e8, 6e7, 0, 1e7, 1e6, 0, *10.0 ** np.arange(5, -4, -1)])

Cells = Sequence[str]


class Form(NamedTuple):
    orders: tuple[str, ...]
    """Each order of year, month and day that makes dates of most cells, such as "dmy"."""
    read: Callable[[Cells], np.ndarray]
    """Gives a time for each order and cell, or NaT."""


def form_of(cells: Cells, name: str, *, is_expected: bool = True) -> Form | None:
    """How the cells write dates, if most do. Where times are expected, less proof will do."""
    filled = [cell for cell in cells if not numerals.is_missing(cell)]
    if 2 * sum(bool(re.fullmatch(r"\d+([.,]\d+)?", cell)) for cell in filled) > len(filled):
        return _form_of_numbers(filled, name, is_expected)
    return _form_of_words(filled, starts_of(filled), 0.5)


def starts_of(cells: Cells) -> Callable[[Cells], Cells]:
    """What gives the start of a period such as 18:00-19:00, whose end looks like a zone."""
    if len({end[1] for cell in cells if (end := _PERIOD_END.search(cell))}) > _MOST_ZONES:
        return lambda later: [_PERIOD_END.sub("", cell) for cell in later]
    return lambda later: later


def are_times(cells: Cells) -> bool:
    return all(map(dates.is_time, _by_hours(cells)[0]))


def times_of_day(cells: Cells) -> np.ndarray:
    """Seconds from midnight, and NaN for a cell that is not only a time of day."""
    hours, which, within = _by_hours(cells)
    parts = map(dates.split, hours)
    seconds = np.array([second if days is None else None for days, second in parts], float)
    return seconds[which] + within / SECOND


def numbers_in(cells: Cells) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array([(numerals.number_in(cell) or [np.nan])[0] for cell in cells])


def after(start: np.datetime64 | np.ndarray, microseconds: np.ndarray) -> np.ndarray:
    is_known = abs(microseconds) < 2**61
    steps = np.round(np.where(is_known, microseconds, 0)).astype(SPAN)
    return np.where(is_known, start + steps, np.datetime64("NaT", "us"))


def _form_of_words(cells: Cells, spell: Callable[[Cells], Cells], share: float) -> Form | None:
    found = _read_words(spell(cells)) if cells else {}
    orders = tuple(one for one in found if np.mean(~np.isnat(found[one])) > share)

    def read(later: Cells) -> np.ndarray:
        times = _read_words(spell(later))
        return np.array([times.get(one, np.full(len(later), "NaT", TIME)) for one in orders])

    return Form(orders, read) if orders else None


def _read_words(cells: Cells) -> dict[str, np.ndarray]:
    if (times := _read_iso(cells)) is not None:
        return {"ymd": times}
    hours, which, within = _by_hours(cells)
    parts = [dates.split(hour) for hour in hours]
    offsets = np.array([round(SECOND * (seconds or 0)) for _, seconds in parts], SPAN)
    found = {
        order: np.array([(days or {}).get(order) for days, _ in parts], TIME) + offsets
        for order in dict.fromkeys(order for days, _ in parts for order in days or ())
    }
    return {order: times[which] + within.astype(SPAN) for order, times in found.items()}


def _read_iso(cells: Cells) -> np.ndarray | None:
    """NumPy's own parser, for ISO stamps that all have their digits in the same places."""
    if not _ISO.fullmatch(cells[0]):
        return None
    text = "\n".join([*cells, ""]).encode(errors="replace")
    shapes = text.translate(_NO_DIGITS)
    if shapes == shapes[: len(cells[0]) + 1] * len(cells):
        # A day that does not exist is left to the slow rules, and becomes NaT.
        with contextlib.suppress(ValueError):
            return np.array(text.replace(b"Z", b"").decode().splitlines(), TIME)
    return None


def _by_hours(cells: Cells) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The cells with minutes and seconds zeroed, which of those each is, and its microseconds.

    Neighbouring stamps differ in little else, so few are left for the slow rules of `dates`.
    """
    kind = f"U{min(max(map(len, cells)), dates.LONGEST) + 1 + len(_WORTH)}"
    codes = np.array(cells, kind).view(np.uint32).reshape(len(cells), -1)
    colons = (codes[:, : -len(_WORTH)] == ord(":")).argmax(axis=1)
    at = np.arange(0, codes.size, codes.shape[1]) + colons + np.arange(len(_WORTH))[:, None]
    tail, flat = codes.ravel()[at], codes.ravel()
    fits = np.where(_WORTH[:, None] > 0, tail - ord("0") < 10, tail == ord(":"))
    fits[6] |= (tail[6] == ord(".")) | (tail[6] == ord(","))
    fits[0] &= flat[np.maximum(at[0] - 3, 0)] != ord("+")
    is_digit = np.logical_and.accumulate(fits) & (_WORTH[:, None] > 0)
    flat[at[is_digit]] = ord("0")
    texts = flat.view(kind)
    is_new = np.append(True, texts[1:] != texts[:-1])
    within = np.round(_WORTH @ np.where(is_digit, tail - ord("0"), 0))
    return texts[is_new].tolist(), is_new.cumsum() - 1, within


def _form_of_numbers(cells: Cells, name: str, is_expected: bool) -> Form | None:
    known = numbers_in(cells)
    known = known[np.isfinite(known)]
    if not len(known):
        return None
    steps, is_named = np.diff(known), names.has_time_word(name)
    is_ordered = bool(np.all(steps >= 0) or np.all(steps <= 0))
    is_date = bool(re.search("dat[eu]|fecha|日", name, re.IGNORECASE))
    # Without a name, four digits are as likely to count rows as years.
    is_year = re.search("year|jahr|annee|年", name, re.IGNORECASE)
    may_be_compact = known.min() > 9999 or is_date or is_year
    if may_be_compact and (form := _form_of_words(cells, lambda raw: [*map(_spelled, raw)], 0.9)):
        return form._replace(orders=("y",)) if known.max() <= 9999 else form
    if _SERIAL_DAYS[0] < known.min() <= known.max() < _SERIAL_DAYS[1]:
        # Unnamed, numbers are days only if they skip some, as weekends and months do.
        skips = not is_named and np.all(known % 1 == 0) and len({*steps}) > 1 and is_ordered
        # Milliseconds since a start are stamps too, but begin lower or come in other steps.
        is_daily = known.min() > _SERIAL_2000 and np.isin(abs(steps), (0, 0.25, 0.5, 1, 7)).all()
        fits = (is_daily and "stamp" in name.lower()) or (
            is_named and _has_fractions_of_days(known)
        )
        if is_date or skips or (is_expected and fits):
            return _counting_from(_SERIAL_START, lambda days: np.round(days * 86400) * SECOND)
    if is_expected and is_date and np.all(abs(known - _MATLAB_1970) < 100 * 365):
        return _counting_from(EPOCH, lambda days: np.round((days - _MATLAB_1970) * 86400) * SECOND)
    for unit in (1, 1e3, 1e6, 1e9):
        is_unix = _UNIX_SECONDS[0] < known.min() / unit <= known.max() / unit < _UNIX_SECONDS[1]
        if is_unix and (is_named or is_ordered):
            return _counting_from(EPOCH, functools.partial(np.multiply, SECOND / unit))
    return None


def _has_fractions_of_days(numbers: np.ndarray) -> bool:
    """Whether numbers are on the whole second as days, but are not round as seconds would be."""
    seconds = numbers * 86400
    is_on_time = np.mean(abs(seconds - np.round(seconds)) < 0.1) > 0.9
    return bool(is_on_time and np.any(abs(numbers - np.round(numbers, 3)) > 1e-6))


def _counting_from(start: np.datetime64, microseconds: Callable[[np.ndarray], np.ndarray]) -> Form:
    return Form(("ymd",), lambda cells: after(start, microseconds(numbers_in(cells)))[None])


def _spelled(cell: str) -> str:
    if not (found := _COMPACT.fullmatch(cell)) or int(found[4] or 0) > 24:
        return ""
    year, month, day, hour, minute, second = found.groups()
    return f"{year}-{month or '01'}-{day or '01'} {hour or '00'}:{minute or '00'}:{second or '00'}"
