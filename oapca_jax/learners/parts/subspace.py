"""What the learners of a subspace share, and their faster scan over wide rows."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax import problems
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, State, problem_of
from oapca_jax.core.scan import checkpointed_scan
from oapca_jax.core.struct import values_of
from oapca_jax.core.tracing import select
from oapca_jax.errors import InputError
from oapca_jax.geometry.spectrum import polish, split
from oapca_jax.learners.parts.blocks import play_block
from oapca_jax.learners.parts.common import CountingLearner, Size

FULL_RANK_UP_TO = 32
# Longer blocks make fewer passes over the basis, which matters once it has left the cache.
BLOCK_ROWS, WIDE_BLOCK_ROWS, WIDE = 16, 32, 8192
# Blocks pay once a row is this many times longer than its short coordinates.
BLOCK_GAIN = 6


class SubspaceLearner(CountingLearner[State]):
    """A learner that compresses rows to k dimensions."""

    k: Size

    def problem(self) -> problems.PCA:
        return problems.PCA(self.k)

    @abc.abstractmethod
    def components(self, state: State) -> Float[Array, "k n"]:
        """The k principal directions as orthonormal rows, in shape (k, n)."""


class SpectralLearner(SubspaceLearner[State]):
    """A subspace learner whose state has a `spectrum`, of a working rank set by a field `rank`."""

    def components(self, state: State) -> Float[Array, "k n"]:
        """The k principal directions as orthonormal rows, strongest first, in shape (k, n)."""
        return with_fixed_signs(state.spectrum.basis[..., : self.k, :])

    def working_rank(self, n: int) -> int:
        """The number of directions tracked in n dimensions."""
        rank = vars(self)["rank"]
        if rank is None:
            return n if n <= FULL_RANK_UP_TO else min(n, compact_rank(self.k))
        if not self.k < rank <= n:
            raise InputError(f"rank must be from k + 1 = {self.k + 1} to n = {n}, got {rank}")
        return int(rank)

    def costliest(self, state: State, like: Array, key: Array) -> Array:
        return split(state.spectrum, jax.random.normal(key, like.shape, like.dtype)).direction

    def layout(self, state: State) -> tuple[int, np.dtype]:
        return state.spectrum.n, state.spectrum.values.dtype

    def scan(self, state: State, xs: Array) -> tuple[State, Info]:
        (rounds, n), m = xs.shape, state.spectrum.rank
        length = min(rounds, WIDE_BLOCK_ROWS if n > WIDE else BLOCK_ROWS)
        if rounds < BLOCK_ROWS or n < BLOCK_GAIN * (m + length):
            return super().scan(state, xs)

        def block(state: State, first: Array) -> tuple[State, Info]:
            # The last block reaches back to be whole, and skips the rows already played.
            start = jnp.minimum(first, rounds - length)
            rows = lax.dynamic_slice_in_dim(xs, start, length).astype(self.layout(state)[1])
            is_new = start + jnp.arange(length, dtype=first.dtype) >= first
            return play_block(self, state, rows, is_new)

        last, trace = checkpointed_scan(block, state, jnp.arange(0, rounds, length, dtype=np.int32))
        last = last._replace(spectrum=polish(last.spectrum))
        whole, left = divmod(rounds, length)

        def join(blocks: Array) -> Array:
            return jnp.concatenate([blocks[:whole].ravel(), blocks[-1, length - left :]])

        return select(trace.valid.any(), last, state), jax.tree.map(join, trace)


def has_components(learner: object) -> bool:
    """Whether something is a PCA learner, built in or not, that shows its directions."""
    is_pca = isinstance(learner, Learner) and isinstance(problem_of(learner), problems.PCA)
    return is_pca and callable(getattr(learner, "components", None))


def with_k(learner: Learner[Any], k: int) -> Learner[Any]:
    """A subspace learner with k components. Anything else is returned as it is."""
    if not has_components(learner) or learner.problem() == problems.PCA(k):
        return learner
    if "k" in values_of(learner):
        learner = dataclasses.replace(learner, k=k)  # type: ignore[call-arg]
    if learner.problem() != problems.PCA(k):
        raise InputError(f"{learner} has no field k that sets its components: make it keep {k}")
    return learner


def compact_rank(k: int) -> int:
    """A rank with room for k components, their successors after a change, and some noise."""
    return 2 * k + 8


def with_fixed_signs(rows: Float[Array, "... k n"]) -> Float[Array, "... k n"]:
    """Make the largest entry of each row positive, as an eigenvector's own sign is arbitrary."""
    is_positive = rows.max(axis=-1, keepdims=True) >= -rows.min(axis=-1, keepdims=True)
    return jnp.where(is_positive, rows, -rows)
