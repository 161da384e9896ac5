"""The part that each column plays, from its name, its first cells and the options."""

import collections
import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals, states
from oapca_jax.io.readers.layout import columns
from oapca_jax.io.readers.layout.columns import Cells
from oapca_jax.io.readers.names import has_time_word, part_of_time, suggests, words_of
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Long, listed

# Wider tables are spectra or images, whose columns are all alike.
WIDEST_LOG = 20_000


class Roles(NamedTuple):
    """Positions of columns."""

    data: list[int]
    labels: list[int]
    text: set[int]
    """The columns of text that are not data."""
    times: set[int]
    switches: list[int]
    states: list[int]
    """The values of a long table, where a word is a state."""
    late: list[int]
    """The data that is empty so far, and may yet turn out to be words."""
    long: Long


def assign_roles(
    source: str,
    names: Sequence[str],
    cells: Sequence[Cells],
    text: Collection[int],
    index: Collection[int],
    options: ReadOptions,
    left_out: collections.Counter[str],
) -> Roles:
    """`text` are the columns of text, and `index` those of numbers that are known to be labels."""
    text, index, values, switches = {*text}, {*index}, list[int](), set[int]()
    times = {i for i in text if columns.is_time_column(cells[i])}
    tag = None if options.tag == "none" else options.tag
    tags, wanted = columns.positions_of(source, names, tag) if tag else [], list[str]()
    if not (options.legacy or options.transpose) and len(names) <= WIDEST_LOG:
        index |= {*columns.counters(names, cells, text, index), *tags}
        notes = (i for i, name in enumerate(names) if suggests("note", name))
        text |= {i for i in notes if not any(map(numerals.is_number, cells[i]))}
        numeric = [i for i in sorted({*range(len(names))} - text - index) if any(cells[i])]
        is_timed = times or any(has_time_word(names[i]) or part_of_time(names[i]) for i in index)
        if is_timed and "none" not in (options.tag, options.index):
            values = _values_of_long(names, cells, text - times, numeric, tags)
            may_be_long = values or tags or (len(numeric) == 1 and text - times)
            if may_be_long and options.columns and not _names_columns(names, options.columns):
                wanted = [name.strip() for name in options.columns.split(",")]
                options = dataclasses.replace(options, columns=None)
        if values:
            text, index = text - {*values}, {*range(len(names))} - {*values}
            options = dataclasses.replace(options, index=None)
        else:
            index |= {i for i in numeric if _is_opc_quality(names[i], cells[i])}
            switches = {i for i in text - index if _is_switch(names[i], cells[i])}
        if options.every and options.columns is None:
            _refuse_several_clocks(source, names, cells, times, numeric)
    switches = switches if options.switches else set()
    data, labels = columns.choose_columns(
        source, names, options, left_out, text=text - switches, index=index
    )
    if tags:
        data, labels = [i for i in data if i not in tags] or data, sorted({*labels, *tags})
    is_value = bool(values) and {*data} <= {*values}
    return Roles(
        data,
        labels,
        text - {*data},
        times - {*data},
        [i for i in data if i in switches],
        data if is_value else [],
        [i for i in data if not is_value and not any(cells[i])],
        Long(is_value or len(data) == 1, [labels.index(i) for i in tags], wanted),
    )


def _refuse_several_clocks(
    source: str, names: Sequence[str], cells: Sequence[Cells], times: set[int], numeric: list[int]
) -> None:
    is_paired = len(numeric) > 1 and all(i - 1 in times for i in numeric)
    if is_paired and len({tuple(cells[i - 1]) for i in numeric}) > 1:
        raise InputError(
            f"{source}: {listed([names[i] for i in numeric])} each have their own column of times, "
            "and --every needs one: export them as a long table of time, tag and value"
        )


def _is_switch(name: str, cells: Cells) -> bool:
    return states.is_switch(cells) and not is_verdict(name)


def is_verdict(name: str) -> bool:
    """Whether a column says, as true or false, how good a reading is."""
    return words_of(name).removeprefix("is ") in ("good", "valid", "bad", "questionable")


def _is_opc_quality(name: str, cells: Cells) -> bool:
    return "192" in cells and suggests("quality", name) and all(c.isdigit() for c in cells if c)


def _names_columns(names: Sequence[str], wanted: str) -> bool:
    try:
        return bool(columns.positions_of("", names, wanted))
    except InputError:
        return False


def _values_of_long(
    names: Sequence[str],
    cells: Sequence[Cells],
    text: set[int],
    numeric: list[int],
    tags: list[int],
) -> list[int]:
    """The columns named for a value, if one is named for a tag and no other holds readings."""
    tags = tags or [
        i
        for i, name in enumerate(names)
        if suggests("tag", name) and all(cells[i]) and (i in text or _are_codes(name, cells[i]))
    ]
    values = [i for i, name in enumerate(names) if suggests("value", name)]
    others = [i for i in numeric if i not in values and i not in tags]
    if not values:
        values = [i for i, name in enumerate(names) if words_of(name) == "state"]
        flags = [
            i for i in others if suggests("quality", names[i]) and "." not in "".join(cells[i])
        ]
        if not values and flags and any(i in text and len({*cells[i]}) > 1 for i in tags):
            values = [i for i in others if i not in flags]
            return values if len(values) == 1 else []
        return values if tags and {*others} <= {*values} else []
    series = [*zip(*(cells[i] for i in tags), strict=True)]
    for i in others if tags else ():
        is_fixed = len({*zip(series, cells[i], strict=True)}) == len({*series})
        is_shown = 2 * len({*series}) <= len(series) or all(map(str.isdigit, cells[i]))
        if not (
            suggests("quality", names[i]) or has_time_word(names[i]) or (is_fixed and is_shown)
        ):
            return []
    return values if tags else []


def _are_codes(name: str, cells: Cells) -> bool:
    """Whether whole numbers name things. A code stands in many rows, and a reading in few."""
    is_repeated = 2 * len({*cells}) <= len(cells) or words_of(name).endswith(("id", "index"))
    return is_repeated and all(map(str.isdigit, cells))
