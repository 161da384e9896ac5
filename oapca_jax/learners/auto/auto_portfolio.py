"""A long-only minimum-variance portfolio with nothing to tune."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from oapca_jax import problems
from oapca_jax.core import checks
from oapca_jax.core.ranges import Range
from oapca_jax.core.tracing import full_precision, select
from oapca_jax.errors import InputError
from oapca_jax.learners.auto.pool import Hedge, Pool, PoolState, first_state
from oapca_jax.learners.paper.simplex_variance import SimplexVariance
from oapca_jax.learners.parts.weighted import WeightsState

MEMORIES = (512.0, 128.0, 32.0, 8.0)
SHRINKAGE = 0.1
STEPS = 8
# In units of the weighted mean variance the curvature is below 1, so steps of 2 are stable.
ETA = 2.0
_LEARNER = SimplexVariance(ETA, alpha=1e-4)
# A price that has not moved for this many rows, while others have, is not being quoted.
STALE_ROWS = 5


class Member(NamedTuple):
    covariance: Float[Array, "n n"]
    state: WeightsState
    still: Int[Array, " n"] = None  # type: ignore[assignment]
    """For each asset, the rows since its price last moved, up to `STALE_ROWS`."""

    def with_new_fields(self) -> "Member":
        none_yet = jnp.zeros(self.state.log_weights.shape, jnp.int32)
        return self._replace(still=none_yet) if self.still is None else self


class AutoPortfolio(Pool):
    """A long-only portfolio of low variance, with nothing to tune.

    A row holds the assets' returns, in shape (n,). The portfolio is a weighted mean of those of a
    pool of `SimplexVariance` learners. Each member follows an exponentially weighted covariance,
    with memories from 512 rows down to 8, in O(n²) time a row. `info.loss` is the squared return of
    the portfolio held before the row. The scale of the data does not matter.

    A price that stands still would look riskless. So after five returns of exactly 0, an asset is
    not held until it moves again.

    Args:
        max_weight: The most that one asset may have. If too few are quoted to fill the portfolio
            under it, the weights sum to less than 1.
        cash: The columns, from 0, whose price may stand still because they are riskless.

    >>> returns = np.random.default_rng(0).normal(size=(100, 2)) * [0.001, 0.02]
    >>> learner = oa.AutoPortfolio(max_weight=0.7)
    >>> state, trace = oa.run(learner, returns)
    >>> print(learner.weights(state).round(2))  # As much of the calm asset as it may hold.
    [0.7 0.3]
    """

    max_weight: Annotated[float | None, Range(above=0, at_most=1)] = None
    cash: tuple[int, ...] = ()

    def problem(self) -> problems.Simplex:
        return problems.Simplex()

    @full_precision
    def weights(self, state: PoolState) -> Float[Array, " n"]:
        """The portfolio held for the next round, of shape (n,)."""
        return state.hedge.weights @ self._holdings(state.members)

    def stale(self, state: PoolState) -> Bool[Array, " n"]:
        """A mask of shape (n,) of the assets that are not held because their prices stand still."""
        return self._stale(state.members)

    def check_dimension(self, n: int) -> None:
        super().check_dimension(n)
        for column in np.ravel(self.cash).tolist():
            if checks.whole_number("each of cash", column, 0) >= n:
                raise InputError(f"cash must hold columns from 0 to {n - 1}, got {column}")
        if self.max_weight is not None:
            least = f"at least 1/{n} for {n} assets"
            checks.number("max_weight", self.max_weight, lambda cap: cap * n > 1 - 1e-6, least)

    def _stale(self, members: Member) -> Bool[Array, " n"]:
        still = members.with_new_fields().still[0]
        return (still >= STALE_ROWS) & ~np.isin(np.arange(len(still)), self.cash)

    def _holdings(self, members: Member) -> Float[Array, "members n"]:
        wanted = _LEARNER.weights(members.state)
        return jax.vmap(holdings, (0, None, None))(wanted, ~self._stale(members), self.max_weight)

    def _play(self, members: Member, row: Array) -> tuple[Member, Array]:
        is_played = jnp.isfinite(row).all()
        row = jnp.where(is_played, row, 0)
        # Weight on a stale asset is spread evenly, so it earns the mean. Its next move is its own.
        is_stale = self._stale(members)
        seen = jnp.where(is_stale & (row == 0), jnp.mean(row, where=~is_stale), row)
        decays = 1 - 1 / np.array(MEMORIES, row.dtype)
        updated = jax.vmap(_follow, (0, 0, None, None))(members, decays, seen, self.max_weight)
        still = jnp.where(row[None] == 0, jnp.minimum(members.still + 1, STALE_ROWS), 0)
        updated = updated._replace(still=still)
        return select(is_played, updated, members), self._holdings(members) @ row

    def _losses(self, hedge: Hedge, outcomes: Array) -> tuple[Array, Array]:
        return (hedge.weights @ outcomes) ** 2, outcomes**2

    def initial_state(self, n: int, dtype: np.dtype) -> PoolState:
        member = Member(
            jnp.zeros((n, n), dtype), _LEARNER.initial_state(n, dtype)
        ).with_new_fields()
        members = jax.tree.map(lambda leaf: jnp.stack([leaf] * len(MEMORIES)), member)
        return first_state(members, len(MEMORIES), dtype)

    def layout(self, state: PoolState) -> tuple[int, np.dtype]:
        return _LEARNER.layout(state.members.state)


def holdings(
    weights: Float[Array, " n"], can_hold: Bool[Array, " n"], max_weight: ArrayLike | None
) -> Float[Array, " n"]:
    """Spread the weight of the assets that cannot be held evenly over the rest, then cap them."""
    idle = jnp.sum(weights, where=~can_hold) / jnp.sum(can_hold, dtype=weights.dtype)
    spread = jnp.where(can_hold, weights + idle, 0)
    return spread if max_weight is None else _capped(spread, max_weight)


def _capped(weights: Float[Array, " n"], cap: ArrayLike) -> Float[Array, " n"]:
    """Algorithm 3 for any cap, and for weights that may be 0: w ← min(cap, c·w).

    With Sⱼ the sum of the j smallest weights, c is the largest (1 − (n − j)·cap)/Sⱼ.
    """
    cap, sums = jnp.asarray(cap, weights.dtype), jnp.cumsum(jnp.sort(weights))
    room = 1 - cap * np.arange(len(weights), dtype=weights.dtype)[::-1]
    return jnp.minimum(cap, weights * jnp.max(room / jnp.where(sums > 0, sums, jnp.inf)))


def _follow(member: Member, decay: Array, row: Array, cap: float | None) -> Member:
    covariance = decay * member.covariance + jnp.outer(row, row)
    variances = jnp.diagonal(covariance)
    shrunk = (1 - SHRINKAGE) * covariance + SHRINKAGE * jnp.diag(variances)

    def descend(state: WeightsState, _: None) -> tuple[WeightsState, None]:
        y = _LEARNER.weights(state)
        gradient = shrunk @ y
        # Beside a nearly riskless asset a risky one could leap, so no weight may grow over e-fold.
        unit = jnp.maximum(y @ variances, ETA * (y @ gradient - gradient.min()))
        state = _LEARNER.play(state, shrunk / unit)[0]
        if cap is not None:
            state = state._replace(log_weights=jnp.log(_capped(_LEARNER.weights(state), cap)))
        return state, None

    return Member(covariance, lax.scan(descend, member.state, length=STEPS)[0], member.still)
