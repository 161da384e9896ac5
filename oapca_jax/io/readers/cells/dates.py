"""One cell as a date or a time of day, in each of the ways that it can be read."""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Iterator

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|"
    r"st|nd|rd|th|er|of|de|at|t|m|[年月日]"
)
_ZONES = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"bst": 1, "cet": 1, "cest": 2, "jst": 9, "hkt": 8, "et": 0, "utc": 0, "gmt": 0, "z": 0}
_ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,:]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{'|'.join(_ZONES)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?![a-z\d])"
)
DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d(\.[0-5]\d([.,]\d+)?)?")
# After a whole date, a time of day needs no colons: 14, 1400, 14.00.00, 14h00.
_UNMARKED_CLOCK = re.compile(
    r"(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d{8}|\d{4}-\d{3})[ t_-]+([01]?\d|2[0-4])"
    r"(?:[.h_-]?([0-5]\d)(?:[.m_-]?([0-5]\d(?:[.,]\d+)?))?)?h?( ?(?:[ap]m|z|utc))?"
)
_QUARTER = re.compile(
    r"(?P<y>\d{4})\W?q(?P<q>[1-4])|(?:q(?P<a>[1-4])|(?P<b>[1-4])q)\W?(?P<z>\d{4})"
)
_WEEK = re.compile(r"(\d{4})\W?w(\d\d?)")
_DAY_OF_YEAR = re.compile(r"(1[89]\d\d|20\d\d)[-/ ](\d{3})t?")
LONGEST = 60
# Two-digit years from here on are of the last century, as in POSIX.
_PIVOT = 69

Readings = dict[str, datetime.date]


def is_time(cell: str) -> bool:
    """Whether text is a date, a time of day, or both."""
    days, seconds = split(cell)
    return bool(days) or (days is None and seconds is not None)


@functools.lru_cache(2**12)
def split(cell: str) -> tuple[Readings | None, float | None]:
    """The date under each order of its parts that fits, and the seconds from its midnight in UTC.

    Either is None if the cell has no such part.
    """
    if len(cell) > LONGEST:
        return {}, None
    text, seconds = cell.lower(), None
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    if bare := _UNMARKED_CLOCK.fullmatch(text):
        text = f"{bare[1]} {bare[2]}:{bare[3] or '00'}:{bare[4] or '00'}{bare[5] or ''}"
    elif text.count(".") > 1 and DOTTED_CLOCK.fullmatch(text) and not _days(text):
        text = text.replace(".", ":", 2)
    if clock := _CLOCK.search(text):
        hour = (
            int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
        )
        offset = int(clock["hours"] or 0) + int(clock["minutes"] or 0) / 60
        offset = _ZONES.get(clock["zone"], 0) + (-offset if clock["sign"] == "-" else offset)
        seconds = 3600 * (hour - offset) + 60 * int(clock["m"] or 0)
        seconds += float((clock["s"] or "0").replace(",", ".").replace(":", "."))
        text = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    return _days(text) if text else None, seconds


def day_as_written(cell: str) -> tuple[str, bool]:
    """A stamp without its time of day, and whether that had a zone."""
    if not (clock := _CLOCK.search(cell.lower())):
        return bare[1] if (bare := _UNMARKED_CLOCK.fullmatch(cell.lower())) else cell, False
    day = f"{cell[: clock.start()]} {cell[clock.end() :]}"
    return day.strip(" ,T"), bool(clock["zone"] or clock["sign"])


@functools.lru_cache(2**12)
def _days(text: str) -> Readings:
    days = {}
    if week := _WEEK.fullmatch(text):
        with contextlib.suppress(ValueError):
            days["ymd"] = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
    if (numbered := _DAY_OF_YEAR.fullmatch(text)) and 0 < int(numbered[2]) <= 366:
        since = datetime.timedelta(int(numbered[2]) - 1)
        days["ymd"] = datetime.date(int(numbered[1]), 1, 1) + since
    for order, parts in _orders(text):
        named = {"m": "1", "d": "1"} | dict(zip(order, parts, strict=True))
        # A leap year stands in for one that is not given.
        year = named.get("y", "2000")
        if len(year) in (2, 4) and len(named["m"]) <= 2 and len(named["d"]) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
            with contextlib.suppress(ValueError):
                day = datetime.date(century + int(year), int(named["m"]), int(named["d"]))
                days |= {order: day} if 1600 < day.year < 2200 else {}
    return days


def _orders(text: str) -> Iterator[tuple[str, list[str]]]:
    """The numbers in a date, with each order of year, month and day that they may be in."""
    if quarter := _QUARTER.fullmatch(text):
        month = 3 * int(quarter["q"] or quarter["a"] or quarter["b"])
        yield "ym", [quarter["y"] or quarter["z"], str(month)]
        return
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)t?", text):
        yield "ymd", list(compact.groups())
        return
    words = [word for word in re.findall(r"\d+|[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    named = [i for i, word in enumerate(words) if not word.isdecimal()]
    if len(named) > 1 or any(words[i] not in _MONTHS for i in named):
        return
    parts = [str(_MONTHS.get(word, word)) for word in words]
    if len(parts) == 3:
        is_dotted = not named and "." in text
        orders = ["dmy", "ymd"] if is_dotted else ["mdy", "dmy", "ymd"]
        # With a month's name in the middle, custom puts a short year last.
        orders = orders[:2] if named and len(parts[0]) <= 2 else orders
    elif len(parts) == 2 and (named or 4 in map(len, parts)):
        orders = ["my", "ym", *["md", "dm"] * bool(named)]
    else:
        return
    yield from ((order, parts) for order in orders if all(order[i] == "m" for i in named))
