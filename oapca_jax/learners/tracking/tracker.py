"""What a subspace learner needs around it on raw data: centring, gaps, and axes that hold still."""

import functools
from typing import Annotated, Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from oapca_jax import problems
from oapca_jax.core import guards
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.ranges import Range
from oapca_jax.core.tracing import select
from oapca_jax.errors import InputError
from oapca_jax.geometry import rotations
from oapca_jax.learners.buffers import Hurried, scan_in_buffers
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.gaps import GapLearner
from oapca_jax.learners.parts.subspace import has_components
from oapca_jax.learners.parts.warm import warm_rows
from oapca_jax.learners.tracking import ordinary
from oapca_jax.learners.tracking.means import Contest, Mean, memories
from oapca_jax.learners.tracking.mending import Mended, Mender
from oapca_jax.learners.tracking.moments import OUTLIER_UNITS, Moments

DEFAULT_MEMORY = 500
# Two axes settle on their eigenvectors within memory / (SORTING_SPEED · relative gap) rows.
SORTING_SPEED = 16


class TrackerState(NamedTuple):
    inner: Any
    """The state of the learner. With `auto_mean`, one for each memory, stacked."""
    axes: Float[Array, "k n"]
    mean: Float[Array, " n"]
    seen: Float[Array, " n"]
    """How many values each feature's mean rests on, up to the memory."""
    moments: Moments
    sizes: Float[Array, " window"]
    count: Array  # type: ignore[assignment]
    mean_rest: Float[Array, " n"] = None  # type: ignore[assignment]
    """What rounding left out of the mean. Far from zero, that can be all of a row's step."""
    trials: Float[Array, " 4"] = None  # type: ignore[assignment]
    """How well gaps could lately be filled: see `Moments.filled`."""
    mender: Mender | None = None
    contest: Contest | None = None

    def with_new_fields(self) -> "TrackerState":
        shapes = {"mean_rest": self.mean.shape, "trials": (*self.mean.shape[:-1], 4)}
        lacking = [name for name in shapes if getattr(self, name) is None]
        new: Any = {name: np.zeros(shapes[name], self.mean.dtype) for name in lacking}
        return self._replace(**new)


class Tracked(NamedTuple):
    """A row's scores on the axes held before it, its gaps, and how far it turned the subspace."""

    scores: Float[Array, " k"]
    filled: Array
    turn: Float[Array, ""]


class Screened(NamedTuple):
    """A `Tracked`, and which entries were found wild and which were learned from.

    Gaps are neither, nor are the first few values, which only show what is usual.
    """

    scores: Float[Array, " k"]
    filled: Array
    turn: Float[Array, ""]
    set_aside: Bool[Array, " n"]
    kept: Bool[Array, " n"]


class Tracker(GapLearner[TrackerState]):
    """Run a PCA learner on raw rows: centre them, fill their gaps, and if asked, drop outliers.

    A row has shape (n,), and NaN marks a gap. The learner inside sees complete rows, and only the
    values that were seen move the mean. A row with no entry, or with an infinite one, is skipped.
    A start is passed on to the learner. See docs/guides/damaged.md.

    The components span the learner's subspace. They follow it by the least rotation, and drift
    towards the order of their variances, so they never flip or swap.

    `info.loss` is the squared distance from them of the row as it came, outliers included, once it
    is centred and filled. `info.record` has these fields, each with a first axis of T from `run`:

    - `scores`, of shape (k,): that row's coordinates on the components held before it.
    - `filled`: its number of gaps.
    - `turn`: the largest principal angle by which it turned the subspace, in radians.
    - `set_aside` and `kept`, of shape (n,), only if `robust`: which entries were found to be
      outliers, and which were learned from. Gaps are neither, nor are the first few values.

    Args:
        learner: Any PCA learner that defines `components`. Its k may equal n.
        center: Subtract a running mean.
        memory: The mean and the order of the components weigh this many rows equally, then forget
            at 1/memory. A column's mean counts only the rows that have a value for it.
        robust: Pay for every row, but learn nothing from the rows and entries that are outliers,
            and fill gaps from the rows before as well. The method is in docs/theory/faults.md.
        auto_mean: Run a learner behind each of five means, which remember `memory`, 32, 8, 2 and 1
            rows, and follow the one that lost least in about the last 128. It needs `center`.

    >>> xs = np.outer(np.cos(np.arange(50.0)), [1.0, 2.0, 2.0])
    >>> xs[40, 1] = 1e6
    >>> tracker = oa.Tracker(oa.FollowTheLeader(1), center=False, robust=True)
    >>> state, trace = oa.run(tracker, xs)
    >>> print(np.argwhere(trace.record.set_aside), tracker.impute(state, [1, 2, np.nan]).round(1))
    [[40  1]] [1. 2. 2.]
    """

    learner: Learner[Any]
    center: bool = True
    memory: Annotated[int, Range(at_least=2)] = DEFAULT_MEMORY
    robust: bool = False
    auto_mean: bool = False

    def __post_init__(self) -> None:
        if not has_components(self.learner):
            raise InputError(
                "learner must be a subspace learner such as AutoPCA(k), one that has a PCA problem "
                f"and defines components, got {self.learner!r}"
            )
        for name in ("center", "robust", "auto_mean"):
            vars(self)[name] = bool(vars(self)[name])
        if self.auto_mean and not self.center:
            raise InputError("auto_mean chooses the memory of the mean, so it needs center=True")

    @property
    def k(self) -> int:
        return self.problem().k

    def problem(self) -> problems.PCA:
        return cast(problems.PCA, self.learner.problem())

    def components(self, state: TrackerState) -> Float[Array, "k n"]:
        """Orthonormal rows that span the learner's subspace, in shape (k, n)."""
        return state.axes

    def deviation(self, state: TrackerState, x: Array) -> Float[Array, " n"]:
        """The row less the mean, with each gap at its expected value given the other entries."""
        return self._read(state, x)[1]

    def update(self, state: TrackerState, x: Array) -> tuple[TrackerState, Info]:
        return self.centre_and_update(state, x)[:2]

    def centre_and_update(self, state: TrackerState, x: Array) -> tuple[TrackerState, Info, Array]:
        """`update`, and the deviation that was paid for, with guesses in place of wild entries."""
        state = state if self.robust else _without_false_start(state, x)
        state, paid, mended = self._read(state, x)
        scores = state.axes @ paid
        loss = jnp.sum((paid - scores @ state.axes) ** 2)

        # With `auto_mean` there is a row for each mean, and the slowest sets the unit.
        rows = mended.row if state.contest is None else mended.row[None] + _leads(state)
        is_learned = mended.is_kept.any() if self.robust else np.True_
        size = jnp.where(is_learned, scale.size_of(rows.reshape(-1, len(x))[0]), 0)
        sizes = scale.remember(state.sizes, size)
        unit = jnp.maximum(scale.unit_of(sizes), jnp.finfo(x.dtype).tiny)
        clipped = jnp.where(is_learned, rows / jnp.maximum(size / unit / OUTLIER_UNITS, 1), 0)

        if self.robust:
            # A row on trial turns the axes for one round, and the learner keeps nothing of it.
            rows = jnp.where(is_learned, rows, jnp.nan)
            rows = jnp.where(mended.is_on_trial, jnp.broadcast_to(paid, rows.shape), rows)
        played, spanning = self._played(state, rows, clipped / unit, mended.is_kept)
        if self.robust:
            played = played._replace(inner=select(mended.is_on_trial, state.inner, played.inner))
        state = self._with_moved_mean(played, clipped, mended)

        scaled = (clipped if state.contest is None else clipped[state.contest.leader]) / unit
        rate = jnp.where(is_learned, 1 / state.seen.max(), 0)
        alignment, cosine = rotations.nearest(state.axes @ spanning.T)
        aligned = alignment @ (spanning @ scaled)
        moments = state.moments.added(aligned, scaled @ scaled, unit, rate, self.center)
        rotation = moments.sorting_step(jnp.minimum(SORTING_SPEED * rate, 1))
        moments = moments._replace(scores=rotation @ moments.scores @ rotation.T)

        axes, count = rotation @ alignment @ spanning, advance(state.count)
        state = state._replace(axes=axes, moments=moments, sizes=sizes, count=count)
        turn = jnp.arccos(jnp.minimum(cosine, 1))
        tracked = Tracked(scores, jnp.isnan(x).sum(dtype=jnp.int32), turn)
        record = Screened(*tracked, mended.is_wild, mended.is_kept) if self.robust else tracked
        return state, Info(loss, record=record), mended.row

    def scan(self, state: TrackerState, xs: Array) -> tuple[TrackerState, Info]:
        if not len(xs) or not ordinary.is_native(self, state):
            return super().scan(state, xs)
        return scan_in_buffers(Hurried(type(self).play, ordinary.played_ahead), self, state, xs)

    def check_dimension(self, n: int) -> None:
        if self.k > n:
            raise InputError(f"k must be at most the {n} features, got {self.k}")

    def initial_state(self, n: int, dtype: np.dtype) -> TrackerState:
        inner = self.learner.init(jax.ShapeDtypeStruct((n,), dtype)) if self.k < n else None
        return self._around(inner, jnp.eye(self.k, n, dtype=dtype))

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> TrackerState:
        if self.k == n:
            return self._around(None, warm_rows(start, n, n, dtype))
        inner = self.learner.init(jax.ShapeDtypeStruct((n,), dtype), start)
        return self._around(inner, self._span(inner, n, dtype))

    def layout(self, state: TrackerState) -> tuple[int, np.dtype]:
        made_with = state.mender is not None, state.contest is not None
        if made_with != (self.robust, self.auto_mean):
            raise InputError(
                "the state is of a Tracker with robust={} and auto_mean={}".format(*made_with)
            )
        return state.mean.shape[-1], state.mean.dtype

    def _around(self, inner: Any, axes: Array) -> TrackerState:
        (k, n), dtype = axes.shape, axes.dtype
        if self.auto_mean:
            inner = jax.tree.map(lambda leaf: jnp.stack([leaf] * len(memories(self.memory))), inner)
        return TrackerState(
            inner=inner,
            axes=axes,
            mean=jnp.zeros(n, dtype),
            seen=jnp.zeros(n, dtype),
            moments=Moments(jnp.zeros((k, k), dtype), jnp.zeros((), dtype), jnp.zeros((), dtype)),
            sizes=scale.no_sizes(dtype),
            count=first_count(),
            mean_rest=jnp.zeros(n, dtype),
            trials=jnp.zeros(4, dtype),
            mender=Mender.blank(k, n, dtype) if self.robust else None,
            contest=Contest.blank(self.memory, n, dtype) if self.auto_mean else None,
        )

    def _expected(self, state: TrackerState, x: Array) -> Array:
        return state.mean + (state.mean_rest + self.deviation(state, x))

    def _read(self, state: TrackerState, x: Array) -> tuple[TrackerState, Array, Mended]:
        """Centre and fill a row: the deviation to pay for, and the one to learn from."""
        is_known = ~jnp.isnan(x) & ((state.seen > 0) | (not self.center))
        known = jnp.where(is_known, x - state.mean - state.mean_rest, 0)
        if state.mender is not None:
            # The mender follows the latest rows in its own way, and needs a mean that holds still.
            lead = 0 if state.contest is None else _leads(state)[0]
            mender, mended = state.mender.mend(
                x, jnp.where(is_known, known + lead, 0), is_known, self.center
            )
            mended = mended._replace(row=mended.row - lead)
            return state._replace(mender=mender), jnp.where(is_known, known, mended.row), mended

        tried = jnp.asarray(state.with_new_fields().trials)
        row, trials = lax.cond(
            is_known.all(),
            lambda: (known, tried),
            lambda: state.moments.filled(state.axes, known, is_known, tried),
        )
        # `play` does not upgrade an older state, and must keep its structure.
        state = state if state.trials is None else state._replace(trials=trials)
        first, never = jnp.where(state.seen == 0, x, jnp.nan), jnp.zeros_like(is_known)
        return state, row, Mended(row, ~jnp.isnan(x), never, never[0], first)

    def _played(
        self, state: TrackerState, rows: Array, scaled: Array, is_kept: Array
    ) -> tuple[TrackerState, Float[Array, "k n"]]:
        """Let each learner play its row. Return the span that the axes are to follow."""
        if self.k == len(state.mean):
            return state, jnp.eye(self.k, dtype=rows.dtype)
        span = functools.partial(self._span, n=len(state.mean), dtype=rows.dtype)
        if state.contest is None:
            inner, _ = self.learner.play(state.inner, rows)
            return state._replace(inner=inner), span(inner)
        contest = state.contest.scored(scaled, jax.vmap(span)(state.inner), is_kept)
        inner, _ = jax.vmap(self.learner.play)(state.inner, rows)
        return state._replace(inner=inner, contest=contest), jax.vmap(span)(inner)[contest.leader]

    def _span(self, inner: Any, n: int, dtype: np.dtype) -> Array:
        return guards.components(self.learner, inner, self.k, n).astype(dtype)

    def _with_moved_mean(self, state: TrackerState, rows: Array, mended: Mended) -> TrackerState:
        """A guess never moves the mean, or the next guess would build on it."""
        is_kept, first, contest = mended.is_kept, mended.first_mean, state.contest
        seen = jnp.minimum(state.seen + is_kept.astype(rows.dtype), self.memory)
        if not self.center:
            return state._replace(seen=seen)
        seen = jnp.where(jnp.isnan(first), seen, 1)
        if contest is None:
            step = jnp.where(is_kept, rows / seen, 0)
            mean = Mean(state.mean, state.mean_rest).moved(step, first)
        else:
            counts = jnp.minimum(seen[None], np.array(memories(self.memory), rows.dtype)[:, None])
            means = contest.means.moved(jnp.where(is_kept[None], rows / counts, 0), first[None])
            contest = contest._replace(means=means)
            mean = Mean(means.value[contest.leader], means.rest[contest.leader])
        return state._replace(mean=mean.value, mean_rest=mean.rest, seen=seen, contest=contest)


def _leads(state: Any) -> Float[Array, "memories n"]:
    """The mean that is followed, less each of the contest's."""
    means = state.contest.means
    return (state.mean[None] - means.value) + (state.mean_rest[None] - means.rest)


def _is_false_start(state: TrackerState, x: Array) -> Array:
    """Whether the mean began on an outlier, when there was no unit yet to clip it by."""
    size = scale.size_of(jnp.where(jnp.isnan(x), 0, x))
    return (size > 0) & (scale.size_of(state.mean) / OUTLIER_UNITS > size)


def _without_false_start(state: TrackerState, x: Array) -> TrackerState:
    is_false = lax.cond(state.seen.max() <= 2, lambda: _is_false_start(state, x), lambda: False)
    names = "mean", "mean_rest", "seen", "sizes"
    cleared: Any = {name: jnp.where(is_false, 0, getattr(state, name)) for name in names}
    if state.contest is not None:
        cleared["contest"] = jax.tree.map(lambda leaf: jnp.where(is_false, 0, leaf), state.contest)
    return state._replace(**cleared)
