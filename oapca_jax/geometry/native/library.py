"""The compiled kernel: finding it, trying it, and calling it."""

import ctypes
import enum
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import DTypeLike

from oapca_jax.errors import InputError
from oapca_jax.geometry import native
from oapca_jax.geometry.native.restated import why_outdated

T = TypeVar("T")

FILE, TARGET = "liboapca_round.so", "oapca_advance"
VECTOR_BYTES = {"plain": 16, "avx2": 32, "avx512": 64}
"""The instruction sets, to one of which `OAPCA_NATIVE` may hold the kernel."""


class Rule(enum.IntEnum):
    """What the kernel can play. `kernel.h` has the order and the shapes of each one's buffers."""

    ADAPTIVE_PCA, FOLLOW_THE_LEADER, AUTO_PCA, TRACKER = range(4)


def play_natively(
    rule: Rule, sizes: tuple[int, int], carried: T, given: Any, made: Sequence[DTypeLike] = ()
) -> tuple[T, Sequence[Array]]:
    """Play a block of rows. Return the next `carried`, and an array of each dtype that is `made`.

    `sizes` are n and k. The pytree `carried` begins with a basis, and `given` with the rows.
    """
    leaves, tree = jax.tree.flatten(carried)
    dtype = leaves[0].dtype
    rows, *settings = jax.tree.leaves(given)
    operands = [_as_operand(leaf, dtype) for leaf in (*leaves, jnp.asarray(rows, dtype), *settings)]
    numbers = {"rule": rule, "n": sizes[0], "k": sizes[1], "bytes": _widest_allowed()}
    found = _kernel(numbers, len(leaves), made, rows.shape[0], ())(*operands)
    return jax.tree.unflatten(tree, found[: len(leaves)]), found[len(leaves) :]


def _kernel(
    numbers: dict[str, int],
    carried: int,
    made: Sequence[DTypeLike],
    rounds: int,
    lanes: tuple[int, ...],
) -> Callable[..., Sequence[Array]]:
    """The call on operands with these leading axes. One that is not carried may have 1 for any."""

    @custom_vmap
    def call(*operands: Array) -> Sequence[Array]:
        results = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands[:carried]]
        results += [jax.ShapeDtypeStruct((*lanes, rounds), kind) for kind in made]
        # Working in place spares a loop its copy of the state, but would cost a lone `step` one.
        is_in_place = lanes or rounds > 1
        aliases = {i: i for i in range(carried) if is_in_place}
        kernel = jax.ffi.ffi_call(TARGET, results, input_output_aliases=aliases)
        return [*kernel(*operands, **{name: np.int64(n) for name, n in numbers.items()})]

    @call.def_vmap
    def _(size: int, are_mapped: Sequence[bool], *operands: Array) -> Any:
        given = [
            x if is_mapped else x[None] for x, is_mapped in zip(operands, are_mapped, strict=True)
        ]
        given[:carried] = (jnp.broadcast_to(x, (size, *x.shape[1:])) for x in given[:carried])
        found = _kernel(numbers, carried, made, rounds, (size, *lanes))(*given)
        return found, [True] * len(found)

    return call


def _as_operand(leaf: Any, dtype: np.dtype) -> Array:
    kind = jnp.result_type(leaf).kind
    return jnp.asarray(leaf, bool if kind == "b" else np.int32 if kind in "iu" else dtype)


def _widest_allowed() -> int:
    """In bytes, or 0 if the kernel is turned off."""
    choices = {"0": 0, "1": max(VECTOR_BYTES.values()), **VECTOR_BYTES}
    if (chosen := os.environ.get("OAPCA_NATIVE") or "1") not in choices:
        raise InputError(f"OAPCA_NATIVE must be one of {', '.join(choices)}, got {chosen!r}")
    return choices[chosen]


def why_unavailable() -> str | None:
    if not _widest_allowed():
        return "OAPCA_NATIVE=0 turns the kernel off"
    return found if isinstance(found := _loaded(), str) else why_outdated()


def instruction_set() -> str:
    library: Any = _loaded()
    used = library.oapca_vector_bytes(_widest_allowed())
    return next(name for name, size in VECTOR_BYTES.items() if size == used)


@functools.cache
def _loaded() -> ctypes.CDLL | str:
    """The library once a call has worked, or else the reason."""
    # An editable install keeps the library in a second folder.
    paths = [os.path.join(folder, FILE) for folder in native.__path__]
    if not (path := os.environ.get("OAPCA_KERNEL") or next(filter(os.path.exists, paths), None)):
        return "the kernel was not built: install again where a C++17 compiler works"
    try:
        library = ctypes.CDLL(path)
        jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(library.oapca_advance), "cpu")
        _try_a_call()
    except Exception as error:  # The loader and XLA each have errors of their own.
        return f"the kernel does not load: {error}"
    return library


def _try_a_call() -> None:
    """XLA accepts a handler built for a newer runtime, and only fails at its first call."""
    one, basis = np.float32(1), np.eye(1, 2, dtype=np.float32)
    operands = (basis, 0 * basis[0], np.int32(0), one), (basis, one)
    made = bool, np.float32, np.float32
    call = jax.jit(functools.partial(play_natively, Rule.FOLLOW_THE_LEADER, (2, 1), made=made))
    with jax.core.eval_context(), jax.disable_jit(False):
        jax.block_until_ready(call(*jax.device_put(operands, jax.local_devices(backend="cpu")[0])))
