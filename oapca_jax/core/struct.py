"""A frozen dataclass that is also a pytree, with the annotations deciding what is a leaf."""

import dataclasses
import functools
import inspect
import itertools
import operator
from collections.abc import Callable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.annotations import Field, count_as_leaf, fields_of
from oapca_jax.core.tracing import structure_of
from oapca_jax.errors import ProtocolError

PACKAGES: set[str] = set()
"""The top-level packages that define such a class."""


@dataclass_transform(frozen_default=True)
class Struct:
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "__post_init__" in vars(cls):
            cls.__post_init__ = _after_the_checks(cls.__post_init__)  # type: ignore[method-assign]
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        for name in inspect.get_annotations(cls).keys() & cls.__dataclass_fields__.keys():
            _protect_method(cls, name)
        jax.tree_util.register_pytree_with_keys(cls, _with_keys, cls._unflatten, cls._flatten)
        count_as_leaf(cls)
        PACKAGES.add(cls.__module__.partition(".")[0])

    def __post_init__(self) -> None:
        for name, field in fields_of(self).items():
            vars(self)[name] = field.checked(vars(self)[name])

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # A pickle may be older than a field, which then keeps this default.
        made, fields = super().__new__(cls), dataclasses.fields(cls)
        vars(made).update((field.name, field.default) for field in fields if field.init)
        return made

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in values_of(self).items())
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = map(_is_same, jax.tree.leaves(self), jax.tree.leaves(other))
        return structure_of(self) == structure_of(other) and all(pairs)

    def __hash__(self) -> int:
        leaves, tree = jax.tree.flatten(self)
        return hash((tree, *(leaf for leaf in leaves if isinstance(leaf, float))))

    def _cast(self, dtype: np.dtype) -> Self:
        """The same, with its numbers in `dtype`, and NaN for a traced one that is out of range."""
        children, structure = self._flatten()
        cast = [
            value._cast(dtype)
            if isinstance(value, Struct)
            else self._field(name).cast(value, dtype)
            for name, value in zip(structure[1], children, strict=True)
        ]
        return self._unflatten(structure, cast)

    def _field(self, name: str) -> Field:
        return fields_of(self).get(name) or Field(name)

    def _flatten(self) -> tuple[list[Any], Any]:
        values = vars(self)
        order = tuple(values)
        cls: type = type(self)
        is_leaf = _leaves_by_type(cls, order, *map(type, values.values())) or [
            self._field(name).is_leaf(value) for name, value in values.items()
        ]
        static = tuple(itertools.compress(values.items(), map(operator.not_, is_leaf)))
        names = tuple(itertools.compress(order, is_leaf))
        return [*itertools.compress(values.values(), is_leaf)], (order, names, static)

    @classmethod
    def _unflatten(cls, structure: Any, children: Any) -> Self:
        # JAX also rebuilds pytrees around placeholders, so this must not run the checks.
        order, leaves, static = structure
        values = dict(static) | dict(zip(leaves, children, strict=True))
        made = object.__new__(cls)
        vars(made).update((name, values[name]) for name in order)
        return made


@functools.lru_cache(2**10)
def _leaves_by_type(cls: type, names: tuple[str, ...], *kinds: type) -> list[bool | None] | None:
    """Which fields are leaves, if the types of their values settle that. Every call flattens."""
    fields = [fields_of(cls).get(name) or Field(name) for name in names]
    is_leaf = [*map(Field.is_leaf_type, fields, kinds)]
    return None if None in is_leaf else is_leaf


def _with_keys(struct: Struct) -> tuple[list[tuple[Any, Any]], Any]:
    children, structure = struct._flatten()
    return [*zip(map(jax.tree_util.GetAttrKey, structure[1]), children, strict=True)], structure


def values_of(struct: Struct) -> dict[str, Any]:
    """The arguments that would construct it again."""
    return {name: vars(struct)[name] for name in fields_of(struct)}


def beside_method(default: Any) -> Any:
    """The default of a field that has a method's name. The attribute stays the method."""
    return dataclasses.field(default=default, metadata={"beside_method": True})


def _protect_method(cls: type[Struct], name: str) -> None:
    method: Any = next((vars(base)[name] for base in cls.__mro__[1:] if name in vars(base)), None)
    is_inherited = any(name in getattr(base, "__dataclass_fields__", ()) for base in cls.__bases__)
    if not inspect.isfunction(method) or is_inherited:
        return
    if not cls.__dataclass_fields__[name].metadata.get("beside_method"):
        raise ProtocolError(f"the field {cls.__name__}.{name} would hide a method: rename it")

    class Both:
        def __get__(self, struct: Any, owner: type) -> Any:
            return method.__get__(struct, owner)

        def __set__(self, struct: Any, value: Any) -> None:
            # `dataclasses.replace` passes on the attribute, which is the method.
            is_method = getattr(value, "__func__", None) is method
            vars(struct)[name] = vars(value.__self__)[name] if is_method else value

    setattr(cls, name, Both())


def _after_the_checks(post_init: Callable[..., None]) -> Callable[..., None]:
    """Check the fields even if a subclass does not call `super().__post_init__()`."""

    @functools.wraps(post_init)
    def checked(struct: Struct, *arguments: Any) -> None:
        Struct.__post_init__(struct)
        post_init(struct, *arguments)

    return checked


def _is_same(a: Any, b: Any) -> bool:
    a, b = (jax.random.key_data(leaf) if checks.is_key(leaf) else leaf for leaf in (a, b))
    return a is b or bool(np.array_equal(a, b))
