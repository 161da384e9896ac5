"""The bound on adaptive regret that `AdaptivePCA` keeps from its potential.

See docs/theory/proofs.md.
"""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

# A measured allowance, and not a proved one: see docs/theory/proofs.md.
ROUNDINGS = 8
_ABSENT: Any = object()


class _Sums(NamedTuple):
    latest: Float[Array, ""]
    overall: Float[Array, ""]
    carry: Any = None


class PotentialBound(_Sums):
    """The bound over the intervals that end at the latest round, and over all intervals.

    `carry` is what rounding has left out of `latest` (Kahan, 1965).
    """

    __slots__ = ()

    def __new__(cls, latest: Array, overall: Array, carry: Any = _ABSENT) -> Self:
        # A pickle without a carry gets one at once, so that it can be the carry of a user's scan.
        if carry is _ABSENT:
            carry = np.zeros(latest.shape, latest.dtype)
        return super().__new__(cls, latest, overall, carry)

    @classmethod
    def blank(cls, dtype: np.dtype) -> Self:
        return cls(*(jnp.asarray(np.zeros((), dtype)) for _ in cls._fields))

    def with_new_fields(self) -> "PotentialBound":
        return PotentialBound(self.latest, self.overall) if self.carry is None else self

    def extend(self, start_charge: Array, excess: Array) -> "PotentialBound":
        """Add a round by Kadane's rule, where opening an interval costs `start_charge`."""
        opens = start_charge > self.latest
        before = jnp.where(opens, start_charge, self.latest)
        added = excess + jnp.where(opens, 0, self.carry)
        latest = before + added
        carry = jnp.where(jnp.isfinite(latest), added - (latest - before), 0)
        rounded_up = latest * (1 + jnp.finfo(latest.dtype).eps)
        return PotentialBound(latest, jnp.maximum(self.overall, rounded_up), carry)


Certificate = PotentialBound  # The name in released pickles.


def least_lift(before: Float[Array, " p"], after: Float[Array, " m+1"], n: int, k: int) -> Array:
    """The sum of the n − k smallest eigenvalues of G, the change that followed the loss step.

    `before` holds the eigenvalues from `downdate`, and `after` those of the next spectrum.
    """
    m = len(after) - 1
    lifts = after - before[: m + 1]
    # Sharing and capping lift a lower value by more, so the lifts descend and need no sort. Only
    # the merged direction can be out of place.
    listed = lifts[k:].sum() - jnp.maximum(lifts[m] - lifts[k - 1], 0)
    return listed + (n - m - 1) * (after[-1] - before[-1])


def lift_rounding(before: Float[Array, " p"], potential: Array, n: int) -> Array:
    """How far rounding may have raised `least_lift` above its value for the stored matrices.

    The loss step errs in each of p eigenpairs, and in inner products of length n, in proportion to
    the norm of ln M − η·x·xᵀ. That is −before[0].
    """
    operations = len(before) + math.sqrt(n)
    return ROUNDINGS * jnp.finfo(before.dtype).eps * (potential - operations * before[0])
