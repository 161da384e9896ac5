"""What the annotation of a learner's field says: leaf or static, and in what range."""

import collections.abc
import dataclasses
import functools
import numbers
import sys
import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.ranges import Range, require_one_number
from oapca_jax.errors import InputError, ProtocolError

_STATIC_TYPES = {
    int,
    bool,
    str,
    types.NoneType,
    collections.abc.Callable,
    Literal,
    tuple,
    list,
    ...,
}


class Field(NamedTuple):
    """A field, with the `types` that its annotation allows. All arrays count as `jax.Array`."""

    name: str
    types: frozenset[Any] = frozenset([Any])
    range: Range | None = None

    @property
    def is_number(self) -> bool:
        """Whether it holds a real number, unless it holds None, a word or a schedule."""
        return float in self.types and not self.types & {tuple, list, dict}

    def is_leaf_type(self, kind: type) -> bool | None:
        """Whether a value of this type is a leaf. None if that depends on what it holds."""
        if issubclass(kind, (collections.abc.Callable, str)) or self.types <= _STATIC_TYPES:  # type: ignore[arg-type]
            return False
        return True if self.types & {float, jax.Array} or kind in _learner_types else None

    def is_leaf(self, value: Any) -> bool:
        if (known := self.is_leaf_type(type(value))) is not None:
            return known
        # The annotation is silent, so the value decides. JAX's own placeholders are bare objects.
        leaves = jax.tree.leaves(value)
        return bool(leaves) and all(map(_is_numeric, leaves))

    def checked(self, value: Any) -> Any:
        """The value in the one form that all its spellings share, so that they compile once."""
        name, kinds = self.name, self.types
        if type(value) is float and float in kinds and self.range and self.range.contains(value):
            return value
        if (
            (value is None and types.NoneType in kinds)
            or (callable(value) and collections.abc.Callable in kinds)
            or (isinstance(value, str) and kinds & {str, Literal})
        ):
            return value
        if kinds - {types.NoneType} == {int}:
            return self._whole(value)
        is_plain = isinstance(value, numbers.Real)
        if self.range is not None:
            return checks.number(name, value, self.range.contains, self.range)
        if self.is_number and (is_plain or jax.Array not in kinds):
            return checks.number(name, value, lambda value: ~np.isnan(value), "a number")
        if jax.Array in kinds and not kinds & {tuple, list, dict}:
            return self._array(value)
        if self.is_leaf(value):
            return value
        return self._hashable(value)

    def cast(self, value: Any, dtype: np.dtype) -> Any:
        """A leaf's floats in the working dtype, so that they cannot widen the state."""
        if self.is_number and jax.Array not in self.types and value is not None:
            require_one_number(self.name, value)

        def cast_one(leaf: Any) -> Any:
            is_float = jnp.issubdtype(getattr(leaf, "dtype", bool), jnp.floating)
            if not (is_float or (self.is_number and checks.is_traced(leaf) and not leaf.ndim)):
                return leaf
            leaf = jnp.asarray(leaf, dtype)
            return leaf if self.range is None else self.range.or_nan(leaf)

        return jax.tree.map(cast_one, value)

    def _whole(self, value: Any) -> int:
        least = None if self.range is None else self.range.at_least
        whole = checks.whole_number(self.name, value, None if least == -np.inf else least)
        if self.range is not None and not self.range.contains(whole):
            raise InputError(f"{self.name} must be {self.range}, got {whole}")
        return whole

    def _array(self, value: Any) -> Any:
        if checks.is_traced(value) or checks.is_key(value):
            return value
        return np.array(checks.as_array(self.name, value))

    def _hashable(self, value: Any) -> Any:
        if checks.is_traced(value):
            raise InputError(f"{self.name} is static, so it cannot be traced: loop over it instead")
        value = tuple(map(self._hashable, value)) if isinstance(value, list) else value
        if not isinstance(value, collections.abc.Hashable):
            raise InputError(f"{self.name} is static, so it must be hashable, got {value!r}")
        return value.item() if isinstance(value, np.generic) else value


_learner_types: set[type] = set()


def count_as_leaf(cls: type) -> None:
    """Make a field that holds a `cls` a subtree, even if that has no numbers."""
    _learner_types.add(cls)


def fields_of(learner: object) -> dict[str, Field]:
    """The fields that a learner, or its class, is constructed from, in order."""
    return _fields_of(learner if isinstance(learner, type) else type(learner))


@functools.cache
def _fields_of(cls: type) -> dict[str, Field]:
    found = {}
    for field in filter(lambda field: field.init, dataclasses.fields(cls)):
        parts = list(_parts(_annotation(cls, field)))
        allowed = next((part for part in parts if isinstance(part, Range)), None)
        kinds = {part for part in parts if not isinstance(part, Range)}
        optional = {types.NoneType} if field.default is None else set()
        found[field.name] = Field(field.name, frozenset(kinds | optional), allowed)
    return found


def _annotation(cls: type, field: dataclasses.Field[Any]) -> Any:
    holder = types.SimpleNamespace(__annotations__={"field": field.type})
    inheritors = (
        c for c in cls.__mro__ if field in getattr(c, "__dataclass_fields__", {}).values()
    )
    module = sys.modules.get([*inheritors][-1].__module__)
    try:
        return typing.get_type_hints(holder, vars(module) if module else {}, None, True)["field"]
    except NameError as error:
        if "Range" not in str(field.type):
            return Any
        raise ProtocolError(
            f"the range of {cls.__name__}.{field.name} cannot be read, as {error}: "
            "import that at the top of the module"
        ) from None


def _parts(annotation: Any) -> Iterator[Any]:
    """The plain types and the ranges in an annotation."""
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin is Annotated:
        yield from (extra for extra in arguments[1:] if isinstance(extra, Range))
        yield from _parts(arguments[0])
    elif origin in (np.ndarray, jax.Array) or hasattr(origin, "array_type"):  # As in jaxtyping.
        yield jax.Array
    elif origin in (typing.Union, types.UnionType, tuple, list, dict):
        yield from [origin] * (origin in (tuple, list, dict))
        yield from (part for argument in arguments for part in _parts(argument))
    else:
        yield origin


def _is_numeric(leaf: Any) -> bool:
    return isinstance(leaf, float) or type(leaf) is object or hasattr(leaf, "dtype")
