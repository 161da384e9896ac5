"""Settings and their state in one file: those of a learner, a `Monitor` or a `MiniBatchPCA`."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.layout import Layout, inferred, lanes_of
from oapca_jax.core.learner import first_shapes, is_learner, layout_of, require_learner
from oapca_jax.core.struct import Struct, values_of
from oapca_jax.core.upgrade import upgraded
from oapca_jax.errors import InputError
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.io.description import describe, rebuild
from oapca_jax.io.files import PathLike
from oapca_jax.io.fingerprint import code_change, code_record
from oapca_jax.learners.batched.mini_batch_pca import MiniBatchPCA
from oapca_jax.learners.monitoring.monitor import Monitor

# They have `init` and `step` too, but compete at no problem.
_OTHERS: dict[str, Any] = {"Monitor": Monitor, "MiniBatchPCA": MiniBatchPCA}


def save(path: PathLike, learner: Struct, state: Any) -> None:
    """Write a learner and its state to a checkpoint, for `load` to read.

    The write is atomic: an earlier file at `path` stays whole until the new one is. The file is a
    NumPy archive, and uses no pickle.

    Args:
        path: The file to write.
        learner: Any learner, a `Monitor` or a `MiniBatchPCA`.
        state: Its state.

    >>> learner = oa.SubsetOfExperts(k=1, eta=1.0, alpha=0.01)
    >>> oa.save("experts.npz", learner, learner.init(np.zeros(4)))
    >>> oa.load("experts.npz")[0] == learner
    True
    """
    if type(learner) not in _OTHERS.values():
        require_learner(learner)
    state = upgraded(state)
    _require_fit(learner, state, _first_shapes(learner, *_layout(learner, state)))
    write_checkpoint(path, learner, state, {})


def load(path: PathLike, **code: Any) -> tuple[Any, Any]:
    """Read a checkpoint that `save` wrote, and return `(learner, state)`.

    Define your own learner's class first. The file holds its module and name, and a digest of the
    program that it traces to. A warning says if that program has changed, even through a helper or
    a constant. Comments and the names of variables play no part.

    Args:
        path: The file to read.
        **code: The learner's schedules and optimisers, by field. They are code, and are not stored.

    Raises:
        InputError: If the file is damaged, or was written by a newer release.

    >>> def falling(count):
    ...     return 1 / (count + 1)
    >>> learner = oa.SimplexVariance(eta=falling, alpha=0.01)
    >>> oa.save("portfolio.npz", learner, learner.init(np.zeros(4)))
    >>> learner, state = oa.load("portfolio.npz", eta=falling)
    >>> print(learner.weights(state))
    [0.25 0.25 0.25 0.25]
    """
    learner, state, _ = read_checkpoint(path, code)
    is_wide = any(leaf.dtype == np.float64 for leaf in jax.tree.leaves(state))
    if is_wide and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        warnings.warn(
            f"{path} is in float64, and further rounds will be in float32 without jax_enable_x64",
            stacklevel=2,
        )
        return learner, state
    return learner, jax.device_put(state)


def write_checkpoint(path: PathLike, learner: Any, state: Any, extra: Mapping[str, Any]) -> None:
    n, dtype = _layout(learner, state)
    leaves = {_name(where): leaf for where, leaf in jax.tree.leaves_with_path(state)}
    meta = {"learner": _described(learner), "n": n, "dtype": str(dtype), "extra": extra}
    meta |= code_record(learner, n, dtype)
    write_archive(path, "checkpoint", meta, {name: _packed(leaf) for name, leaf in leaves.items()})


def read_checkpoint(path: PathLike, code: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """Return the learner, its state in NumPy arrays, and what the writer added."""
    meta, arrays = read_archive(path, "checkpoint", "monitor")
    try:
        if "monitor" in meta:  # Before version 3, a monitor had a kind of file to itself.
            drift, settings = arrays["state.drift"], {"type": "Monitor", **meta["monitor"]}
            meta |= {"learner": settings, "n": len(drift), "dtype": drift.dtype}
        learner = _rebuilt(meta["learner"], code)
        n, dtype, extra = meta["n"], np.dtype(meta["dtype"]), meta["extra"]
        state = _as_state(learner, _first_shapes(learner, n, dtype), arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: its description is not valid ({error})") from error
    if change := code_change(meta, learner, n, dtype):
        warnings.warn(f"{path} {change}", stacklevel=3)
    return learner, state, extra


def _described(settings: Any) -> Any:
    if is_learner(settings):
        return describe(settings)
    fields = {name: describe(value) for name, value in values_of(settings).items()}
    return {"type": type(settings).__name__, **fields}


def _rebuilt(description: Mapping[str, Any], code: Mapping[str, Any]) -> Any:
    if "class" in description or description["type"] not in _OTHERS:
        return rebuild(description, code)
    fields = dict(description)
    return _OTHERS[fields.pop("type")](**fields)


def _first_shapes(settings: Any, n: int, dtype: np.dtype) -> Any:
    """A monitor starts from many rows, so it declares the shapes that `init` would give."""
    if is_learner(settings) or not hasattr(settings, "shapes"):
        return first_shapes(settings, n, dtype)
    return settings.shapes(n, dtype)


def _layout(settings: Any, state: Any) -> Layout:
    if is_learner(settings):
        return layout_of(settings, state)
    dtypes: list[np.dtype] = [np.dtype(np.float64), np.dtype(np.float32)]
    if found := inferred(functools.partial(_first_shapes, settings), state, dtypes):
        return found
    raise InputError(f"the state does not fit {settings}")


def _as_state(learner: Struct, first: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    wanted, structure = jax.tree.flatten_with_path(first)
    is_old = not any(name.startswith("state") for name in arrays)
    names = [_name_in_version_1(where) if is_old else _name(where) for where, _ in wanted]
    if not arrays.keys() <= set(names):
        raise InputError(f"the state does not fit {learner}")
    leaves = [
        _unpacked(arrays[name], like) if name in arrays else None
        for name, (_, like) in zip(names, wanted, strict=True)
    ]
    with jax.enable_x64(True):
        state = jax.tree.map(_on_host, upgraded(jax.tree.unflatten(structure, leaves)))
    _require_fit(learner, state, first)
    return state


def _require_fit(learner: Struct, state: Any, first: Any) -> None:
    if lanes_of(state, first) is None:
        raise InputError(f"the state does not fit {learner}")


def _on_host(leaf: Any) -> Any:
    return leaf if checks.is_key(leaf) else np.asarray(leaf)


def _name(where: Any) -> str:
    return f"state{jax.tree_util.keystr(where)}"


def _name_in_version_1(where: Any) -> str:
    return jax.tree_util.keystr(where, simple=True, separator=".")


def _packed(leaf: Any) -> np.ndarray:
    """An array that NumPy's format can hold. It has no keys, and no bfloat16 or the like."""
    array = np.asarray(jax.random.key_data(leaf) if checks.is_key(leaf) else leaf)
    return array if array.dtype.isbuiltin == 1 else array.view(f"V{array.itemsize}")


def _unpacked(array: np.ndarray, like: jax.ShapeDtypeStruct) -> Any:
    if checks.is_key(like):
        return jax.random.wrap_key_data(jnp.asarray(array), dtype=like.dtype)
    return array.view(like.dtype) if array.dtype.kind == "V" else array
