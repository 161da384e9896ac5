"""A built-in learner and a grid of its settings, from the words of a command."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oapca_jax.core.annotations import fields_of
from oapca_jax.core.learner import Learner
from oapca_jax.errors import InputError
from oapca_jax.learners.catalogue import BUILT_IN

DEFAULT_K, DEFAULT_INNER = 2, "AutoPCA"
DEFAULT_AXES = {"eta": "0.1:100:10", "alpha": "1e-7:0.1:7"}
# No run has these values, but the journals of `oapca sweep` know their learner by them.
STAND_INS = {"eta": 1.0, "alpha": 0.0}
OPTIMIZERS = ("adagrad", "adam", "rmsprop", "sgd")
CONSTANTS = {"none": None, "true": True, "false": False}


class Choice(NamedTuple):
    """A learner and its grid. `shown` is the grid with each optimiser as its word."""

    learner: Learner[Any]
    grid: dict[str, list[Any]]
    shown: dict[str, list[Any]]


def choose(
    name: str,
    assignments: Sequence[str] = (),
    k: int | None = None,
    flags: Mapping[str, Sequence[str] | None] | None = None,
) -> Choice:
    """Read `FIELD=VALUES` for a learner's fields, and `flags` for its own or its inner one's."""
    given: dict[str, str] = {}
    for assignment in assignments:
        field, equals, text = assignment.partition("=")
        if not equals or field in given:
            raise InputError(f'--set takes FIELD=VALUES, once for each field, got "{assignment}"')
        given[field] = text
    unused = {flag: ",".join(words) for flag, words in (flags or {}).items() if words}
    unused |= {} if k is None else {"k": str(k)}
    grid: dict[str, list[Any]] = {}
    shown: dict[str, list[Any]] = {}

    def build(name: str, prefix: str) -> Learner[Any]:
        cls, values = _class_of(name), dict[str, Any]()
        defaults = {field.name: field.default for field in dataclasses.fields(cls)}
        for field, kind in fields_of(cls).items():
            path = prefix + field
            if path in given and field in unused:
                raise InputError(f"--{field} and --set {path} say the same thing: keep one")
            if Learner in kind.types:
                values[field] = build(given.pop(path, DEFAULT_INNER), f"{path}.")
            elif field == "k" and path not in given:
                values[field] = int(unused.pop(field, DEFAULT_K))
            elif path in given or field in unused or defaults[field] is dataclasses.MISSING:
                where = f"--set {path}" if path in given else f"--{field}"
                text = given.pop(path, unused.pop(field, DEFAULT_AXES.get(field)))
                if text is None:
                    example = "sgd:0.1,adam:0.01" if field == "optimizer" else "0.1,1"
                    raise InputError(f"{name} needs values of {field}: add --set {path}={example}")
                if field == "optimizer":
                    shown[path], grid[path] = _optimizers(where, text)
                else:
                    read = _values(where, text, kind.is_number)
                    if kind.types == {bool} and not all(type(value) is bool for value in read):
                        raise InputError(f'{where} takes true or false, got "{text}"')
                    shown[path] = grid[path] = [kind.checked(value) for value in read]
                values[field] = STAND_INS.get(field, grid[path][0])
            known.append(path)
        return cls(**values)

    known: list[str] = []
    learner = build(name, "")
    if left := [*given, *unused]:
        raise InputError(f"{name} has no field {left[0]!r}: it has {', '.join(known) or 'none'}")
    return Choice(learner, grid, shown)


def _class_of(name: str) -> type[Learner[Any]]:
    """Case, hyphens and underscores play no part, so `adaptive-pca` will do."""
    for known, cls in BUILT_IN.items():
        if known.lower() == name.lower().replace("-", "").replace("_", ""):
            return cls
    raise InputError(f'"{name}" is not a built-in learner: choose one of {", ".join(BUILT_IN)}')


def _values(where: str, text: str, is_real: bool = True) -> list[Any]:
    values: list[Any] = []
    for part in text.split(","):
        try:
            if ":" in part:
                first, last, count = part.split(":")
                if not all(0 < float(end) < math.inf for end in (first, last)):
                    raise ValueError
                spaced = np.geomspace(float(first), float(last), int(count))
                rounded = (float(f"{value:.12g}") if is_real else round(value) for value in spaced)
                values += list(rounded if is_real else dict.fromkeys(rounded))
            else:
                values.append(_value(part.strip().lower(), is_real))
        except ValueError:
            raise InputError(
                f'{where}: "{part}" is not a number, nor FIRST:LAST:COUNT with positive ends'
            ) from None
    if not values:
        raise InputError(f"{where}: the axis is empty")
    return values


def _value(word: str, is_real: bool) -> Any:
    if word in CONSTANTS:
        return CONSTANTS[word]
    with contextlib.suppress(ValueError):
        return float(word) if is_real else int(word)
    return float(word)


def _optimizers(where: str, text: str) -> tuple[list[str], list[Any]]:
    """Optimisers as words, and as objects. `adam:0.01:1:3` is Adam at three learning rates."""
    import optax

    pairs = []
    for part in text.split(","):
        name, _, rates = part.partition(":")
        found = _values(where, rates) if name in OPTIMIZERS and rates else [None]
        if not all(isinstance(rate, float) and 0 < rate < math.inf for rate in found):
            raise InputError(
                f'{where}: "{part}" is not NAME:RATE, with a positive rate and one of '
                f"{', '.join(OPTIMIZERS)}"
            )
        pairs += [(name, rate) for rate in found]
    return [f"{n}:{rate:.12g}" for n, rate in pairs], [getattr(optax, n)(rate) for n, rate in pairs]
