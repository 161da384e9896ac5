"""PCA with nothing to tune and a bound on every interval. See docs/theory/strongly-adaptive.md."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.compiling import compiled
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.tracing import select
from oapca_jax.learners.auto.auto_pca import AutoPCA
from oapca_jax.learners.paper.adaptive_pca import AdaptivePCA, AdaptivePCAState
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.common import Size
from oapca_jax.learners.parts.subspace import SubspaceLearner

ETAS = (8.0, 2.0, 1 / 2, 1 / 8, 1 / 32)
# The first rate is for short streams, which are over before the others have found the best member.
RATES = (7 / 8, 1 / 2, 1 / 8, 1 / 32, 1 / 128)
MEMBERS = 1 + len(ETAS)
PAIRS = MEMBERS * len(RATES)
BOUND = "interval_bound"


class StronglyAdaptiveState(NamedTuple):
    auto: Any
    stepped: AdaptivePCAState
    """The states of the `AdaptivePCA` members, stacked."""
    weights: Float[Array, "members rates"]
    count: Array  # type: ignore[assignment]


class _Outcome(NamedTuple):
    """What the members made of a row that was divided by `unit`."""

    losses: Float[Array, " members"]
    components_losses: Float[Array, " members"]
    discarded: Float[Array, ""]
    valid: Array
    unit: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class _FallingShare:
    """The schedule 1/(d·(t + 2)), which needs no horizon."""

    d: int

    def __call__(self, count: Array) -> Array:
        return 1 / (self.d * (count.astype(float) + 2))


class StronglyAdaptivePCA(SubspaceLearner[StronglyAdaptiveState]):
    """PCA with nothing to tune, and with a proved bound on its regret on every interval.

    It draws its subspace from one of six members: `AutoPCA`, and five `AdaptivePCA` learners with
    η = 8, 2, 1/2, 1/8 and 1/32. `info.leader` is the likeliest, counted in that order from 0. A
    start goes to each member. The bound is in docs/theory/strongly-adaptive.md. It assumes
    ‖x‖ ≤ 1, and covers `info.loss` but not the loss of `components`.

    `info.loss` is the expected loss of the draw on the row, of shape (n,). A row longer than 1 is
    paid for in full, and learned from at length 1. `info.discarded` is what the working rank adds
    to the members' bounds in the round.

    Args:
        k: The number of components.
        rank: The working rank of the `AdaptivePCA` members.

    >>> learner = oa.StronglyAdaptivePCA(k=2)
    >>> print(round(learner.bounds(n=20, rounds=10_000, best_loss=100.0)["interval_bound"]))
    227
    """

    rank: Size | None = None

    def initial_state(self, n: int, dtype: np.dtype) -> StronglyAdaptiveState:
        return self.state_from(None, n, dtype)

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> StronglyAdaptiveState:
        example = jax.ShapeDtypeStruct((n,), dtype)
        auto = AutoPCA(self.k).init(example, start)
        first = self._member(n, ETAS[0]).init(example, start)
        stepped = jax.tree.map(lambda leaf: jnp.stack([leaf] * len(ETAS)), first)
        weights = jnp.full((MEMBERS, len(RATES)), 1 / PAIRS, dtype)
        return StronglyAdaptiveState(auto, stepped, weights, first_count())

    def update(self, state: StronglyAdaptiveState, x: Array) -> tuple[StronglyAdaptiveState, Info]:
        members, outcome = self._each(lambda member, *args: member.play(*args), state, x)
        combined, info = _combine((state.weights, state.count), outcome)
        return StronglyAdaptiveState(*members, *combined), info

    def scan(self, state: StronglyAdaptiveState, xs: Array) -> tuple[StronglyAdaptiveState, Info]:
        # Nothing flows back from the weights, so each member can take its own fast scan.
        xs = xs.astype(state.weights.dtype)
        members, outcomes = self._each(lambda member, *args: member.scan(*args), state, xs)
        combined, trace = lax.scan(_combine, (state.weights, state.count), outcomes)
        return StronglyAdaptiveState(*members, *combined), trace

    def components(self, state: StronglyAdaptiveState) -> Float[Array, "k n"]:
        """The likeliest member's directions as orthonormal rows, in shape (k, n)."""
        member = self._member(self.layout(state)[0], ETAS[0])
        held = AutoPCA(self.k).components(state.auto)[None], member.components(state.stepped)
        return jnp.concatenate(held)[_leader(state.weights)]

    @compiled
    def sample(self, state: StronglyAdaptiveState, key: Array) -> Float[Array, "k n"]:
        """Draw a member, and from it a subspace as orthonormal rows, in shape (k, n)."""
        member_key, key = jax.random.split(key)
        drawn = jax.random.categorical(member_key, jnp.log(_chances(state.weights)))
        stepped = jax.tree.map(lambda leaf: leaf[jnp.maximum(drawn - 1, 0)], state.stepped)
        rows = self._member(self.layout(state)[0], ETAS[0]).sample(stepped, key)
        return jnp.where(drawn == 0, AutoPCA(self.k).components(state.auto), rows)

    def drawn_loss(self, state: StronglyAdaptiveState, x: Array, key: Array) -> Array:
        kept = self.sample(state, key)
        return jnp.sum((x - (kept @ x) @ kept) ** 2)

    def bounds(self, n: int, rounds: int, best_loss: float) -> Mapping[str, float]:
        """The bound of a run in which nothing is discarded, as at full rank."""
        return {BOUND: most_loss(n, self.k, rounds, best_loss) - best_loss}

    def claims(self, evidence: Evidence) -> Claims:
        (n, rounds, best_loss), trace = evidence[:3], evidence.trace
        discarded = 0.0 if trace is None else float(np.sum(np.asarray(trace.discarded, float)))
        most = (1 + evidence.overshoot.above) * most_loss(n, self.k, rounds, best_loss, discarded)
        # Whatever a subclass adds to `bounds`, or changes there, stands as it gives it.
        claimed = dict(self.bounds(n, rounds, best_loss))
        if claimed.get(BOUND) == StronglyAdaptivePCA.bounds(self, n, rounds, best_loss)[BOUND]:
            claimed[BOUND] = most - best_loss
        note = f"the working rank adds {discarded:.3g} to the members' bounds: raise rank"
        return Claims(claimed, (note,) * (discarded > 0))

    def local_bounds(self) -> tuple[str, ...]:
        return (BOUND,)

    def skipped(self, state: StronglyAdaptiveState, info: Info) -> Info:
        return super().skipped(state, info)._replace(leader=info.leader)

    def layout(self, state: StronglyAdaptiveState) -> tuple[int, np.dtype]:
        return AutoPCA(self.k).layout(state.auto)[0], state.weights.dtype

    def _member(self, n: int, eta: Any) -> AdaptivePCA:
        return AdaptivePCA(self.k, eta, _FallingShare(n - self.k), self.rank)

    def _each(
        self, play: Callable[..., Any], state: StronglyAdaptiveState, xs: Array
    ) -> tuple[tuple[Any, AdaptivePCAState], _Outcome]:
        """Let every member `play` one row, or a stream of them."""
        n, etas = xs.shape[-1], np.array(ETAS, xs.dtype)
        rows, unit = _shortened(xs) if xs.ndim == 1 else jax.vmap(_shortened)(xs)
        auto, first = play(AutoPCA(self.k), state.auto, rows)
        stepped, others = jax.vmap(
            lambda eta, own: play(self._member(n, eta), own, rows), out_axes=(0, -1)
        )(etas, state.stepped)
        gains = np.broadcast_to(-np.expm1(-etas), others.discarded.shape)
        return (auto, stepped), _Outcome(
            jnp.concatenate([first.loss[..., None], others.loss], axis=-1),
            jnp.concatenate([first.loss[..., None], others.components_loss], axis=-1),
            jnp.max(others.discarded / gains, axis=-1),
            jnp.isfinite(xs).all(axis=-1),
            unit,
        )


def most_loss(n: int, k: int, stop: int, best_loss: float, discarded: float = 0.0) -> float:
    """The most that an interval of the first `stop` rounds can cost, given its L*."""
    logarithm = math.log(n * (stop + 1))
    penalty = min(k * (1 + logarithm), (n - k) * logarithm)
    return min(
        (
            -math.log1p(-rate) * ((eta * best_loss + penalty) / -math.expm1(-eta) + discarded)
            + math.log(PAIRS * (stop + 1))
        )
        / math.log1p(rate)
        for eta, rate in itertools.product(ETAS, RATES)
    )


def _shortened(x: Array) -> tuple[Array, Array]:
    """A row cut to length 1, which keeps the weights positive, and what it was divided by."""
    size, root_n = scale.size_of(x), math.sqrt(len(x))
    is_long = size * root_n > 1
    row = jnp.where(is_long, x / jnp.where(is_long, size, 1) / root_n, x)
    return row, jnp.maximum(size * root_n, 1)


def _chances(weights: Float[Array, "members rates"]) -> Float[Array, " members"]:
    rated = jnp.sum(weights * np.array([RATES], weights.dtype), axis=1)
    return rated / rated.sum()


def _leader(weights: Float[Array, "members rates"]) -> Array:
    """The likeliest member. Of those that differ only by rounding, the first."""
    chances, tie = _chances(weights), jnp.finfo(weights.dtype).eps ** 0.5
    return jnp.argmax(chances >= chances.max() * (1 - tie)).astype(jnp.int32)


def _combine(before: tuple[Array, Array], outcome: _Outcome) -> tuple[tuple[Array, Array], Info]:
    """Pay the members' mean loss, then w ← (1 − a)·w·(1 + ρ·u) + a/K for each one's lead u."""
    (weights, count), (losses, components_losses, discarded, valid, unit) = before, outcome
    loss, leader = jnp.sum(_chances(weights) * losses), _leader(weights)
    grown = weights * (1 + np.array([RATES], weights.dtype) * (loss - losses)[:, None])
    share = 1 / (count.astype(weights.dtype) + 2)
    # The sum is 1 already, but for rounding that would add up.
    shared = (1 - share) * grown / grown.sum() + share / PAIRS
    return select(valid, (shared, advance(count)), before), Info(
        loss * unit * unit,
        valid,
        components_loss=components_losses[leader] * unit * unit,
        discarded=discarded,
        leader=leader,
    )
