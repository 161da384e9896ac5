"""What a monitor makes of a row, or of each of many."""

from typing import Any, NamedTuple, Self

import jax
from jax import Array
from jaxtyping import Bool, Float


class _Scores(NamedTuple):
    score: Float[Array, "*rows"]
    alarm: Bool[Array, "*rows"]
    t2: Float[Array, "*rows"]
    spe: Float[Array, "*rows"]
    contributions: Float[Array, "*rows n"]


class Found(_Scores):
    """What a `Monitor` found. It unpacks as `score, alarm, t2, spe, contributions`.

    From `step`, each field is a scalar unless it says otherwise. From `run`, each has a further
    first axis, over the rows.

    Attributes:
        score: How far the row is from the normal ones. It is `t2` + `spe`.
        alarm: Whether the score is above the limit.
        t2: The part of the score inside the principal subspace.
        spe: The part outside it, which is the squared residual, each direction over its variance.
        contributions: Each column's share, in shape (n,). They are non-negative, and sum to the
            score.
        dead: In shape (n,), whether each column has been stuck or missing for far longer than it
            ever was in the normal rows.
        accepted: Whether an alarm has now stood for `accept_after` rows, so that the level of the
            next rows is taken as normal.

    >>> monitor = oa.Monitor()
    >>> state = monitor.init(np.random.default_rng(0).normal(size=(500, 4)))
    >>> state, found = monitor.step(state, np.array([0.0, 0.0, 50.0, 0.0]))
    >>> print(found.alarm, found.contributions.argmax(), found.dead.any())
    True 2 False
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
