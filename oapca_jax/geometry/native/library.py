"""The compiled kernel: finding it, trying it, and calling it."""

import ctypes
import functools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.errors import InputError
from oapca_jax.geometry import native
from oapca_jax.geometry.spectrum import Spectrum

FILE, TARGET = "liboapca_round.so", "oapca_advance"
VECTOR_BYTES = {"plain": 16, "avx2": 32, "avx512": 64}
"""The instruction sets, to one of which `OAPCA_NATIVE` may hold the kernel."""


class Rule(NamedTuple):
    """A learner's place in `kernel.h`, and how many numbers it reports in a round."""

    index: int
    reported: int


ADAPTIVE_PCA, FOLLOW_THE_LEADER = Rule(0, 5), Rule(1, 2)


class Advanced(NamedTuple):
    """The state after some rows, and for each row whether it was valid and what it `reported`."""

    spectrum: Spectrum
    count: Array  # type: ignore[assignment]
    carried: Sequence[Array]
    valid: Array
    reported: Sequence[Array]


def advance_natively(
    rule: Rule,
    k: int,
    before: tuple[Spectrum, Array, Sequence[Array]],
    settings: Sequence[Array],
    rows: Float[Array, "b coordinates"],
) -> Advanced:
    """Play rows from a spectrum, its count, and the other numbers that the state carries."""
    (spectrum, count, carried), dtype = before, before[0].values.dtype
    floats = [jnp.asarray(x, dtype) for x in (rows, spectrum.basis, spectrum.values)]
    numbers = [jnp.asarray(x, dtype) for x in (*carried, *settings)]
    operands = [*floats, jnp.asarray(count, np.int32), *numbers]
    valid, basis, values, count, *rest = _call(rule, spectrum.n, k, len(carried), operands)
    kept = len(carried)
    return Advanced(Spectrum(basis, values, spectrum.n), count, rest[:kept], valid, rest[kept:])


def _call(rule: Rule, n: int, k: int, carried: int, operands: Sequence[Any]) -> Sequence[Array]:
    rows, *state = operands[: 4 + carried]
    results = [
        jax.ShapeDtypeStruct(rows.shape[:1], bool),
        *(jax.ShapeDtypeStruct(part.shape, part.dtype) for part in state),
        *[jax.ShapeDtypeStruct(rows.shape[:1], rows.dtype)] * rule.reported,
    ]
    sizes = {"rule": rule.index, "n": n, "k": k, "bytes": _widest_allowed()}
    call = jax.ffi.ffi_call(TARGET, results, vmap_method="expand_dims")
    return call(*operands, **{name: np.int64(size) for name, size in sizes.items()})


def _widest_allowed() -> int:
    """In bytes, or 0 if the kernel is turned off."""
    choices = {"0": 0, "1": max(VECTOR_BYTES.values()), **VECTOR_BYTES}
    if (chosen := os.environ.get("OAPCA_NATIVE") or "1") not in choices:
        raise InputError(f"OAPCA_NATIVE must be one of {', '.join(choices)}, got {chosen!r}")
    return choices[chosen]


def why_unavailable() -> str | None:
    if not _widest_allowed():
        return "OAPCA_NATIVE=0 turns it off"
    return found if isinstance(found := _loaded(), str) else None


def instruction_set() -> str:
    library: Any = _loaded()
    used = library.oapca_vector_bytes(_widest_allowed())
    return next(name for name, size in VECTOR_BYTES.items() if size == used)


@functools.cache
def _loaded() -> ctypes.CDLL | str:
    """The library once a call has worked, or else the reason."""
    # An editable install keeps the library in a second folder.
    paths = [os.path.join(folder, FILE) for folder in native.__path__]
    if not (path := next(filter(os.path.exists, paths), None)):
        return "it was not built: install again where a C++17 compiler works"
    try:
        library = ctypes.CDLL(path)
        jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(library.oapca_advance), "cpu")
        _try_a_call()
    except Exception as error:  # The loader and XLA each have errors of their own.
        return f"it does not load: {error}"
    return library


def _try_a_call() -> None:
    """XLA accepts a handler built for a newer runtime, and only fails at its first call."""
    one, row = np.float32(1), np.ones((1, 2), np.float32)
    operands = row, np.eye(1, 2, dtype=np.float32), 0 * row[0], np.int32(0), one, one
    with jax.core.eval_context(), jax.disable_jit(False), jax.transfer_guard("allow"):
        placed = jax.device_put(operands, jax.local_devices(backend="cpu")[0])
        jax.block_until_ready(jax.jit(lambda *a: _call(FOLLOW_THE_LEADER, 2, 1, 1, a))(*placed))
