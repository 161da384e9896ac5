"""A sketching baseline: the principal components of a small sketch of the rows so far."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.errors import InputError
from oapca_jax.geometry import spectrum as sp
from oapca_jax.learners.parts.common import Size
from oapca_jax.learners.parts.subspace import SpectralLearner, compact_rank
from oapca_jax.learners.parts.warm import warm_spectrum


class FrequentDirectionsState(NamedTuple):
    spectrum: sp.Spectrum
    """−BᵀB/unit² for the sketch B, so that the strongest directions come first."""
    unit: Array
    """The length of the longest row so far, which keeps the squares in range."""
    count: Array  # type: ignore[assignment]


class FrequentDirections(SpectralLearner[FrequentDirectionsState]):
    """Project onto the top k directions of a Frequent Directions sketch B (Liberty, 2013).

    Each row, of shape (n,), joins B. Then every squared singular value is lowered by the `size`-th
    largest, which frees a row again. That amount is `info.discarded`, and its sum bounds
    ‖XᵀX − BᵀB‖₂. A round takes O(n·size²) time. The faster variant, which halves a full sketch, is
    not offered. A start has no weight, so it stands only until rows replace it.

    It forgets only through that shrinking: fast if the sketch is small, and not at all while the
    rows fit in it.

    Args:
        k: The number of components.
        size: The rows of the sketch, more than k. None means 2k + 8.

    >>> state, trace = oa.run(oa.FrequentDirections(k=1, size=2), np.diag([3.0, 2.0, 1.0]))
    >>> print(abs(trace.discarded).round(2))  # The first row fits, and the others do not.
    [0. 4. 1.]
    """

    size: Size | None = None

    def __post_init__(self) -> None:
        if self._rows <= self.k:
            raise InputError(f"size must be at least k + 1 = {self.k + 1}, got {self.size}")

    @property
    def _rows(self) -> int:
        return compact_rank(self.k) if self.size is None else self.size

    def working_rank(self, n: int) -> int:
        return min(self._rows - 1, n)

    def update(
        self, state: FrequentDirectionsState, x: Array
    ) -> tuple[FrequentDirectionsState, Info]:
        held = state.spectrum
        row = sp.split(held, x)
        loss = row.beyond(self.k)

        length = row.size * jnp.linalg.norm(row.coordinates)
        unit = jnp.clip(length, state.unit, 1 / jnp.finfo(x.dtype).tiny)
        held = sp.Spectrum(held.basis, held.values * (state.unit / unit) ** 2, held.n)
        row = row._replace(size=row.size / unit)
        joined, least = sp.merge(*sp.downdate(held, row, jnp.ones_like(unit)), held.n)
        # A sketch of more than n rows always has one free.
        shrink = -least if self._rows <= held.n else jnp.zeros_like(least)
        spectrum = sp.Spectrum(joined.basis, jnp.minimum(joined.values + shrink, 0), held.n)

        spectrum = sp.polish_periodically(spectrum, state.count)
        info = Info(loss, components_loss=loss, discarded=shrink * unit * unit)
        return FrequentDirectionsState(spectrum, unit, advance(state.count)), info

    def initial_state(self, n: int, dtype: np.dtype) -> FrequentDirectionsState:
        spectrum, unit = sp.flat(n, self.working_rank(n), 0.0, dtype), jnp.finfo(dtype).tiny
        return FrequentDirectionsState(spectrum, jnp.asarray(unit, dtype), first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> FrequentDirectionsState:
        """The start has no weight, as the rows may have any scale."""
        spectrum = warm_spectrum(start, self.k, n, self.working_rank(n), 0.0, dtype)
        return self.initial_state(n, dtype)._replace(spectrum=spectrum)
