"""Checks on arguments. They look at shapes and concrete values, and let traced values pass."""

import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oapca_jax.errors import InputError

_USUAL_DTYPES = (np.dtype(np.float64), np.dtype(np.float32))


def is_traced(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_key(value: object) -> bool:
    return jax.dtypes.issubdtype(getattr(value, "dtype", bool), jax.dtypes.prng_key)


def whole_number(name: str, value: object, least: float | None = 1) -> int:
    if type(value) is int and (least is None or value >= least):
        return value
    if is_traced(value):
        raise InputError(f"{name} sets array sizes, so it cannot be traced: loop over it instead")
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if least is None or whole >= least:
            return whole
    limit = "" if least is None else f" of at least {least}"
    raise InputError(f"{name} must be a whole number{limit}, got {value!r}")


def subset_size(name: str, value: int, n: int) -> None:
    if not 1 <= whole_number(name, value) < n:
        raise InputError(f"{name} must be from 1 to n - 1 = {n - 1}, got {value}")


def number(name: str, value: Any, allowed: Callable[[Any], Any], meaning: object) -> Any:
    """Return a number, or an array of them, after checking that each is `allowed`."""
    if (type(value) is float and allowed(value)) or is_traced(value):
        return value
    values = np.asarray(value)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, got {value!r}")
    if not np.all(allowed(values)):
        raise InputError(f"{name} must be {meaning}, got {values[~allowed(values)].flat[0]}")
    # One type for every scalar, so that eta=1 and eta=np.float32(2) share a compilation.
    return float(values) if values.ndim == 0 else values.astype(float)


def as_array(name: str, value: Any) -> Any:
    """Return an array of real numbers without moving one to the device or changing its type.

    A masked value becomes NaN, which is a gap, and the bytes come in this machine's order.
    """
    if (type(value) is np.ndarray or isinstance(value, Array)) and value.dtype in _USUAL_DTYPES:
        return value  # Most calls end here, and a single step would feel the rest.
    if not isinstance(value, jax.Array | jax.ShapeDtypeStruct):
        try:
            value = jnp.asarray(value) if is_traced(value) else _plain(value)
        except ValueError as error:
            raise InputError(f"{name} must have rows of equal length") from error
    if not any(jnp.issubdtype(value.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise InputError(f"{name} must hold real numbers, got dtype {value.dtype}")
    return value


def _plain(value: Any) -> np.ndarray:
    is_listed = isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value))
    if is_listed or np.ma.isMaskedArray(value):
        value = np.ma.stack(value) if is_listed else value
        if value.dtype.kind in "biuf" and np.ma.is_masked(value):
            value = (value if value.dtype.kind == "f" else value.astype(float)).filled(np.nan)
    array = np.asarray(value)
    native = array.dtype.newbyteorder("=") if not array.dtype.isnative else array.dtype
    # JAX has no floats longer than float64.
    return array.astype(float if native == np.longdouble else native, copy=False)


def working_dtype(dtype: Any) -> np.dtype:
    """Keep float32 and float64, widen shorter floats, and give integers JAX's default float."""
    short = jnp.issubdtype(dtype, jnp.floating) and np.dtype(dtype).itemsize <= 4
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float32 if short else np.float64))


def as_floats(name: str, value: Any) -> Array:
    value = as_array(name, value)
    return jnp.asarray(value, working_dtype(value.dtype))


def as_stream(xs: Any) -> Any:
    xs = as_array("xs", xs)
    if xs.ndim and xs.shape[0] == 0:
        raise InputError("xs is empty: a stream needs at least one observation")
    if xs.ndim < 2:
        raise InputError(f"xs must have one observation a row, shape (T, n), got {xs.shape}")
    return xs


def distribution(name: str, weights: Any, d: int = 1) -> None:
    """Check for a probability vector with no weight above 1/d."""
    if is_traced(weights):
        return
    weights = np.asarray(weights)
    slack = np.finfo(working_dtype(weights.dtype)).eps ** 0.5
    if not (np.all(weights >= -slack / weights.size) and abs(weights.sum() - 1) <= slack):
        raise InputError(
            f"{name} must be non-negative and sum to 1, "
            f"got a minimum of {weights.min():g} and a sum of {weights.sum():g}"
        )
    if d * weights.max() > 1 + slack:
        raise InputError(f"{name} must not exceed 1/{d}, got {weights.max():g}: cap it first")
