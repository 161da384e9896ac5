"""Streams that are pure functions of a key, and that meet the theorems' assumptions.

Where a function takes a learner, that only names the problem, which may stand in its place.
With `truth=True`, a function returns `(xs, bases)`: the same stream, and for each round the
directions that it favours, as orthonormal rows. `bases` has shape (rounds, rank, n).
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor
from oapca_jax.problems import PCA, Experts, Problem, Simplex, Sphere

# The safe asset's loading, as a fraction of the others'. Were it zero, weights would fade only
# polynomially, and even a learner with no fixed share would recover at once.
SAFE_LOADING = 0.4


def toy(
    key: Array,
    n: int = 20,
    rank: int = 2,
    segments: int = 3,
    length: int = 200,
    noise: float | Array = 0.0,
    *,
    truth: bool = False,
) -> Any:
    """The paper's toy: `segments` runs of `length` Gaussian rows, each in a random subspace.

    Args:
        key: The same key gives the same stream.
        n: The length of a row.
        rank: The dimension of each subspace. Its variances are drawn from [0.5, 1].
        segments: The number of subspaces.
        length: The number of rows in each.
        noise: The standard deviation added to every entry. Rows longer than 1 are then scaled to 1.
        truth: Also return each round's subspace, as orthonormal rows.

    Returns:
        The stream `xs`, in shape (T, n) for T = segments·length. With `truth`, the pair
        `(xs, bases)`, where `bases` has shape (T, rank, n).

    >>> xs = oa.data.toy(jax.random.key(0))
    >>> print(xs.shape, np.linalg.matrix_rank(xs[:200]), np.linalg.matrix_rank(xs))
    (600, 20) 2 6
    """
    shape = checks.whole_number("segments", segments), checks.whole_number("length", length)
    checks.subset_size("rank", rank, checks.whole_number("n", n, 2))
    checks.number("noise", noise, lambda sd: (sd >= 0) & (sd < math.inf), "finite and >= 0")
    return _toy(key, n, rank, shape, noise, bool(truth))


@functools.partial(jax.jit, static_argnames=("n", "rank", "shape", "truth"))
@full_precision
def _toy(
    key: Array, n: int, rank: int, shape: tuple[int, int], noise: float | Array, truth: bool
) -> Any:
    segments = shape[0]
    plane_key, variance_key, row_key, noise_key = jax.random.split(key, 4)
    planes = jax.vmap(factor.orthonormalise)(jax.random.normal(plane_key, (segments, rank, n)))[0]
    variances = jax.random.uniform(variance_key, (segments, 1, rank), minval=0.5)
    rows = (jnp.sqrt(variances) * jax.random.normal(row_key, (*shape, rank))) @ planes
    rows = (rows + noise * jax.random.normal(noise_key, rows.shape)).reshape(-1, n)
    xs = rows / jnp.maximum(jnp.linalg.norm(rows, axis=1, keepdims=True), 1)
    return (xs, jnp.repeat(planes, shape[1], axis=0)) if truth else xs


def switching(
    key: Array,
    learner: Learner[Any] | Problem,
    n: int,
    rounds: int,
    segments: int = 4,
    *,
    truth: bool = False,
) -> Any:
    """A stream whose best action changes abruptly, at equal spacing.

    Args:
        key: The same key gives the same stream.
        learner: Any of the four problems, or a learner that names one.
        n: The dimension.
        rounds: The length of the stream.
        segments: The number of stretches between the changes.
        truth: Also return the directions that each round favours, as orthonormal rows.

    Returns:
        The stream `xs`, in shape (rounds, n), or (rounds, n, n) on the sphere. With `truth`, the
        pair `(xs, bases)`, where `bases` has shape (rounds, k, n). On the sphere and the simplex,
        k is 1.

    >>> problem = oa.problems.PCA(2)
    >>> xs = oa.data.switching(jax.random.key(0), problem, n=5, rounds=40, segments=2)
    >>> xs.shape, oa.switching_regret(problem, xs, np.ones(40), switches=1).changes
    ((40, 5), (20,))
    """
    checks.whole_number("segments", segments)
    position = jnp.floor(_progress(rounds) * segments)
    return _following(key, problem_of(learner), n, position, bool(truth))


def rotating(
    key: Array,
    learner: Learner[Any] | Problem,
    n: int,
    rounds: int,
    turns: float = 3.0,
    *,
    truth: bool = False,
) -> Any:
    """A stream whose best action moves steadily, through `turns` right angles in all.

    The other arguments and the shapes are those of `switching`.

    >>> key, problem = jax.random.key(0), oa.problems.PCA(1)
    >>> xs, bases = oa.data.rotating(key, problem, n=3, rounds=90, turns=1.0, truth=True)
    >>> sine = oa.subspace_distance(bases[0], bases[30])
    >>> print(xs.shape, f"{np.degrees(np.arcsin(sine)):.0f} degrees")
    (90, 3) 30 degrees
    """
    return _following(key, problem_of(learner), n, _progress(rounds) * turns, bool(truth))


def against_the_leader(key: Array, learner: Learner[Any] | Problem, n: int, rounds: int) -> Array:
    """A stream on which following the leader has adaptive regret linear in the rounds.

    Its four arguments are as in `switching`. The shape is (rounds, n).

    >>> leader = oa.FollowTheLeader(1)
    >>> xs = oa.data.against_the_leader(jax.random.key(0), leader, n=3, rounds=100)
    >>> oa.static_regret(leader, xs, oa.run(leader, xs)[1].loss) > 45
    True
    """
    problem, t = problem_of(learner), jnp.arange(checks.whole_number("rounds", rounds))
    if isinstance(problem, Simplex):
        # The loss is curved, so no quick cycle misleads the leader. Ever longer switches do.
        return _following(key, problem, n, jnp.floor(jnp.log2(t + 1.0)) % 2)
    # Of k + 1 axes the leader pays for the one hit least, and that one is always hit next.
    problem.check_dimension(n)
    cycle = problem.unpaid(n) + 1
    hits = (
        jax.nn.one_hot(t % cycle, n, dtype=float) * jnp.minimum((t + 1.0) / (cycle + 1), 1)[:, None]
    )
    return hits if isinstance(problem, Experts) else _turned(key, jnp.sqrt(hits))


def unpredictable(key: Array, problem: Learner[Any] | Problem, n: int, rounds: int) -> Array:
    """The stream of the lower bound: each row is one of m = min(n, 2k) directions, at random.

    The directions are orthonormal, and for experts they are axes. Whatever a learner does, its
    expected static regret is at least E[the sum of the k largest counts] − k·rounds/m. On the
    sphere k is n − 1. docs/theory/proofs.md has the proof, which does not cover the simplex.

    A learner may stand in for its `problem`. The stream has shape (rounds, n).

    >>> xs = oa.data.unpredictable(jax.random.key(0), oa.problems.PCA(2), n=10, rounds=100)
    >>> xs.shape, len(np.unique(xs, axis=0))
    ((100, 10), 4)
    """
    problem, n = problem_of(problem), checks.whole_number("n", n, 2)
    if not isinstance(problem, PCA | Experts | Sphere):
        raise InputError(
            f"unpredictable has no stream for {problem}: its lower bound is for PCA, experts and "
            "the sphere, whose losses are linear in the mean action"
        )
    problem.check_dimension(n)
    m, (direction_key, row_key) = min(n, 2 * problem.unpaid(n)), jax.random.split(key)
    if isinstance(problem, Experts):
        directions = jax.nn.one_hot(jax.random.permutation(direction_key, n)[:m], n, dtype=float)
    else:
        directions = factor.orthonormalise(jax.random.normal(direction_key, (m, n)))[0]
    return directions[jax.random.randint(row_key, (checks.whole_number("rounds", rounds),), 0, m)]


def _progress(rounds: int) -> Array:
    return (jnp.arange(checks.whole_number("rounds", rounds), dtype=float) + 0.5) / rounds


@functools.partial(jax.jit, static_argnames=("n", "truth"))
@full_precision
def _following(key: Array, problem: Problem, n: int, position: Array, truth: bool = False) -> Any:
    """A stream that favours k axes, which move on by one place for each unit of `position`."""
    problem.check_dimension(checks.whole_number("n", n, 2))
    k = 1 if problem.takes_matrices else problem.unpaid(n)
    turn_key, row_key = jax.random.split(key)
    place, angle = jnp.floor(position).astype(int), (position % 1 * jnp.pi / 2)[:, None]
    axes = jax.nn.one_hot((place[:, None] + jnp.arange(k + 1)[None, :]) % n, n, dtype=float)
    focus = axes[:, :k].at[:, 0].set(jnp.cos(angle) * axes[:, 0] + jnp.sin(angle) * axes[:, k])
    emphasis = jnp.sum(focus**2, axis=1)

    if isinstance(problem, PCA):
        rows = jnp.einsum("tk,tkn->tn", jax.random.normal(row_key, (len(position), k)), focus)
        xs = _turned(turn_key, rows / jnp.linalg.norm(rows, axis=1, keepdims=True))
    elif isinstance(problem, Experts):
        xs = jax.random.bernoulli(row_key, 0.02 + 0.9 * emphasis).astype(float)
    elif isinstance(problem, Sphere):
        quiet = _turned(turn_key, focus[:, 0])
        xs = jnp.eye(n)[None] - quiet[:, :, None] * quiet[:, None, :]
    else:
        market = jax.random.uniform(row_key, (len(position), 1), minval=0.9)
        xs = market * (1 - (1 - SAFE_LOADING) * emphasis) / math.sqrt(n - 1 + SAFE_LOADING)
    if not truth:
        return xs
    return xs, _turned(turn_key, focus) if isinstance(problem, PCA | Sphere) else focus


@jax.jit
@full_precision
def _turned(key: Array, rows: Array) -> Array:
    return rows @ factor.orthonormalise(jax.random.normal(key, 2 * rows.shape[-1:]))[0]
