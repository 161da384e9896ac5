"""A scan over any number of rows, with one compilation.

A row goes through the same code wherever it stands, so how a stream is cut changes no bit.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oapca_jax.core.compiling import compiled

LEAST_ROWS, MOST_ROWS, BUFFER_VALUES = 16, 256, 2**16
# Under `vmap` a loop copies its stacks on every turn, so these are short.
TRACED_ROWS = 64

Step = Callable[[Any, Any, Array], tuple[Any, Any]]
"""From settings, a state and a row, to the next state and an output."""
Carry = tuple[Any, Any, Array]
"""A state, the stacked outputs, and the index of the next row."""


@dataclasses.dataclass(frozen=True)
class Hurried:
    """A step, and a quicker way to play from the next row until one that needs the step."""

    step: Step
    ahead: Callable[[Any, Carry, Array, Array], Carry | None]
    """It takes the settings, the rows and their count too, and gives None if it never applies."""

    def __call__(self, settings: Any, state: Any, row: Array) -> tuple[Any, Any]:
        return self.step(settings, state, row)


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
def _scan(step: Step, settings: Any, state: Any, rows: Any, count: Any) -> tuple[Any, Any]:
    return scan_buffer(step, settings, state, rows, count)


def scan_in_buffers(step: Step, settings: Any, state: Any, xs: Array) -> tuple[Any, Any]:
    """`scan_rows` in traced code."""
    size = min(len(xs), TRACED_ROWS)
    starts = np.arange(0, len(xs), size, dtype=np.int32)

    def play(state: Any, first: Any) -> tuple[Any, Any]:
        rows = xs.at[first + np.arange(size, dtype=np.int32)].get(mode="clip")
        return scan_buffer(step, settings, state, rows, jnp.minimum(len(xs) - first, size))

    state, outputs = lax.scan(play, state, starts)
    return state, jax.tree.map(lambda stack: lax.collapse(stack, 0, 2)[: len(xs)], outputs)


def scan_buffer(
    step: Step, settings: Any, state: Any, rows: Array, count: Array
) -> tuple[Any, Any]:
    """In traced code, play the first `count` rows. The outputs of the others are zero."""
    # The round is traced once, for its shapes and for the loop alike.
    play = jax.jit(lambda state, row: step(settings, state, row), inline=True)

    def one(carry: Carry) -> Carry:
        state, stacks, i = carry
        state, output = play(state, lax.dynamic_index_in_dim(rows, i, keepdims=False))
        put = functools.partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return state, jax.tree.map(put, stacks, output), i + 1

    def advance(carry: Carry) -> Carry:
        if not isinstance(step, Hurried) or not (ahead := step.ahead(settings, carry, rows, count)):
            return one(carry)
        return lax.cond(ahead[2] < count, one, lambda carry: carry, ahead)

    _, output = play.eval_shape(state, rows[0])
    stacks = jax.tree.map(lambda like: jnp.zeros((len(rows), *like.shape), like.dtype), output)
    first: Carry = state, stacks, jnp.int32(0)
    return lax.while_loop(lambda carry: carry[2] < count, advance, first)[:2]
