"""What a monitor makes of a row, or of each of many."""

from typing import Any, NamedTuple, Self

import jax
from jax import Array
from jaxtyping import Bool, Float


class _Scores(NamedTuple):
    score: Float[Array, "*rows"]
    """How far the row is from the normal ones."""
    alarm: Bool[Array, "*rows"]
    """Whether the score is above the limit."""
    t2: Float[Array, "*rows"]
    """The part of the score inside the principal subspace."""
    spe: Float[Array, "*rows"]
    """The part outside it, which is the squared residual, each direction over its variance."""
    contributions: Float[Array, "*rows n"]
    """Each column's share. They are not negative, and sum to the score."""


class Found(_Scores):
    """It unpacks as `score, alarm, t2, spe, contributions`, where `score` = `t2` + `spe`.

    Attributes:
        dead: For each column, whether it has been stuck or missing for far longer than it ever
            was in the normal rows.
        accepted: Whether an alarm has now stood for `accept_after` rows, so that the level of the
            next rows is taken as normal.
    """

    dead: Bool[Array, "*rows n"]
    accepted: Bool[Array, "*rows"]

    def __new__(cls, *scores: Any, dead: Any = None, accepted: Any = None, **named: Any) -> Self:
        found = super().__new__(cls, *scores, **named)
        found.dead, found.accepted = dead, accepted
        return found

    @classmethod
    def _make(cls, scores: Any) -> Self:  # type: ignore[override]
        return cls(*scores)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)


def _with_keys(found: Found) -> tuple[list[tuple[Any, Any]], None]:
    fields = found._asdict() | vars(found)
    return [(jax.tree_util.GetAttrKey(name), value) for name, value in fields.items()], None


def _rebuilt(_: None, parts: Any) -> Found:
    *scores, dead, accepted = parts
    return Found(*scores, dead=dead, accepted=accepted)


jax.tree_util.register_pytree_with_keys(Found, _with_keys, _rebuilt)
