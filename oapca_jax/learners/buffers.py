"""A scan over any number of rows, with one compilation.

Every row goes through the same program, so how a stream is cut into calls changes no bit.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oapca_jax.core.compiling import compiled

LEAST_ROWS, MOST_ROWS, BUFFER_VALUES = 16, 256, 2**14

Step = Callable[[Any, Any, Array], tuple[Any, Any]]
"""From settings, a state and a row, to the next state and an output."""


def scan_rows(step: Step, settings: Any, state: Any, rows: np.ndarray) -> tuple[Any, Any]:
    """The state after the rows, and their outputs stacked in NumPy."""
    parts = []
    for played, _, outputs in scan_chunks(step, settings, state, [rows]):
        state = played
        parts.append(outputs)
    return state, jax.tree.map(lambda *stacks: np.concatenate(stacks), *parts)


def scan_chunks(
    step: Step, settings: Any, state: Any, chunks: Iterable[np.ndarray]
) -> Iterator[tuple[Any, np.ndarray, Any]]:
    """For each buffer of rows, yield the state after them, a copy of them, and their outputs.

    It stays one call ahead, so that the caller's work overlaps the next and few states are held.
    """
    ahead = None
    for buffer, count in (one for rows in chunks for one in _buffers(rows)):
        state, outputs = _scan(step, settings, state, buffer, np.int32(count))
        if ahead:
            yield _fetched(*ahead)
        ahead = state, buffer[:count], outputs
    if ahead:
        yield _fetched(*ahead)


def _fetched(state: Any, rows: np.ndarray, outputs: Any) -> tuple[Any, np.ndarray, Any]:
    return state, rows, jax.tree.map(lambda stack: np.asarray(stack)[: len(rows)], outputs)


def _buffers(rows: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    size = min(max(BUFFER_VALUES // rows.shape[1], LEAST_ROWS), MOST_ROWS)
    for first in range(0, max(len(rows), 1), size):
        part, buffer = rows[first : first + size], np.zeros((size, rows.shape[1]), rows.dtype)
        buffer[: len(part)] = part
        yield buffer, len(part)


@functools.partial(compiled, static_argnames=["step"])
def _scan(step: Step, settings: Any, state: Any, rows: Any, count: Any) -> Any:
    # The round is traced once, for its shapes and for the loop alike.
    play = jax.jit(lambda state, row: step(settings, state, row), inline=True)

    def advance(i: Array, carry: Any) -> Any:
        state, output = play(carry[0], lax.dynamic_index_in_dim(rows, i, keepdims=False))
        put = functools.partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return state, jax.tree.map(put, carry[1], output)

    _, output = play.eval_shape(state, rows[0])
    stacks = jax.tree.map(lambda like: jnp.zeros((len(rows), *like.shape), like.dtype), output)
    return lax.fori_loop(np.int32(0), count, advance, (state, stacks))
