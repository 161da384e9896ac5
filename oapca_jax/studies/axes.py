"""The axes of a grid: a learner's settings, a stream's conditions and the seeds."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.annotations import Field, fields_of
from oapca_jax.core.learner import Learner, is_learner
from oapca_jax.core.struct import values_of
from oapca_jax.errors import InputError

Seeds = int | Sequence[int] | np.ndarray


def settings_of(learner: Learner[Any]) -> dict[str, tuple[Field, Any]]:
    """Each field with its value. Those of an inner learner have names like `learner.eta`."""
    found = {}
    for name, value in values_of(learner).items():
        found[name] = fields_of(learner)[name], value
        if is_learner(value):
            found |= {f"{name}.{inner}": pair for inner, pair in settings_of(value).items()}
    return found


def with_settings(learner: Learner[Any], settings: Mapping[str, Any]) -> Learner[Any]:
    values = values_of(learner)
    for field, value in values.items():
        if field in settings:
            values[field] = settings[field]
        elif inner := inside(field, settings):
            values[field] = with_settings(value, inner)
    return type(learner)(**values) if settings else learner


def inside(field: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The entries named `field.name`, by those inner names."""
    prefix = f"{field}."
    return {name.removeprefix(prefix): v for name, v in settings.items() if name.startswith(prefix)}


def checked_grid(learner: Learner[Any], grid: Any) -> dict[str, list[Any]]:
    """Each axis as a list of the values that the learner would hold."""
    known, axes = settings_of(learner), {}
    for name, values in named("grid", grid).items():
        if name not in known:
            raise InputError(
                f"{type(learner).__name__} has no field {name!r} to sweep: "
                f"it has {', '.join(known) or 'none'}"
            )
        if inside(name, grid):
            raise InputError(f"the grid varies both {name} and its fields: keep one or the other")
        items = axis(name, values)
        if isinstance(known[name][1], float | int) and any(np.ndim(item) for item in items):
            raise InputError(f"the axis {name} must be a flat list of values, got {values!r}")
        axes[name] = [_setting(with_settings(learner, {name: v}), name) for v in items]
    return axes


def _setting(learner: Learner[Any], name: str) -> Any:
    return functools.reduce(lambda owner, field: vars(owner)[field], name.split("."), learner)


def named(what: str, mapping: Any) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping) or not all(isinstance(name, str) for name in mapping):
        raise InputError(f"{what} must be a dict with names as its keys, got {mapping!r}")
    return dict(mapping)


def axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, np.ndarray | jax.Array) and values.ndim:
        is_plain = values.ndim == 1 and not checks.is_key(values)
        values = values.tolist() if is_plain else list(values)
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(f"the axis {name} must be a flat list of values, got {values!r}")
    if not values:
        raise InputError(f"the axis {name} is empty")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def checked_seeds(name: str, seeds: Seeds | None) -> np.ndarray | None:
    if seeds is None:
        return None
    if np.ndim(seeds) == 0:
        return np.arange(checks.whole_number(name, seeds), dtype=np.uint32)
    values = np.zeros(0) if checks.is_key(seeds) else np.asarray(seeds)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "iu"
        or values.min() < 0
        or values.max() >= 2**32
    ):
        raise InputError(
            f"{name} must be a count, or a non-empty list of whole numbers below 2**32"
        )
    return values.astype(np.uint32)
