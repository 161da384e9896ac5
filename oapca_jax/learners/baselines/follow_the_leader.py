"""The paper's baseline: the principal components of the rows so far."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.geometry import spectrum as sp
from oapca_jax.geometry.native.library import Rule, play_natively
from oapca_jax.learners.parts.common import Size
from oapca_jax.learners.parts.native import NativeLearner
from oapca_jax.learners.parts.subspace import SpectralLearner
from oapca_jax.learners.parts.warm import warm_spectrum


class FollowTheLeaderState(NamedTuple):
    spectrum: sp.Spectrum
    """−S/unit², so that the strongest directions come first and the tail is 0."""
    count: Array  # type: ignore[assignment]
    unit: Array = None  # type: ignore[assignment]
    """1, unless S is too large or too small for its dtype."""

    def with_new_fields(self) -> "FollowTheLeaderState":
        ones = np.ones(np.shape(self.count), self.spectrum.values.dtype)
        return self._replace(unit=ones) if self.unit is None else self


class FollowTheLeader(NativeLearner[FollowTheLeaderState], SpectralLearner[FollowTheLeaderState]):
    """PCA of the rows so far, which is the paper's baseline. It can also forget old rows.

    For a row x of shape (n,), a round projects onto the top k eigenvectors of S, then sets
    S ← forgetting·S + x·xᵀ. The scale of the data does not matter. Until the rows span k
    dimensions, the remaining components are arbitrary. A start has no weight in S, so it stands
    only until rows replace it.

    Args:
        k: The number of components.
        forgetting: In (0, 1], or a schedule. Below 1 it is exponentially weighted PCA.
        rank: The working rank, as for `AdaptivePCA`. `info.discarded` is the eigenvalue of S that
            did not fit.

    >>> xs = np.array([[1.0, 0.0]] * 10 + [[0.0, 1.0]] * 5)
    >>> for forgetting in (1.0, 0.5):
    ...     print(oa.run(oa.FollowTheLeader(1, forgetting), xs)[1].loss[10:].round(2))
    [1. 1. 1. 1. 1.]
    [1. 0. 0. 0. 0.]
    """

    forgetting: Annotated[Setting, Range(above=0, at_most=1)] = 1.0
    rank: Size | None = None

    def update(self, state: FollowTheLeaderState, x: Array) -> tuple[FollowTheLeaderState, Info]:
        held = state.spectrum
        row = sp.split(held, x)
        loss = row.beyond(self.k)

        faded = self.setting("forgetting", state) * held.values
        unit = _unit_for(jnp.sqrt(-faded[0]) * state.unit, row)
        change = jnp.minimum(state.unit / unit, jnp.finfo(x.dtype).max)
        rescaled = sp.Spectrum(held.basis, faded * change * change, held.n)
        row = row._replace(size=row.size / unit)

        spectrum, merged = sp.merge(*sp.downdate(rescaled, row, jnp.ones((), x.dtype)), held.n)
        discarded = (spectrum.values[-1] - merged) * unit * unit
        spectrum = sp.polish_periodically(spectrum, state.count)
        info = Info(loss, components_loss=loss, discarded=discarded)
        return FollowTheLeaderState(spectrum, advance(state.count), unit), info

    def _natively(
        self, state: FollowTheLeaderState, xs: Array
    ) -> tuple[FollowTheLeaderState, Info]:
        n, dtype = self.layout(state)
        given = xs, self.setting("forgetting", state)
        state, (valid, loss, discarded) = play_natively(
            Rule.FOLLOW_THE_LEADER, (n, self.k), state, given, [bool, dtype, dtype]
        )
        return state, Info(loss, valid, components_loss=loss, discarded=discarded)

    def initial_state(self, n: int, dtype: np.dtype) -> FollowTheLeaderState:
        spectrum = sp.flat(n, self.working_rank(n), 0.0, dtype)
        return FollowTheLeaderState(spectrum, first_count(), jnp.ones((), dtype))

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> FollowTheLeaderState:
        """The start has no weight, as the rows may have any scale."""
        spectrum = warm_spectrum(start, self.k, n, self.working_rank(n), 0.0, dtype)
        return self.initial_state(n, dtype)._replace(spectrum=spectrum)


def _unit_for(deviation: Array, row: sp.Split) -> Array:
    """The larger of √‖S‖ and ‖x‖, or 1 while `downdate` can take their squares as they are."""
    info = jnp.finfo(row.size.dtype)
    largest = jnp.fmax(deviation, row.size * jnp.linalg.norm(row.coordinates))
    limit = info.max**0.25 / 2
    is_ordinary = (largest > 1 / limit) & (largest < limit)
    return lax.stop_gradient(jnp.where(is_ordinary, 1, jnp.clip(largest, info.tiny, 1 / info.tiny)))
