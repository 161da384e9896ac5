"""The paper's update as an optax optimiser."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from oapca_jax.core import checks
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.ranges import Setting, value_at
from oapca_jax.errors import InputError
from oapca_jax.geometry.weights import log_cap, share_and_cap
from oapca_jax.learners.parts import starts
from oapca_jax.learners.parts.common import BELOW_ONE, POSITIVE


class ExponentiatedGradientState(NamedTuple):
    count: Array  # type: ignore[assignment]
    log_weights: Any
    """Kept here because a weight that rounds to zero in the parameters could never return."""


def exponentiated_gradient(
    eta: Setting, alpha: Setting = 0.0, d: int | Array = 1
) -> optax.GradientTransformation:
    """The paper's update as an optax optimiser: w ← cap(share(w·exp(−η·gradient))).

    Each leaf of the parameters is a probability vector, of shape (n,). The updates lead from the
    parameters to the next weights, so `update` needs the parameters, and this goes last in a chain.

    Args:
        eta: The step size: a positive number, or a schedule.
        alpha: The fixed share, in [0, 1), or a schedule.
        d: A whole number. No weight exceeds 1/d.

    >>> import optax
    >>> from oapca_jax.optax import exponentiated_gradient
    >>> optimizer, w = exponentiated_gradient(eta=10.0, d=2), jnp.full(3, 1 / 3)
    >>> updates, state = optimizer.update(jnp.array([0.0, 1.0, 1.0]), optimizer.init(w), w)
    >>> print(optax.apply_updates(w, updates).round(3))
    [0.5  0.25 0.25]
    """
    eta, alpha = POSITIVE.checked("eta", eta), BELOW_ONE.checked("alpha", alpha)
    # `optax.inject_hyperparams` passes d as an array, which `jit` then traces.
    if not checks.is_traced(d):
        d = checks.whole_number("d", np.asarray(d).item() if getattr(d, "shape", 1) == () else d)
    known = d if isinstance(d, int) else 1

    def log_weights_of(weights: Array) -> Array:
        if weights.ndim != 1:
            raise InputError(f"each parameter must be a vector, got shape {weights.shape}")
        checks.subset_size("d", known, n := len(weights))
        checks.distribution("each parameter", weights, known)
        return starts.from_weights(weights, n, known, checks.working_dtype(weights.dtype))

    def init(params: Any) -> ExponentiatedGradientState:
        return ExponentiatedGradientState(first_count(), jax.tree.map(log_weights_of, params))

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        if params is None:
            raise InputError(
                "exponentiated_gradient needs params: call update(grads, state, params)"
            )

        def descend(log_weights: Array, gradient: Array) -> Array:
            rate = value_at("eta", eta, POSITIVE, state.count, log_weights.dtype)
            share = value_at("alpha", alpha, BELOW_ONE, state.count, log_weights.dtype)
            shared = share_and_cap(log_weights - rate * gradient, share, len(log_weights), known)
            return shared if isinstance(d, int) else _capped(shared, d)

        log_weights = jax.tree.map(descend, state.log_weights, updates)
        steps = jax.tree.map(
            lambda new, old: jnp.exp(new) / jnp.asarray(d, new.dtype) - old, log_weights, params
        )
        return steps, ExponentiatedGradientState(advance(state.count), log_weights)

    return optax.GradientTransformation(init, update)


def _capped(log_weights: Array, d: Array) -> Array:
    """Scale weights from a sum of 1 to a traced d, and cap them. A d out of range gives NaN.

    With n − d more weights at the cap, and d of nothing, the sum is n whatever d is.
    """
    n, d = len(log_weights), jnp.asarray(d, log_weights.dtype)
    padding = jnp.where(jnp.arange(n, dtype=d.dtype) < d, -jnp.inf, 0).astype(d.dtype)
    capped = log_cap(jnp.concatenate([log_weights + jnp.log(d), padding]), n, ascending=False)
    return jnp.where((d >= 1) & (d < n) & (d % 1 == 0), capped[:n], jnp.nan)
