"""A gradient baseline: Oja's rule with any optax optimiser."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor
from oapca_jax.geometry.bases import chirps
from oapca_jax.learners.parts.subspace import SubspaceLearner
from oapca_jax.learners.parts.warm import warm_rows
from oapca_jax.learners.parts.weighted import within_range

if TYPE_CHECKING:
    from optax import GradientTransformation


class OjaState(NamedTuple):
    basis: Float[Array, "k n"]
    optimizer: Any
    count: Array  # type: ignore[assignment]


class Oja(SubspaceLearner[OjaState]):
    """Oja's rule, in Sanger's form for several components, under any optimiser.

    W holds the components. For a row x of shape (n,), with y = W·x and `optax.sgd(γ)`, a round sets
    W ← orth(W + γ·(y·xᵀ − tril(y·yᵀ)·W)). A start is the first W. It has no regret bound here.

    Args:
        k: The number of components.
        optimizer: Any optax optimiser.

    >>> import optax
    >>> learner = oa.Oja(k=1, optimizer=optax.sgd(0.5))
    >>> state, trace = oa.run(learner, np.array([[0.6, 0.8, 0.0]] * 50))
    >>> print(abs(learner.components(state)).round(1))
    [[0.6 0.8 0. ]]
    """

    optimizer: "GradientTransformation"

    def __post_init__(self) -> None:
        if not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise InputError(
                f"optimizer must be an optax optimiser like optax.sgd(0.1), got {self.optimizer!r}"
            )

    def components(self, state: OjaState) -> Float[Array, "k n"]:
        return state.basis

    def update(self, state: OjaState, x: Array) -> tuple[OjaState, Info]:
        import optax  # Slow to load, and no other learner needs it.

        seen = within_range(x)

        def missed(basis: Array) -> Array:
            return jnp.sum((seen - (basis @ seen) @ basis) ** 2) / 2

        # Without the second term the gradient would not vanish at the optimum, and an optimiser
        # that rescales coordinates, as Adam does, would settle elsewhere.
        y, value = state.basis @ seen, missed(state.basis)
        gradient = jnp.tril(jnp.outer(y, y)) @ state.basis - jnp.outer(y, seen)
        step, optimizer = optax.with_extra_args_support(self.optimizer).update(
            gradient, state.optimizer, state.basis, value=value, grad=gradient, value_fn=missed
        )
        optimizer = jax.tree.map(
            lambda new, old: new if checks.is_key(old) else jnp.asarray(new, old.dtype),
            optimizer,
            state.optimizer,
        )
        basis, _ = factor.orthonormalise(state.basis + step.astype(x.dtype))
        loss = jnp.sum((x - (state.basis @ x) @ state.basis) ** 2)
        return OjaState(basis, optimizer, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> OjaState:
        return self._first_state(chirps(self.k, n, dtype))

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> OjaState:
        return self._first_state(warm_rows(start, self.k, n, dtype))

    def _first_state(self, basis: Array) -> OjaState:
        return OjaState(basis, self.optimizer.init(basis), first_count())

    def layout(self, state: OjaState) -> tuple[int, np.dtype]:
        return state.basis.shape[-1], state.basis.dtype
