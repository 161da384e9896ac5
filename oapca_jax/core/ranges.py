"""The range of a number, and its value in a given round if it is a schedule."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from oapca_jax.core import checks
from oapca_jax.errors import InputError

Setting: TypeAlias = ArrayLike | Callable[[Any], ArrayLike]
"""A number, or an optax schedule: a function of the number of rounds played."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Range:
    """The values that a learner's setting may take. Put it in the field's annotation.

    A value outside the range raises `InputError` when the learner is made. A traced value cannot be
    refused, so it becomes NaN. `tune` keeps a setting within its range.

    Args:
        above: The lower end, if it is left out of the range.
        at_least: The lower end, if it is included.
        below: The upper end, if it is left out.
        at_most: The upper end, if it is included.

    >>> from typing import Annotated
    >>> class Decaying(oa.SimplexVariance):
    ...     decay: Annotated[float, oa.Range(above=0, at_most=1)] = 0.9
    >>> Decaying(eta=1.0, alpha=0.0, decay=2.0)
    Traceback (most recent call last):
    oapca_jax.errors.InputError: decay must be in (0, 1], got 2.0
    """

    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"a range must rise from its lower end to its upper, got {self!r}")

    def __str__(self) -> str:
        if self == Range(above=0):
            return "positive and finite"
        left, right = "[" if self.at_least > self.above else "(", ")]"[self.at_most < self.below]
        return f"in {left}{self.low:g}, {self.high:g}{right}"

    @property
    def low(self) -> float:
        return max(self.above, self.at_least)

    @property
    def high(self) -> float:
        return min(self.below, self.at_most)

    def contains(self, value: Any) -> Any:
        over_low = value >= self.at_least if self.at_least > self.above else value > self.above
        under_high = value <= self.at_most if self.at_most < self.below else value < self.below
        return over_low & under_high

    def checked(self, name: str, setting: Any) -> Any:
        """Refuse a concrete number outside the range. Schedules and traced values pass."""
        return setting if callable(setting) else checks.number(name, setting, self.contains, self)

    def or_nan(self, value: Array) -> Array:
        """A traced value cannot be refused. NaN marks its own lane of a `vmap`, and no other."""
        # A product, so that the derivative is NaN too. `where` would make it 0.
        return value * jnp.where(self.contains(value), 1, jnp.nan).astype(value.dtype)


def value_at(
    name: str, setting: Setting, allowed: Range | None, count: Array | None, dtype: DTypeLike
) -> Array:
    """A setting's value after `count` rounds."""
    value = jnp.asarray(setting(count) if callable(setting) else setting, dtype)
    require_one_number(name, value)
    if allowed is None:
        return value
    if callable(setting) and allowed.above == 0:
        # Schedules often warm up from zero, or decay to it.
        allowed = dataclasses.replace(allowed, above=-math.inf, at_least=allowed.low)
    return allowed.or_nan(value)


def require_one_number(name: str, value: Any) -> None:
    if shape := jnp.shape(value):
        raise InputError(
            f"{name} must be one number, got shape {shape}: use jax.vmap or sweep for several"
        )
