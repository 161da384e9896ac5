"""Opponents that choose each observation from the learner's state, inside the scan."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from oapca_jax.core import checks, guards
from oapca_jax.core.compiling import compiled
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, State, defines, problem_of
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor
from oapca_jax.learners.parts.subspace import has_components
from oapca_jax.learners.parts.weighted import costliest_variance

Adversary: TypeAlias = Callable[[Any, Any, Array, Array], Array]
"""`adversary(learner, state, previous, key)` returns an observation shaped like `previous`."""

# The patient adversary moves on when an observation costs the learner less than this.
LEARNED_LOSS = 1e-3


def play(
    learner: Learner[State], adversary: Adversary, example: ArrayLike, rounds: int, key: Array
) -> tuple[State, Info, Array]:
    """Let an adversary make a stream, by choosing each observation from the learner's state.

    Args:
        learner: Any learner.
        adversary: A function of `(learner, state, previous, key)` that returns the next
            observation, in the shape of the `previous` one. It is compiled, and has a new key in
            each round.
        example: The first `previous`, in shape (n,) or (n, n). It sets the shape and the dtype.
        rounds: The length of the stream.
        key: For the adversary's random choices.

    Returns:
        The last state and the trace, as from `run`, and the stream, in shape (rounds, n) or
        (rounds, n, n).

    >>> def hit_the_favourite(learner, state, previous, key):
    ...     return jax.nn.one_hot(jnp.argmax(learner.weights(state)), len(previous))
    >>> learner, key = oa.SubsetOfExperts(2, 1.0, 0.01), jax.random.key(0)
    >>> state, trace, xs = oa.data.play(learner, hit_the_favourite, jnp.zeros(5), 40, key)
    >>> xs.shape, trace.loss.shape
    ((40, 5), (40,))
    """
    rounds = checks.whole_number("rounds", rounds)
    return _play(learner, adversary, checks.as_floats("example", example), rounds, key)


@functools.partial(compiled, static_argnames=("adversary", "rounds"), options={})
def _play(
    learner: Learner[State], adversary: Adversary, example: Array, rounds: int, key: Array
) -> tuple[State, Info, Array]:
    def one_round(carry: tuple[State, Array], key: Array) -> tuple[Any, tuple[Info, Array]]:
        state, previous = carry
        x = jnp.asarray(adversary(learner, state, previous, key), example.dtype)
        if x.shape != example.shape:
            raise InputError(f"adversary must return shape {example.shape}, got {x.shape}")
        state, info = learner.step(state, x)
        return (state, x), (info, x)

    start = learner.init(example), example
    (state, _), (trace, xs) = lax.scan(one_round, start, jax.random.split(key, rounds))
    return state, trace, xs


def greedy_adversary(learner: Any, state: Any, previous: Array, key: Array) -> Array:
    """Play what costs the learner most, among observations that cost some action nothing.

    Pass it to `play`. The result has the shape of `previous`, which is (n,) or (n, n).

    >>> learner, key = oa.SubsetOfExperts(1, 1.0, 0.01), jax.random.key(0)
    >>> xs = oa.data.play(learner, oa.data.greedy_adversary, jnp.zeros(2), 40, key)[2]
    >>> print(xs.sum(axis=0))  # it hits both experts equally often
    [20. 20.]
    """
    if (own := learner.costliest(state, previous, key)) is not None:
        return own
    problem, n = problem_of(learner), len(previous)
    if has_components(learner):
        held = guards.components(learner, state, problem.unpaid(n), n)
        guess = jax.random.normal(key, (n,), previous.dtype)
        return factor.orthonormalise(jnp.vstack([held, guess]))[0][-1]

    axes, weights = _exposure(learner, state, previous)
    if problem.is_diagonal and not problem.takes_matrices:
        return jnp.zeros_like(previous).at[lax.top_k(weights, problem.unpaid(n))[1]].set(1)
    return costliest_variance(axes, weights, previous)


def _exposure(learner: Any, state: Any, like: Array) -> tuple[Array, Array]:
    """Orthonormal axes, and numbers that rise with what each would cost the learner."""
    axes = jnp.eye(len(like), dtype=like.dtype)

    def cost(u: Array) -> Array:
        return learner.step(state, u if like.ndim == 1 else jnp.outer(u, u))[1].loss

    if problem_of(learner).is_diagonal:
        return axes, learner.weights(state) if defines(learner, "weights") else lax.map(cost, axes)
    # The loss is a quadratic form, so its values on sums of two axes give its matrix.
    pairs = lax.map(lambda u: lax.map(cost, (u[None, :] + axes) / 2), axes)
    own = jnp.diagonal(pairs)
    values, vectors = factor.eigh(2 * pairs - (own[:, None] + own[None, :]) / 2)
    return vectors, values


def patient_adversary(learner: Any, state: Any, previous: Array, key: Array) -> Array:
    """Repeat an observation until the learner has adapted to it, then choose greedily.

    Pass it to `play`. It moves on when `previous` costs less than 1e-3. The result has the shape of
    `previous`, which is (n,) or (n, n).

    >>> learner, key = oa.SubsetOfExperts(1, 3.0, 1e-4), jax.random.key(0)
    >>> xs = oa.data.play(learner, oa.data.patient_adversary, jnp.zeros(2), 6, key)[2]
    >>> print(xs.argmax(axis=1))  # the expert that is hit in each round
    [0 0 0 1 1 1]
    """
    is_learned = learner.step(state, previous)[1].loss < LEARNED_LOSS
    return jnp.where(is_learned, greedy_adversary(learner, state, previous, key), previous)
