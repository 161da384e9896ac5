"""A learner's numbers as one point, on axes that no step can take out of their ranges."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oapca_jax.core.annotations import fields_of
from oapca_jax.core.learner import Learner, is_learner
from oapca_jax.core.ranges import Range
from oapca_jax.core.struct import values_of
from oapca_jax.errors import InputError

# A number on the very end of its range starts this far inside, as the end is at infinity.
INSIDE = 1e-4


class Number(NamedTuple):
    """A field of floats. `path` leads through the learners that hold it.

    Its axis is the logit between two ends, the logarithm of the distance from one, and otherwise
    the inverse sinh, in units of the given value.
    """

    path: tuple[str, ...]
    shape: tuple[int, ...]
    range: Range

    def given(self, learner: Any) -> Array:
        for name in self.path:
            learner = values_of(learner)[name]
        return jnp.asarray(learner, float)

    def position(self, given: Array) -> Array:
        ends = [(1, given - self.range.low), (-1, self.range.high - given)]
        if not self._ends:
            return jnp.arcsinh(jnp.sign(given))
        inside = INSIDE * (self.range.high - self.range.low if self._ends == 2 else 1)
        logs = [(sign, jnp.log(jnp.where(gap > 0, gap, inside))) for sign, gap in ends]
        return sum((sign * jnp.where(jnp.isinf(log), 0, log) for sign, log in logs), 0 * given)

    def value(self, position: Array, given: Array) -> Array:
        low, high = self.range.low, self.range.high
        if self._ends == 2:
            return jnp.minimum(low + (high - low) * jax.nn.sigmoid(position), high)
        if self._ends == 1:
            return low + jnp.exp(position) if low > -math.inf else high - jnp.exp(-position)
        return jnp.where(given == 0, 1, jnp.abs(given)) * jnp.sinh(position)

    @property
    def _ends(self) -> int:
        return math.isfinite(self.range.low) + math.isfinite(self.range.high)


def numbers_of(learner: Learner[Any], fields: Sequence[str] | None) -> tuple[Number, ...]:
    """The numbers with these names, or all but those that are switched off."""
    found = {".".join(number.path): (number, is_off) for number, is_off in _numbers(learner, ())}
    name = type(learner).__name__
    if fields is None:
        fields = [field for field, (_, is_off) in found.items() if not is_off]
    fields = [fields] if isinstance(fields, str) else list(dict.fromkeys(fields))
    choice = f"choose fields from {', '.join(found)}" if found else "sweep its other settings"
    if unknown := [field for field in fields if field not in found]:
        raise InputError(f"{name} has no number {unknown[0]!r} to tune: {choice}")
    if not fields:
        raise InputError(f"{name} has no number to tune: {choice}")
    return tuple(found[field][0] for field in fields)


def point_of(learner: Learner[Any], numbers: tuple[Number, ...]) -> Array:
    return jnp.concatenate([number.position(number.given(learner)).ravel() for number in numbers])


def learner_at(learner: Learner[Any], numbers: tuple[Number, ...], point: Array) -> Learner[Any]:
    parts = jnp.split(point, np.cumsum([math.prod(number.shape) for number in numbers])[:-1])
    values = {
        number.path: number.value(part.reshape(number.shape), number.given(learner))
        for number, part in zip(numbers, parts, strict=True)
    }
    return _replaced(learner, values)


def _replaced(learner: Any, values: dict[tuple[str, ...], Array]) -> Any:
    changes = {}
    for name in {path[0] for path in values}:
        inner = {path[1:]: value for path, value in values.items() if path[0] == name}
        changes[name] = inner[()] if () in inner else _replaced(values_of(learner)[name], inner)
    return dataclasses.replace(learner, **changes)


def _numbers(learner: Learner[Any], path: tuple[str, ...]) -> Iterator[tuple[Number, bool]]:
    defaults: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(learner)}
    for name, value in values_of(learner).items():
        field = fields_of(learner)[name]
        if is_learner(value):
            yield from _numbers(value, (*path, name))
        elif field.is_leaf(value) and _holds_floats(value):
            allowed = field.range or Range()
            is_off = all(np.array_equal(each, 0) for each in (value, defaults[name], allowed.low))
            yield Number((*path, name), np.shape(value), allowed), is_off


def _holds_floats(value: Any) -> bool:
    is_float = isinstance(value, float) or jnp.issubdtype(
        getattr(value, "dtype", int), jnp.floating
    )
    return is_float and bool(np.isfinite(value).all())
