"""A learner's numbers, chosen by gradient to minimise its total loss on a stream."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.derivatives import unless_refused
from oapca_jax.core.learner import Learner, dimension_of, require_learner
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.studies.metrics.rounds import played_rows
from oapca_jax.studies.search_space import Number, learner_at, numbers_of, point_of

Tuned = TypeVar("Tuned", bound=Learner[Any])

# All of these are distances along the axes of `Number`, where 1 is about a factor of e.
LEARNING_RATE, DIFFERENCE = 0.3, 1e-2
FAR, NEAR = (8.0, 4.0, 2.0, 1.0, 0.5), (0.25, 0.06, 0.015, 0.004)
# Differences and the search take runs in proportion to the numbers, so they stop at this many.
FEW = 64


def tune(
    learner: Tuned,
    xs: ArrayLike,
    optimizer: Any = None,
    *,
    steps: int = 100,
    fields: Sequence[str] | None = None,
) -> Tuned:
    """Choose a learner's floats, by gradient descent, to minimise its total loss on a stream.

    Each number stays in the range of its field: it moves by its logit, or by the logarithm of its
    distance from the range's one end. One with no range may take any value. Where the learner has
    no gradient, or one that is 0, not finite or at odds with its losses, central differences stand
    in, for up to 64 numbers. Numbers at which it would skip other rows than it does at the start
    are passed over, with a warning.

    Args:
        learner: Any learner. Its numbers are the start.
        xs: The stream, in shape (T, n) or (T, n, n).
        optimizer: An optax optimiser, L-BFGS included. None takes Adam, with a search along each
            axis before it, to leave a plateau, and a closer one after it.
        steps: The optimiser's steps.
        fields: The numbers to tune, such as `["eta"]`, or `["learner.eta"]` inside a `Tracker`.
            None takes every field of floats, except one that is off: still at a default of 0 that
            is the lower end of its range, as `AdaptivePCA.floor` is.

    Returns:
        The best learner found, or the one given if none was better. A better one may exist. It is
        fitted to `xs`, so judge it on other rows.

    >>> poor, xs = oa.SubsetOfExperts(1, 0.01, 0.5), np.repeat(np.eye(2), 20, axis=0)
    >>> tuned = oa.tune(poor, xs, steps=5)
    >>> print(oa.run(tuned, xs)[1].loss.sum() < oa.run(poor, xs)[1].loss.sum() / 4)
    True
    """
    import optax  # Slow to load.

    stream, steps = checks.as_stream(xs), checks.whole_number("steps", steps)
    if any(map(checks.is_traced, jax.tree.leaves((require_learner(learner), stream)))):
        raise InputError("tune compares runs on the host: call it outside jit, vmap and grad")
    if not (optimizer is None or isinstance(optimizer, optax.GradientTransformation)):
        raise InputError(f"optimizer must be one such as optax.adam(0.1), got {optimizer!r}")
    search = _Search(learner, numbers := numbers_of(learner, fields), jnp.asarray(stream))

    if optimizer is None:
        search.along_axes(FAR)
        search.descend(optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps)), steps)
        search.along_axes(NEAR)
    else:
        search.descend(optimizer, steps)

    if search.has_strayed:
        warnings.warn(
            f"{type(learner).__name__} paid for different rows at some of the numbers tried. A "
            "skipped row costs nothing, so those losses are not comparable, and were left out. "
            "Name other numbers with fields=, or sweep these with the metric clean_loss",
            stacklevel=2,
        )
    # A number can round onto an open end of its range, and the learner then refuses it.
    for _, point in reversed(search.records[1:]):
        with contextlib.suppress(InputError):
            found: Any = learner_at(learner, numbers, point)
            if search.exact_total(found) < search.given:
                return found
            break
    if math.isinf(search.given):
        raise InputError(f"no loss of {learner} on xs was finite: scale xs, or start elsewhere")
    return learner


class _Search:
    """The points that were tried, of which it remembers each that was the best so far."""

    def __init__(self, learner: Learner[Any], numbers: tuple[Number, ...], xs: Array) -> None:
        self.numbers, self.learner, self.xs = numbers, learner, xs
        dimension_of(learner, xs.shape[1:])  # Out here its numbers are not yet traced.
        self.played, self.has_strayed = _played(learner, xs)[1], False
        self.given = self.exact_total(learner)
        first = point_of(learner, numbers)
        try:
            jax.eval_shape(lambda point: learner_at(learner, numbers, point), first)
            self.is_traceable = True
        except TypeError:  # The learner's own `__post_init__` needs the values.
            self.is_traceable = False
        total = float(self.total(first))
        self.records = [(total if math.isfinite(total) else math.inf, first)]

    @property
    def best(self) -> Array:
        return self.records[-1][1]

    def total(self, point: Array) -> Any:
        if self.is_traceable:
            return self._on_the_same_rows(*_total(point, self.numbers, self.learner, self.xs))
        with contextlib.suppress(ValueError):
            return self.exact_total(learner_at(self.learner, self.numbers, point))
        return math.inf

    def exact_total(self, learner: Learner[Any]) -> float:
        losses, played = jax.device_get(_played(learner, self.xs))
        total = float(self._on_the_same_rows(np.sum(losses, dtype=np.float64), played))
        return total if math.isfinite(total) else math.inf

    def _on_the_same_rows(self, total: Any, played: Any) -> Any:
        if checks.is_traced(played):  # In a line search.
            return jnp.where((played == self.played).all(), total, math.inf)
        self.has_strayed |= not (is_same := np.array_equal(played, self.played))
        return total if is_same else math.inf

    def gradient(self, point: Array) -> Array:
        return _gradient(point, self.numbers, self.learner, self.xs)

    def differences(self, point: Array) -> Array:
        moves = DIFFERENCE * np.eye(len(point), dtype=point.dtype)
        rises = jnp.array([self.total(point + move) - self.total(point - move) for move in moves])
        return jnp.where(jnp.isfinite(rises), rises / (2 * DIFFERENCE), 0)

    def tried(self, point: Array) -> float:
        total = float(self.total(point))
        if -math.inf < total < self.records[-1][0]:
            self.records.append((total, point))
        return total

    def along_axes(self, distances: tuple[float, ...]) -> None:
        """Try steps of each length along each axis, until none helps."""
        size = len(self.best)
        axes = np.eye(size if size <= FEW else 0, size, dtype=self.best.dtype)
        for _ in range(len(distances)):
            before = len(self.records)
            for axis in axes:
                centre = self.best
                for distance, sign in itertools.product(distances, (1, -1)):
                    self.tried(centre + sign * distance * axis)
            if len(self.records) == before:
                return

    def descend(self, optimizer: Any, steps: int) -> None:
        import optax

        optimizer, point = optax.with_extra_args_support(optimizer), self.best
        is_exact = self._has_gradient(point)
        slope_of = self.gradient if is_exact else self.differences
        if not is_exact and len(point) > FEW:
            raise InputError(
                f"{type(self.learner).__name__} has no finite gradient, and {len(point)} numbers "
                f"are too many for differences: name at most {FEW} with fields="
            )

        def for_line_search(point: Array) -> Any:
            fixed = lax.stop_gradient(point)
            return self.total(fixed) + slope_of(fixed) @ (point - fixed)

        update = jax.jit(functools.partial(optimizer.update, value_fn=for_line_search))
        state = optimizer.init(point)
        for _ in range(steps):
            if not math.isfinite(total := self.tried(point)):
                point = (jnp.nan_to_num(point) + self.best) / 2
                continue
            slope = slope_of(point)
            if is_exact and not _is_usable(slope) and len(point) <= FEW:
                slope = self.differences(point)
            change, state = update(slope, state, point, value=point.dtype.type(total), grad=slope)
            point += change
        self.tried(point)

    def _has_gradient(self, point: Array) -> bool:
        slope = unless_refused(lambda: self.gradient(point)) if self.is_traceable else None
        if slope is None or not _is_usable(slope):
            return False
        # A user's `eigh` can give a finite but wrong gradient, where eigenvalues nearly tie.
        move = DIFFERENCE * slope / jnp.linalg.norm(slope)
        rise = self.total(point + move) - self.total(point - move)
        return len(point) > FEW or bool(abs(rise - 2 * slope @ move) < abs(rise) / 2)


@compiled
def _played(learner: Learner[Any], xs: Array) -> tuple[Array, Array]:
    trace = run(learner, xs)[1]
    return trace.loss, played_rows(learner, xs, trace)


@functools.partial(compiled, static_argnames=["numbers"])
def _total(
    point: Array, numbers: tuple[Number, ...], learner: Learner[Any], xs: Array
) -> tuple[Array, Array]:
    """The total loss, and which rows it was paid for."""
    losses, played = _played(learner_at(learner, numbers, point), xs)
    return losses.sum().astype(point.dtype), played


@functools.partial(compiled, static_argnames=["numbers"])
def _gradient(point: Array, numbers: tuple[Number, ...], *context: Any) -> Array:
    return jax.grad(_total, has_aux=True)(point, numbers, *context)[0]


def _is_usable(slope: Array) -> bool:
    """A learner that chooses by `argmax` has a gradient of 0, which says nothing."""
    return bool(np.isfinite(slope).all() and np.any(slope))
