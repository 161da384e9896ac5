"""A learner as JSON, and back.

A built-in learner is known by its `type`. A user's also has a `class`: its module and full name.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.annotations import fields_of
from oapca_jax.core.learner import DEFINED, Learner, is_learner
from oapca_jax.core.struct import values_of
from oapca_jax.errors import InputError
from oapca_jax.learners.catalogue import BUILT_IN

CODE = "<code>"
"""Stands for a schedule, an optimiser or another object that only a pickle could store."""


def describe(value: Any) -> Any:
    if is_learner(value):
        cls = type(value)
        own = {} if BUILT_IN.get(cls.__name__) is cls else {"class": _key(cls)}
        # A field may be called `type`, but none can end in a full stop.
        fields = {name + "." * (name == "type"): v for name, v in values_of(value).items()}
        return {"type": cls.__name__, **own, **{name: describe(v) for name, v in fields.items()}}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if checks.is_key(value):
        return {"key": jax.random.key_data(value).tolist(), "impl": str(jax.random.key_impl(value))}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    if type(value) in (tuple, list) and CODE not in (items := [describe(item) for item in value]):
        return {"tuple": items} if type(value) is tuple else items
    return CODE


def rebuild(description: Mapping[str, Any], code: Mapping[str, Any]) -> Learner[Any]:
    """The learner that was described, taking its schedules and optimiser from `code`."""

    def value_of(name: str, value: Any) -> Any:
        match value:
            case {"type": _}:
                return rebuild(value, code)
            case {"tuple": items}:
                return tuple(value_of(name, item) for item in items)
            case {"key": data, "impl": impl}:
                return jax.random.wrap_key_data(jnp.array(data, np.uint32), impl=impl)
            case list() if any(isinstance(item, dict) for item in value):
                return [value_of(name, item) for item in value]
            case list():
                return _as_field(cls, name, value)
        if value == CODE and name not in code:
            raise InputError(f"its {name} is code, which is not stored: pass {name}= to load")
        return code[name] if value == CODE else value

    stored = dict(description)
    cls = _class_of(stored.pop("type"), stored.pop("class", None))
    fields = {name.rstrip("."): value_of(name.rstrip("."), v) for name, v in stored.items()}
    try:
        return cls(**fields)
    except TypeError as error:
        raise InputError(f"its {cls.__name__} has other fields than today's: {error}") from error


def is_own(learner: Learner[Any]) -> bool:
    """Whether a learner is of a user's class, or holds one that is."""
    return without_classes(description := describe(learner)) != description


def without_classes(description: Any) -> Any:
    """A description with bare names, as version 1 of the formats has it."""
    if isinstance(description, dict):
        return {name: without_classes(v) for name, v in description.items() if name != "class"}
    return [*map(without_classes, description)] if isinstance(description, list) else description


def with_defaults(description: Any) -> Any:
    """A stored description, with the fields that its built-in learners have gained since."""
    if not isinstance(description, dict):
        return description
    cls = None if "class" in description else BUILT_IN.get(description.get("type", ""))
    fields = (
        [field for field in dataclasses.fields(cls) if field.name not in description] if cls else []
    )
    stored = {name: with_defaults(value) for name, value in description.items()}
    return stored | {field.name: describe(field.default) for field in fields}


def _key(cls: type) -> list[str]:
    return [cls.__module__, cls.__qualname__]


def _as_field(cls: type, name: str, items: list[Any]) -> Any:
    field = fields_of(cls).get(name)
    return items if field and field.types & {list, tuple} else np.array(items)


def _class_of(name: str, key: list[str] | None) -> type[Learner[Any]]:
    """No module is imported for a file, as that would run code of the file's choosing."""
    if key is None and name in BUILT_IN:
        return BUILT_IN[name]
    if key is not None and (key[0], key[1]) in DEFINED:
        return DEFINED[key[0], key[1]]
    # Version 1 holds bare names, and a script's classes change their module once it is imported.
    found = [
        cls
        for cls in DEFINED.values()
        if cls.__name__ == name
        and cls is not BUILT_IN.get(name)
        and (key is None or "__main__" in (key[0], cls.__module__))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"it holds a {name}, and {len(found)} modules each define one: import one")
    raise InputError(
        f"it holds a {'.'.join(key or [name])}, which is not a known learner: "
        "import or define that class first"
    )
