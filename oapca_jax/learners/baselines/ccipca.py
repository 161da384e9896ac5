"""An averaging baseline: one step of the power method a row, with no covariance and no rate."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.core.tracing import select
from oapca_jax.geometry import factor
from oapca_jax.geometry.bases import as_spectrum, scaled, squared_distance
from oapca_jax.geometry.spectrum import split
from oapca_jax.learners.parts.subspace import SubspaceLearner, with_fixed_signs
from oapca_jax.learners.parts.warm import warm_rows


class Polar(NamedTuple):
    """Vectors as directions and the logarithms of their lengths, so that no product overflows.

    A zero vector has a zero direction, whatever its `log_length`.
    """

    direction: Float[Array, "... n"]
    log_length: Float[Array, " ..."]


class CCIPCAState(NamedTuple):
    vectors: Polar
    count: Array  # type: ignore[assignment]


class CCIPCA(SubspaceLearner[CCIPCAState]):
    """Candid covariance-free incremental PCA (Weng, Zhang & Hwang, 2003).

    Round t = 1, 2, … starts from its row u = x, of shape (n,). For each of k vectors v in turn it
    sets v ← (1 − w)·v + w·(uᵀv/‖v‖)·u with w = (1 + amnesia)/t, then takes the part along v out of
    u. That takes O(n·k²) time. The vectors are not quite orthogonal: the components are the vectors
    after Gram–Schmidt, and the loss is the squared distance from their span.

    A vector begins as the first u that is not zero, or as a row of the start, of length 1. It goes
    on in squares of rows, so the early rounds depend on the scale of the data.

    Args:
        k: The number of components.
        amnesia: How much more new rows count than old ones, or a schedule. Zero weighs all alike.
            In the first rounds, where the published 1 − w is not positive, w is capped at
            (t − 1)/t.

    >>> learner = oa.CCIPCA(k=1)
    >>> state, trace = oa.run(learner, np.array([[0.6, 0.8, 0.0]] * 5))
    >>> print(abs(learner.components(state)).round(1))
    [[0.6 0.8 0. ]]
    """

    amnesia: Annotated[Setting, Range(at_least=0)] = 2.0

    def components(self, state: CCIPCAState) -> Float[Array, "k n"]:
        return with_fixed_signs(factor.orthonormalise(state.vectors.direction)[0])

    def update(self, state: CCIPCAState, x: Array) -> tuple[CCIPCAState, Info]:
        loss = squared_distance(self.components(state), x)
        t = state.count.astype(x.dtype) + 1
        weight = jnp.minimum(1 + self.setting("amnesia", state), t - 1) / t

        def learn(u: Polar, v: Polar) -> tuple[Polar, Polar]:
            v = _averaged(v, u, weight)
            rest = split(as_spectrum(v.direction[None, :]), u.direction)
            return _polar(rest.direction * rest.coordinates[-1] * rest.size, u.log_length), v

        row, size = scaled(x)
        vectors = lax.scan(learn, _polar(row, jnp.log(size)), state.vectors)[1]
        return CCIPCAState(vectors, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> CCIPCAState:
        vectors = Polar(jnp.zeros((self.k, n), dtype), jnp.zeros(self.k, dtype))
        return CCIPCAState(vectors, first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> CCIPCAState:
        vectors = Polar(warm_rows(start, self.k, n, dtype), jnp.zeros(self.k, dtype))
        return CCIPCAState(vectors, first_count())

    def layout(self, state: CCIPCAState) -> tuple[int, np.dtype]:
        return state.vectors.direction.shape[-1], state.vectors.direction.dtype


def _polar(vector: Float[Array, " n"], log_scale: Array) -> Polar:
    length = jnp.linalg.norm(vector)
    length = jnp.where(length == 0, 1, length)
    return Polar(vector / length, log_scale + jnp.log(length))


def _averaged(v: Polar, u: Polar, weight: Array) -> Polar:
    """(1 − w)·v + w·(uᵀv/‖v‖)·u, or u in place of a v that is zero."""
    cosine = u.direction @ v.direction
    old = jnp.log1p(-weight) + v.log_length
    new = jnp.log(weight) + jnp.log(jnp.abs(cosine)) + 2 * u.log_length
    top = jnp.maximum(old, new)
    mean = jnp.exp(old - top) * v.direction + jnp.sign(cosine) * jnp.exp(new - top) * u.direction
    return select(v.direction.any(), _polar(mean, top), u)
