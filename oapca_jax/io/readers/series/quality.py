"""Readings that their recorder has flagged as bad become gaps."""

import collections
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from oapca_jax.io.readers.cells import numerals, states
from oapca_jax.io.readers.layout.roles import is_verdict
from oapca_jax.io.readers.names import suggests, words_of
from oapca_jax.io.readers.table import Chunk, Table, listed

_GOOD = re.compile(r"good.*|ok(ay)?|valid|normal|gut|", re.IGNORECASE)
_BAD = re.compile(
    r"bad.*|err(or)?|fault|fail(ed|ure)?|stale|not (valid|ok)|schlecht|ungültig",
    re.IGNORECASE,
)
# OPC's classic codes: below the first a value is bad, and from the second it is good.
_UNCERTAIN_CODE, _GOOD_CODE = 64, 192
_MOST_NAMED = 6

Judge = Callable[[str], bool | None]
"""Whether a flag is good. None if it does not say."""


def flag_columns(table: Table, first: Chunk) -> dict[int, list[int]]:
    """The labels that flag readings, each with the columns of data that it speaks for."""
    named, good = [], set()
    for i, name in enumerate(table.label_names):
        words = {label[i].lower() for label in first.labels}
        if "good" in words and all(_by_word(word) is not None for word in words):
            good.add(i)
        named += [i] * (suggests("quality", name) and i not in table.long.tags)
    if table.long.has_one_value:
        return {i: list(range(len(table.columns))) for i in sorted({*named, *good})}
    # Among several columns, a status is more often the machine's than a reading's.
    named = [i for i in named if i in good or "status" not in table.label_names[i].lower()]
    found = {}
    for place, i in enumerate(named):
        own = [j for j, name in enumerate(table.columns) if table.label_names[i].startswith(name)]
        if own or len(named) == len(table.columns):
            found[i] = [max(own, key=lambda j: len(table.columns[j]), default=place)]
    return found


def without_bad(table: Table, chunks: Iterator[Chunk], first: Chunk) -> Iterator[Chunk]:
    flags, names = flag_columns(table, first), table.label_names
    judges = {i: _judge(table, names[i], [label[i] for label in first.labels]) for i in flags}

    def cleaned() -> Iterator[Chunk]:
        unclear: dict[str, None] = {}
        for chunk in chunks:
            for i, data in flags.items():
                cells = [label[i] for label in chunk.labels]
                verdicts = {cell: judges[i](cell) for cell in {*cells}}
                if len(unclear) <= _MOST_NAMED:
                    unclear |= dict.fromkeys(sorted(c for c in verdicts if verdicts[c] is None))
                if False in verdicts.values():
                    where = np.ix_([verdicts[cell] is False for cell in cells], data)
                    if count := int(np.sum(~np.isnan(chunk.values[where]))):
                        table.left_out["bad reading"] += count
                    chunk.values[where] = np.nan
            yield chunk
        if unclear:
            table.warnings.append(
                f"readings flagged {listed([*unclear][:_MOST_NAMED])} were kept, "
                "as that is not known to be bad"
            )

    return cleaned() if flags else chunks


def _judge(table: Table, name: str, cells: Sequence[str]) -> Judge:
    words = words_of(name)
    if is_verdict(name) or words == "validity":
        position_if_good = float(not words.endswith(("bad", "questionable")))

        def by_verdict(cell: str) -> bool | None:
            position = states.POSITIONS.get(cell.lower(), _code(cell))
            is_good = _by_word(cell) if position is None else position == position_if_good
            return None if is_good is False and words.endswith("questionable") else is_good

        return by_verdict
    codes = collections.Counter(_code(cell) for cell in cells)
    del codes[None]
    usual = _GOOD_CODE if _GOOD_CODE in codes or not codes else codes.most_common(1)[0][0]
    warning = f'"{name}" has codes of unknown meaning: only the usual {usual:g} was taken as good'

    def by_code(cell: str) -> bool | None:
        if (code := _code(cell)) is None:
            return _by_word(cell)
        if usual == _GOOD_CODE:
            return None if _UNCERTAIN_CODE <= code < _GOOD_CODE else _GOOD_CODE <= code < 256
        if code != usual and warning not in table.warnings:
            table.warnings.append(warning)
        return code == usual

    return by_code


def _code(cell: str) -> float | None:
    if re.fullmatch(r"0x[\da-f]+", cell, re.IGNORECASE):
        return int(cell, 16)
    return (numerals.number_in(cell) or [{"true": 1, "false": 0}.get(cell.lower())])[0]


def _by_word(cell: str) -> bool | None:
    if _BAD.fullmatch(cell) or (states.is_lapse(cell) and cell.lower() != "unknown"):
        return False
    return True if _GOOD.fullmatch(cell) or numerals.is_missing(cell) else None
