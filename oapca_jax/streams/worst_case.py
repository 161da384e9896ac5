"""A stream that is optimised to give a learner high adaptive regret."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.derivatives import unless_refused
from oapca_jax.core.learner import Learner, dimension_of, problem_of, require_learner
from oapca_jax.core.problem import Problem
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.learners.parts.weighted import variance_along
from oapca_jax.problems import PCA, Experts, Simplex, Sphere
from oapca_jax.regret.measure import worst_interval
from oapca_jax.streams import adversaries, synthetic
from oapca_jax.streams.moves import allowed, mutated, random_stream

LEARNING_RATE = 0.1
# The starts are often symmetric, and so stationary. This much noise moves them off.
JITTER = 0.03
# How many streams go on to each stage, and the share of the steps that each of them takes there.
STAGES = ((8, 0.15), (3, 0.35), (1, 1.0))
# A random start misleads the learner for this share of the rounds, and then changes.
CHANGES = (0.0, 0.1, 0.15, 0.3)
SEARCH_TRIALS, INTERVALS = 4, 2000


class Attempt(NamedTuple):
    """A stream, and its regret on the rounds from `start` to `stop`."""

    regret: float
    xs: np.ndarray
    start: int
    stop: int


def worst_case(
    key: Array,
    learner: Learner[Any],
    n: int,
    rounds: int,
    *,
    steps: int = 400,
    matrices: bool | None = None,
) -> Array:
    """A stream within the problem's assumptions, optimised for high adaptive regret.

    The result is a local maximum: it can refute a bound, and never prove one. The search has three
    stages.

    1. It measures the built-in streams and adversaries and four random streams. The result is never
       milder than these.
    2. It climbs from eight of them by projected Adam, then from the best three, then from the best.
       A row whose gradient is not finite stays where it is, and a learner with no gradient skips
       this stage.
    3. It changes random stretches of the stream, and keeps each change that helps.

    Args:
        key: The same key gives the same stream.
        learner: Any learner of the paper's four problems.
        n: The dimension.
        rounds: The length.
        steps: The effort. It costs about 3 gradients and 5 runs a step.
        matrices: Whether to play covariances, and not rows. None does if the problem takes them.

    Returns:
        The stream, in shape (rounds, n), or (rounds, n, n) for covariances.

    >>> learner = oa.SubsetOfExperts(1, 1.0, 0.01)
    >>> hard = oa.data.worst_case(jax.random.key(0), learner, n=2, rounds=20, steps=5)
    >>> hard.shape, oa.verify(learner, hard).regret > 4
    ((20, 2), True)
    """
    problem = problem_of(require_learner(learner))
    n, rounds = checks.whole_number("n", n, 2), checks.whole_number("rounds", rounds)
    steps = checks.whole_number("steps", steps)
    if not isinstance(problem, PCA | Experts | Sphere | Simplex):
        raise InputError(f"worst_case knows the paper's four problems, and not {problem}")
    if any(map(checks.is_traced, jax.tree.leaves((key, learner)))):
        raise InputError("worst_case searches on the host: call it outside jit and vmap")
    shape = (n, n) if (problem.takes_matrices if matrices is None else matrices) else (n,)
    dimension_of(learner, shape)

    rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,), np.uint32)))
    starts = [_measured(learner, xs) for xs in _starts(key, rng, learner, (rounds, *shape))]
    best = max(starts, key=_regret)
    if best.regret == -np.inf:
        raise InputError(f"{learner} has losses that are not finite: try testing.check_learner")

    if unless_refused(lambda: _climbed(learner, best, rng, 1)):
        for count, share in STAGES:
            chosen = sorted(starts, key=_regret, reverse=True)[:count]
            starts = [_climbed(learner, one, rng, max(round(share * steps), 1)) for one in chosen]
            best = max([best, *starts], key=_regret)
    return jnp.asarray(_searched(learner, best, rng, SEARCH_TRIALS * steps).xs, float)


def _starts(
    key: Array, rng: np.random.Generator, learner: Learner[Any], shape: tuple[int, ...]
) -> Iterator[np.ndarray]:
    (rounds, n), problem, example = shape[:2], problem_of(learner), jnp.zeros(shape[1:])
    made = [
        *(synthetic.switching(key, problem, n, rounds, segments) for segments in (2, 4)),
        synthetic.rotating(key, problem, n, rounds),
        synthetic.against_the_leader(key, problem, n, rounds),
        adversaries.play(learner, adversaries.greedy_adversary, example, rounds, key)[2],
        adversaries.play(learner, adversaries.patient_adversary, example, rounds, key)[2],
        *(random_stream(rng, problem, shape, round(share * rounds)) for share in CHANGES),
    ]
    for xs in map(np.asarray, made):
        xs = xs[:, :, None] * xs[:, None, :] if xs.ndim < len(shape) else xs
        if xs.shape == shape and np.isfinite(xs).all():
            yield allowed(problem, xs)


def _climbed(
    learner: Learner[Any], first: Attempt, rng: np.random.Generator, steps: int
) -> Attempt:
    """Projected Adam. The best action is held for each gradient, which is exact (Danskin)."""
    import optax  # Slow to load.

    problem, best, start = problem_of(learner), first, first.start
    xs = allowed(problem, first.xs + JITTER * rng.normal(size=first.xs.shape))
    state = optax.scale_by_adam().init(jnp.asarray(xs, float))
    for rate in LEARNING_RATE * np.linspace(1, 0, steps, endpoint=False):
        # Later rows cannot lower the regret, so the interval may as well run to the end.
        action = problem.best_fixed(xs[start:]).action
        direction, state, excess = _ascent(learner, xs, action.astype(float), start, state)
        best = max(best, found := _on_best_interval(xs, np.asarray(excess)), key=_regret)
        start = found.start
        xs = allowed(problem, xs + rate * np.asarray(direction))
    return max(best, _measured(learner, best.xs), key=_regret)


@compiled
def _ascent(learner: Learner[Any], xs: Any, action: Any, start: int, state: Any) -> Any:
    import optax

    def regret(xs: Array) -> tuple[Array, Array]:
        excess = _losses(learner, xs) - _paid_by(problem_of(learner), action, xs)
        return jnp.sum(excess, where=jnp.arange(len(xs)) >= start), excess

    slope, excess = jax.grad(regret, has_aux=True)(xs)
    # A user's `eigh` has no derivative while it ties, which often spoils only the first rows.
    slope = jnp.clip(jnp.nan_to_num(slope), -len(xs), len(xs))
    return *optax.scale_by_adam().update(slope, state), excess


def _searched(
    learner: Learner[Any], best: Attempt, rng: np.random.Generator, trials: int
) -> Attempt:
    """Keep each random change that raises the regret. This needs no derivative."""
    problem = problem_of(learner)
    for _ in range(trials):
        xs = mutated(rng, problem, best.xs)
        action = problem.best_fixed(xs[best.start : best.stop]).action.astype(float)
        excess = np.asarray(_losses(learner, xs)) - np.asarray(_paid_by(problem, action, xs))
        best = max(best, _on_best_interval(xs, excess), key=_regret)
    return best


@compiled
def _losses(learner: Learner[Any], xs: ArrayLike) -> Array:
    return run(learner, xs)[1].loss


@jax.jit
def _paid_by(problem: Problem, action: Array, xs: Array) -> Array:
    """A fixed action's loss in each round."""
    if isinstance(problem, PCA):
        return jnp.sum((xs - xs @ action.T @ action) ** 2, axis=1)
    if isinstance(problem, Experts):
        return xs @ action
    return jax.vmap(variance_along, (None, 0))(action, xs)


def _on_best_interval(xs: np.ndarray, excess: np.ndarray) -> Attempt:
    """The interval on which the learner lost most to one action, given each round's excess."""
    if not np.isfinite(excess).all():
        return Attempt(-np.inf, xs, 0, len(xs))
    sums = np.concatenate([[0], np.cumsum(excess, dtype=np.float64)])
    stop = int(np.argmax(sums[1:] - np.minimum.accumulate(sums[:-1]))) + 1
    start = int(np.argmin(sums[:stop]))
    return Attempt(sums[stop] - sums[start], xs, start, stop)


def _measured(learner: Learner[Any], xs: np.ndarray) -> Attempt:
    losses = np.asarray(_losses(learner, xs), np.float64)
    if not np.isfinite(losses).all():
        return Attempt(-np.inf, xs, 0, len(xs))
    worst = worst_interval(problem_of(learner).on(xs), losses, INTERVALS)
    return Attempt(worst.value, xs, worst.start, worst.stop)


def _regret(attempt: Attempt) -> float:
    return attempt.regret
