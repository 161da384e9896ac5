"""What a name suggests. A name never decides alone: the cells under or beside it must agree."""

import functools
import re
from typing import Any

_LONGEST = 200
_LABEL = re.compile(
    r"(unnamed: 0|__index_level_\d+__|#|no\.|index|idx|id|row|frame|epoch|year|month|week|day|hour|"
    r"minute|date|time|date.?time|time.?stamp)?([ _]?\(.*\)|_m?s)?",
    re.IGNORECASE,
)
_TIME_WORD = re.compile(
    r"\w*(date|time|stamp|datum|zeit)s?|dt|ts|temps|tiempo|tempo|tijd|fecha|heure|elapsed|clock|"
    r"utc|unix|epoch|m?secs?|seconds|millis|minutes?|hours?|days?|weeks?|months?|quarter|years?|"
    r"jahr|period|sample|step|tick|cycle|\w*(时间|時間|時刻|日期|日付|время|дата)\w*"
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_STATISTIC_WORDS = (
    r"(sub)?totals?|totale|totaal|sums?|summe|somme|suma|gesamt|mean|averages?|avg|mittel(wert)?|"
    r"durchschnitt|moyenne|media|promedio|median|min(imum)?|max(imum)?|count|rows|records|range|"
    r"sd|std|std? ?dev|standard deviation|var(iance)?|合计|总计|合計|平均值?|итого"
)
_STATISTIC = re.compile(rf"(grand )?({_STATISTIC_WORDS})\W*", re.IGNORECASE)
_HAS_STATISTIC = re.compile(rf"\b({_STATISTIC_WORDS})\b|^(25|50|75)%$", re.IGNORECASE)

# These are matched against a name's words, so that TagName, tag_name and "Tag name" are alike.
_KINDS = {
    "counter": r"(record|rec|seq|sequence|scan|line|row|sample|frame|packet|msg|message|batch|lot|"
    r"heat|run|cycle|shot|trial|job|order|part|serial|log|entry|event|step|charge|lfd) ?"
    r"(no|nr|num|number|index|idx|id)|record|rec|seq|sequence|scan|batch|lot|nr",
    "tally": r"(record|scan|row|line|sample|frame|batch|lot|run|cycle) ?count(er)?|rn|.+ id",
    "note": r"(.+ )?(comments?|notes?|remarks?|events?|annotations?|messages?|markers?|description|"
    r"text|info|operator|user|reason|kommentar|bemerkung(en)?)",
    "stamp": r"(.+ )?(ts|t? ?stamp|time ?stamp|date ?time|unix|epoch)( .+)?|time( utc)?|date",
    "tag": r"(tag|entity|sensor|field|measurement|metric|variable|var|param|parameter|channel|"
    r"signal|(data ?)?point|item|series|topic|device|host|symbol|ticker|station|site|location|node|"
    r"statistic|metadata|attribute|messstelle) ?(name|id|path|index|key|code)?|name|key|path",
    "value": r"(int|float|double|num|numeric|real|bool|v|var|tag|sensor|measured|mess)? ?"
    r"(value|val|wert)|reading|valeur|valor",
    "unit": r"(eng |engineering )?(units?|uom|einheit)( of measure(ment)?)?",
    "quality": r"(.+ )?(quality|qual|qualität|status|flag|validity|qc)( .+)?|opcquality|"
    r"(is )?(good|valid|bad|questionable)|data ?integrity|statuscode|q",
}
_DESCRIPTION = re.compile(
    r"|[\[(].*[\])]|.{0,4}[%°/²³^].{0,6}|deg ?[CF]?|degrees?|"
    r"(?-i:[kKMmµuh]?(Wh?|VAr?|V|A|Hz|Pa|bar|m|g|s)|[CFKNhl1-])|"
    r"(milli)?volts?|amps?|meters?|rpm|pp[mb]|psi[ga]?|percent|unitless|none|TS|RN|"
    r"avg|smp|max|min|tot|std|wvc|tmx|tmn|average|sample|analog|digital|counter|status|"
    r"[dMy]{2,4}[./-][dM]{2,3}[./-][dy]{2,4}.*|double|float\d*|int\d*|long|real|bool(ean)?|string",
    re.IGNORECASE,
)
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|annee|年",
    "month": "month|mo|mon|monat|mois|月",
    "day": "day|dy|dd|jour|日",
    "doy": "doy|j ?day|y ?day|julian( ?day)?|day ?of ?(the )?year|day (no|num|number)",
    "hhmm": "(time )?hh ?mm ?(ss)?|hr ?mi?n|hour ?minute",
    "time": "time|zeit|uhrzeit|heure|hora|ora",
    "hour": "hour( ending)?|hr|hh|stunde",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|ss",
    "milli": "millitm|millisec(ond)?s?",
}
SECONDS_IN = {1e-6: "us|µs|micros", 1e-3: "ms|msecs?|millis|milliseconds", 1: "s|secs?|seconds?"}
SECONDS_IN |= {60: "mins?|minutes?", 3600: "h|hrs?|hours?", 86400: "d|days?"}
_COUNTDOWN = {"to", "until", "left", "remaining", "before", "ago"}


def is_label_name(name: str) -> bool:
    """Whether the whole name is one that labels have, such as id, day or time (s)."""
    return bool(_LABEL.fullmatch(name))


def has_time_word(name: str) -> bool:
    """Whether a name speaks of time, as trade_date and t [s] do. A capital T is a temperature."""
    words = re.findall(r"[^\W\d_]+", name)
    return words[:1] == ["t"] or any(_TIME_WORD.fullmatch(word.lower()) for word in words)


def suggests(kinds: str, name: str) -> bool:
    """Whether a name is one that such a column has: a "tag", say, or a "tag|unit"."""
    return any(re.fullmatch(_KINDS[kind], words_of(name)) for kind in kinds.split("|"))


def describes(cell: str) -> bool:
    """Whether a cell of a header is a unit, a type or a kind of processing, such as kW or Avg."""
    return bool(_DESCRIPTION.fullmatch(cell))


def part_of_time(name: str) -> str | None:
    """Which part of a date or a time a column is named for, such as "month" for Mo or MM."""
    words = "month" if name == "MM" else re.sub(" (rtm|utc|gmt|local|lst)$", "", words_of(name))
    return next((part for part, known in _PARTS.items() if re.fullmatch(known, words)), None)


def seconds_in_unit(name: str) -> float | None:
    """For a name of elapsed time, the seconds in its unit. If it gives none, they are seconds."""
    words = words_of(name).split() or [""]
    if _COUNTDOWN & {*words} or not (has_time_word(name) or words == ["x", "value"]):
        return None
    named = (unit for unit, known in SECONDS_IN.items() if re.fullmatch(known, words[-1]))
    return next(named, 1)


@functools.lru_cache(2**12)
def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def natural_order(name: str) -> list[Any]:
    """A key that sorts the numbers in names by their value."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,99})", name))]


def is_total(label: str) -> bool:
    """Whether a label marks a summary even among labels that are names."""
    return bool(_TOTAL.fullmatch(label))


def is_statistic(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label))


def mentions_statistic(label: str) -> bool:
    return bool(_HAS_STATISTIC.search(label))
