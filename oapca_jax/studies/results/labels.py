"""The values of an axis as words, and the names of a table's columns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from oapca_jax.io.description import CODE, describe
from oapca_jax.studies.results.optimizers import optimizer_label


def described(name: str, values: Sequence[Any]) -> list[Any]:
    """An axis as JSON. Other code than an optimiser is known by its place, as in `eta 1`."""
    words = [optimizer_label(value) for value in values]
    found = []
    for place, (word, value) in enumerate(zip(words, map(describe, values), strict=True)):
        if word:
            found.append(word + f" #{place}" * (words.count(word) > 1))
        else:
            found.append(f"{name} {place}" if value == CODE else value)
    return found


def labels(name: str, descriptions: Iterable[Any]) -> list[Any]:
    """A described axis as cells of a table, in which an array, a key or a learner is text."""

    def label(place: int, value: Any) -> Any:
        if not isinstance(value, list | dict):
            return value
        text = json.dumps(value.get("tuple", value) if isinstance(value, dict) else value)
        return f"{name} {place}" if CODE in text else text

    return [label(place, value) for place, value in enumerate(descriptions)]


def is_size(name: str) -> bool:
    """Whether an axis is a number of components, along which losses do not compare."""
    return name.rpartition(".")[2] == "k"


def is_numeric(values: Sequence[Any]) -> bool:
    is_number = (isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values)
    return all(is_number) and bool(np.isfinite(values).all())


def on_edge(grid: Mapping[str, Sequence[Any]], best: Mapping[str, Any]) -> list[str]:
    """The settings of which a better value could lie beyond those that were tried."""
    ranges = {name: tried for name, tried in grid.items() if is_numeric(tried) and len(tried) > 1}
    ends = {name: (min(tried), max(tried)) for name, tried in ranges.items() if not is_size(name)}
    return [name for name in ends if best.get(name) in ends[name]]


def apart(names: Iterable[str], taken: Iterable[str], kind: str) -> dict[str, str]:
    """A column for each name. One that is `taken` gains a prefix, as in `setting.seed`."""
    columns, taken = {name: name for name in names}, set(taken)
    for name in sorted(columns.keys() & taken):
        column = name
        while column in taken or column in columns.values():
            column = f"{kind}.{column}"
        columns[name] = column
    return columns
