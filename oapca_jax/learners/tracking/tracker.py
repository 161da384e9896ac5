"""What a subspace learner needs around it on raw data: centring, gaps, and axes that hold still."""

from typing import Annotated, Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax import problems
from oapca_jax.core import guards
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.ranges import Range
from oapca_jax.errors import InputError
from oapca_jax.geometry import rotations
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.common import CountingLearner
from oapca_jax.learners.parts.subspace import has_components
from oapca_jax.learners.tracking.moments import OUTLIER_UNITS, Moments

DEFAULT_MEMORY = 500
# Two axes settle on their eigenvectors within memory / (SORTING_SPEED · relative gap) rows.
SORTING_SPEED = 16


class TrackerState(NamedTuple):
    inner: Any
    axes: Float[Array, "k n"]
    mean: Float[Array, " n"]
    seen: Float[Array, " n"]
    """How many rows each feature's mean rests on, up to the memory."""
    moments: Moments
    sizes: Float[Array, " window"]
    count: Array  # type: ignore[assignment]
    mean_rest: Float[Array, " n"] = None  # type: ignore[assignment]
    """What rounding left out of the mean. Far from zero, that can be all of a row's step."""

    def with_new_fields(self) -> "TrackerState":
        zeros = np.zeros(self.mean.shape, self.mean.dtype)
        return self._replace(mean_rest=zeros) if self.mean_rest is None else self


class Tracked(NamedTuple):
    """A row's scores on the axes held before it, its gaps, and how far it turned the subspace."""

    scores: Float[Array, " k"]
    filled: Array
    turn: Float[Array, ""]


class Tracker(CountingLearner[TrackerState]):
    """Run a subspace learner on raw rows, in which NaN marks a gap. `info.record` is a `Tracked`.

    The axes span the learner's subspace. They follow it by the least rotation, and drift towards
    the order of their variances at a rate set by how much those differ, so they never flip or swap.

    Args:
        learner: Any subspace learner. Its k may equal n.
        center: Subtract a running mean.
        memory: The mean and the order of the axes weigh this many rows equally, then forget at
            1/memory.
    """

    learner: Learner[Any]
    center: bool = True
    memory: Annotated[int, Range(at_least=2)] = DEFAULT_MEMORY

    def __post_init__(self) -> None:
        if not has_components(self.learner):
            raise InputError(
                "learner must be a subspace learner such as AutoPCA(k), one that has a PCA problem "
                f"and defines components, got {self.learner!r}"
            )
        vars(self)["center"] = bool(self.center)

    @property
    def k(self) -> int:
        return self.problem().k

    def problem(self) -> problems.PCA:
        return cast(problems.PCA, self.learner.problem())

    def components(self, state: TrackerState) -> Float[Array, "k n"]:
        return state.axes

    def deviation(self, state: TrackerState, x: Array) -> Float[Array, " n"]:
        """The row less the mean, with each gap at its expected value given the other entries."""
        is_known = ~jnp.isnan(x) & ((state.seen > 0) | (not self.center))
        known = jnp.where(is_known, x - state.mean - state.mean_rest, 0)
        return lax.cond(
            is_known.all(), lambda: known, lambda: state.moments.filled(state.axes, known, is_known)
        )

    def is_valid(self, x: Array) -> Array:
        return ~jnp.isinf(x).any() & ~jnp.isnan(x).all()

    def update(self, state: TrackerState, x: Array) -> tuple[TrackerState, Info]:
        return self.centre_and_update(state, x)[:2]

    def centre_and_update(self, state: TrackerState, x: Array) -> tuple[TrackerState, Info, Array]:
        """`update`, and the deviation that was paid for."""
        state = _without_false_start(state, x)
        row = self.deviation(state, x)
        scores = state.axes @ row
        loss = jnp.sum((row - scores @ state.axes) ** 2)

        if self.k == len(x):
            inner, spanning = None, jnp.eye(len(x), dtype=x.dtype)
        else:
            inner, _ = self.learner.play(state.inner, row)
            spanning = guards.components(self.learner, inner, self.k, len(x)).astype(x.dtype)
        alignment, cosine = rotations.nearest(state.axes @ spanning.T)
        turn = jnp.arccos(jnp.minimum(cosine, 1))

        size = scale.size_of(row)
        sizes = scale.remember(state.sizes, size)
        unit = jnp.maximum(scale.unit_of(sizes), jnp.finfo(x.dtype).tiny)
        clipped = row / jnp.maximum(size / unit / OUTLIER_UNITS, 1)
        mean, rest, seen = self._moved_mean(state, x, clipped)

        rate, scaled = 1 / seen.max(), clipped / unit
        aligned = alignment @ (spanning @ scaled)
        moments = state.moments.added(aligned, scaled @ scaled, unit, rate, self.center)
        rotation = moments.sorting_step(jnp.minimum(SORTING_SPEED * rate, 1))
        moments = moments._replace(scores=rotation @ moments.scores @ rotation.T)

        axes, count = rotation @ alignment @ spanning, advance(state.count)
        record = Tracked(scores, jnp.isnan(x).sum(dtype=jnp.int32), turn)
        updated = TrackerState(inner, axes, mean, seen, moments, sizes, count, rest)
        return updated, Info(loss, record=record), row

    def _moved_mean(self, state: TrackerState, x: Array, row: Array) -> tuple[Array, Array, Array]:
        """The next `mean`, `mean_rest` and `seen`, by Kahan's summation."""
        is_first = (state.seen == 0) & ~jnp.isnan(x)
        seen = jnp.minimum(state.seen + (is_first | (state.seen > 0)).astype(x.dtype), self.memory)
        if not self.center:
            return state.mean, state.mean_rest, seen
        step = state.mean_rest + row / jnp.maximum(seen, 1)
        mean = state.mean + step
        return (
            jnp.where(is_first, x, mean),
            jnp.where(is_first, 0, step - (mean - state.mean)),
            seen,
        )

    def check_dimension(self, n: int) -> None:
        if self.k > n:
            raise InputError(f"k must be at most the {n} features, got {self.k}")

    def initial_state(self, n: int, dtype: np.dtype) -> TrackerState:
        k = self.k
        moments = Moments(jnp.zeros((k, k), dtype), jnp.zeros((), dtype), jnp.zeros((), dtype))
        return TrackerState(
            inner=self.learner.init(jax.ShapeDtypeStruct((n,), dtype)) if k < n else None,
            axes=jnp.eye(k, n, dtype=dtype),
            mean=jnp.zeros(n, dtype),
            seen=jnp.zeros(n, dtype),
            moments=moments,
            sizes=scale.no_sizes(dtype),
            count=first_count(),
            mean_rest=jnp.zeros(n, dtype),
        )

    def layout(self, state: TrackerState) -> tuple[int, np.dtype]:
        return state.mean.shape[-1], state.mean.dtype


def _is_false_start(state: TrackerState, x: Array) -> Array:
    """Whether the mean began on an outlier, when there was no unit yet to clip it by."""
    size = scale.size_of(jnp.where(jnp.isnan(x), 0, x))
    return (size > 0) & (scale.size_of(state.mean) / OUTLIER_UNITS > size)


def _without_false_start(state: TrackerState, x: Array) -> TrackerState:
    is_false = lax.cond(state.seen.max() <= 2, lambda: _is_false_start(state, x), lambda: False)
    names = "mean", "mean_rest", "seen", "sizes"
    cleared: Any = {name: jnp.where(is_false, 0, getattr(state, name)) for name in names}
    return state._replace(**cleared)
