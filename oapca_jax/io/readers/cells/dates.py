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
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?)(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{'|'.join(_ZONES)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?![a-z\d])"
)
_QUARTER = re.compile(
    r"(?P<y>\d{4})\W?q(?P<q>[1-4])|(?:q(?P<a>[1-4])|(?P<b>[1-4])q)\W?(?P<z>\d{4})"
)
_WEEK = re.compile(r"(\d{4})\W?w(\d\d?)")
_LONGEST = 60
# Two-digit years from here on are of the last century, as in POSIX.
_PIVOT = 69

Readings = dict[str, datetime.date]


def is_time(cell: str) -> bool:
    """Whether text is a date, a time of day, or both."""
    days, seconds = split(cell)
    return bool(days) or (days is None and seconds is not None)


def split(cell: str) -> tuple[Readings | None, float | None]:
    """The date under each order of its parts that fits, and the seconds from its midnight in UTC.

    Either is None if the cell has no such part.
    """
    if len(cell) > _LONGEST:
        return {}, None
    text, seconds = cell.lower(), None
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    if clock := _CLOCK.search(text):
        hour = (
            int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
        )
        offset = int(clock["hours"] or 0) + int(clock["minutes"] or 0) / 60
        offset = _ZONES.get(clock["zone"], 0) + (-offset if clock["sign"] == "-" else offset)
        seconds = 3600 * (hour - offset) + 60 * int(clock["m"] or 0)
        seconds += float((clock["s"] or "0").replace(",", "."))
        text = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    return _days(text) if text else None, seconds


@functools.lru_cache(2**12)
def _days(text: str) -> Readings:
    days = {}
    if week := _WEEK.fullmatch(text):
        with contextlib.suppress(ValueError):
            days["ymd"] = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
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
