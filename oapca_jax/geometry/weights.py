"""Exponentiate, share, cap: the update behind all four of the paper's algorithms.

Weights are kept as logarithms, since without sharing they fall without limit. They are scaled to
sum to d = n − k, which puts the cap at 1. An array may list fewer than n of them; the others then
equal its largest.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from oapca_jax.core import checks
from oapca_jax.errors import InputError

# A weight that passes the cap by fewer roundings than this only touches it.
CAP_ROUNDINGS = 16


def normalise(log_weights: Float[Array, " p"], n: int, d: int) -> Float[Array, " p"]:
    """Scale the weights to sum to d: after w ← w·exp(−η·ℓ), this completes the first step."""
    relative = log_weights - log_weights.max()
    if len(log_weights) == n:
        return relative - jnp.log(jnp.exp(relative).sum() / d)
    # A sum near n would hide k in its rounding. The deficits from 1 keep it.
    return relative + (math.log1p((d - n) / n) - jnp.log1p(jnp.expm1(relative).sum() / n))


def fixed_share(
    log_weights: Float[Array, " p"], alpha: Array, n: int, d: int
) -> Float[Array, " p"]:
    """Mix with the uniform weights: w ← α·d/n + (1 − α)·w.

    No weight falls below α·d/n, so a learner can return to an expert it had written off
    (Herbster & Warmuth, 1998).
    """
    return _log_mix(log_weights, alpha, math.log(d / n))


def log_cap(log_weights: Float[Array, " p"], k: int, *, ascending: bool) -> Float[Array, " p"]:
    """Project weights that sum to n − k onto those that are at most 1 (Algorithm 3).

    The result is min(1, c·w). With Sⱼ the sum of the j smallest weights, c is the largest
    (j − k)/Sⱼ over j > k, so no loop is needed.
    """
    return _capped(log_weights, k, ascending)


def _raised(log_weights: Float[Array, " p"], k: int, ascending: bool) -> tuple[Array, Array]:
    """The logarithms of c·w, and of c."""
    ordered = log_weights if ascending else jnp.sort(log_weights)
    # Relative to the (k + 1)th weight no sum underflows, and a sum that would overflow cannot win.
    pivot = ordered[k]
    relative = jnp.exp(jnp.minimum(ordered - pivot, _safe_exponent(ordered)))
    excess = np.arange(1, len(ordered) - k + 1, dtype=ordered.dtype)
    log_ratio = jnp.log(jnp.max(excess / jnp.cumsum(relative)[k:]))
    # ln c is log_ratio − pivot, but after a huge step that difference would round the ratio away.
    raised = log_weights - pivot + log_ratio
    return jnp.where(log_ratio > pivot, raised, log_weights), log_ratio - pivot


def share_and_cap(
    log_weights: Float[Array, " p"], alpha: Array, n: int, d: int, *, ascending: bool = False
) -> Float[Array, " p"]:
    """Finish a round whose losses are already in the exponents: normalise, share, cap."""
    shared = fixed_share(normalise(log_weights, n, d), alpha, n, d)
    # Weights that sum to 1 are under the cap already.
    return shared if d == 1 else log_cap(shared, n - d, ascending=ascending)


def share_and_cap_slopes(alpha: Array, floor: Array, n: int, d: int) -> Partial:
    """The slopes of `share_and_cap` and `at_least` at ascending weights, with their sums held."""
    return Partial(functools.partial(_slopes, n, d), alpha, floor)


def _slopes(n: int, d: int, alpha: Array, floor: Array, log_weights: Array) -> Array:
    normalised = normalise(log_weights, n, d)
    shared = fixed_share(normalised, alpha, n, d)
    raised, log_c = (shared, 0 * alpha) if d == 1 else _raised(shared, n - d, ascending=True)
    is_held = (_is_positive(log_c) & _is_positive(raised)) | (raised < jnp.log(floor))
    return jnp.where(is_held, 0, (1 - alpha) * jnp.exp(normalised - shared))


@jax.custom_jvp
def at_least(log_weights: Float[Array, " p"], floor: Array) -> Float[Array, " p"]:
    """Raise the weights to a floor, which may be 0."""
    return jnp.maximum(log_weights, jnp.log(floor))


@at_least.defjvp
def _at_least_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (log_weights, floor), (d_log_weights, d_floor) = primals, tangents
    d_raised = d_floor / jnp.where(floor > 0, floor, 1)
    return at_least(*primals), jnp.where(log_weights < jnp.log(floor), d_raised, d_log_weights)


def cap(w: ArrayLike, d: int) -> Float[Array, " n"]:
    """Project weights, in relative entropy, onto the probability vectors that are at most 1/d.

    This is Algorithm 3 of the paper. It lowers the largest weights to 1/d, and raises the rest in
    proportion. The result has shape (n,).

    Args:
        w: Non-negative weights of shape (n,), of which at least d are positive.
        d: A whole number from 1 to n − 1. The learners use n − k.

    >>> print(oa.cap([0.7, 0.2, 0.1], d=2).round(3))
    [0.5   0.333 0.167]
    """
    weights = as_weights(w, d)
    if not checks.is_traced(w):
        checks.number("w", w, lambda w: (w >= 0) & (w < np.inf), "finite and non-negative")
        if (positive := np.count_nonzero(np.asarray(w))) < d:
            raise InputError(f"w needs at least d = {d} positive weights, got {positive}")
    n = len(weights)
    return jnp.exp(log_cap(normalise(jnp.log(weights), n, d), n - d, ascending=False)) / d


def as_weights(w: ArrayLike, d: int) -> Float[Array, " n"]:
    """Check the arguments that Algorithms 2 and 3 have in common."""
    weights = checks.as_floats("w", w)
    if weights.ndim != 1:
        raise InputError(f"w must be a vector, got shape {weights.shape}")
    checks.subset_size("d", d, len(weights))
    return weights


def _safe_exponent(like: Array) -> float:
    """An exponent so large that its power dwarfs any count, and whose square is still finite."""
    return math.log(jnp.finfo(like.dtype).max) / 2


@jax.custom_jvp
def _log_mix(log_weights: Array, alpha: Array, log_uniform: float) -> Array:
    return jnp.logaddexp(jnp.log(alpha) + log_uniform, jnp.log1p(-alpha) + log_weights)


@_log_mix.defjvp
def _log_mix_jvp(
    primals: tuple[Array, Array, float], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    # The chain rule through ln α gives 0·∞ at α = 0, where the mixture itself is smooth.
    (log_weights, alpha, log_uniform), (d_log_weights, d_alpha, _) = primals, tangents
    mixed = _log_mix(*primals)
    own = jnp.exp(log_weights - mixed)
    uniform = jnp.exp(jnp.minimum(log_uniform - mixed, _safe_exponent(mixed)))
    return mixed, (1 - alpha) * own * d_log_weights + (uniform - own) * d_alpha


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _capped(log_weights: Array, k: int, ascending: bool) -> Array:
    return jnp.minimum(_raised(log_weights, k, ascending)[0], 0)


@_capped.defjvp
def _capped_jvp(
    k: int, ascending: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # Where weights touch the cap, the chain rule would let rounding choose a side for each step.
    (log_weights,), (change,) = primals, tangents
    capped, (raised, log_c) = _capped(log_weights, k, ascending), _raised(log_weights, k, ascending)
    is_capped = _is_positive(log_c) & _is_positive(raised)
    free = jnp.where(is_capped, 0, jnp.exp(capped))
    shares = jnp.where(_is_positive(log_c), free / free.sum(), 0)
    return capped, jnp.where(is_capped, 0, change - jnp.sum(shares * change))


def _is_positive(logarithm: Array) -> Bool[Array, "..."]:
    return logarithm > CAP_ROUNDINGS * jnp.finfo(logarithm.dtype).eps
