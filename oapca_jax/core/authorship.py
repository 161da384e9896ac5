"""Whose code a function or a class is: a user's, this library's, or an installed package's."""

import enum
import functools
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

from oapca_jax.core.bytecode import nested
from oapca_jax.core.struct import PACKAGES, Struct

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_HEAP_TYPE = 1 << 9


class Author(enum.Enum):
    USER = enum.auto()
    LIBRARY = enum.auto()
    PACKAGE = enum.auto()


def author_of(value: type | types.FunctionType | types.ModuleType) -> Author:
    if isinstance(value, types.ModuleType):
        return _author(vars(value))
    if isinstance(value, type):
        if is_in_c(value):
            return Author.PACKAGE
        # `exec` and `type(...)` can leave a class with the name of another module.
        module = sys.modules.get(value.__module__)
        author = Author.USER if module is None else _author(vars(module))
        is_misnamed = value.__module__ == "builtins" or issubclass(value, Struct)
        return Author.USER if author is Author.PACKAGE and is_misnamed else author
    author, names = _author(value.__globals__), value.__globals__
    is_swapped = author is Author.LIBRARY and value.__code__.co_filename != names.get("__file__")
    return Author.USER if is_swapped else author


def _author(names: Mapping[str, Any]) -> Author:
    """That of a module, given its globals. A package that defines a learner is a user's."""
    name, path = str(names.get("__name__")), names.get("__file__") or ""
    package = name.partition(".")[0]
    if package == "oapca_jax":
        return Author.LIBRARY
    if not path:
        is_package = package in sys.stdlib_module_names or package in ("jax", "jaxlib", "numpy")
        return Author.PACKAGE if is_package and "__spec__" in names else Author.USER
    if "site-packages" in path or "dist-packages" in path:
        return Author.USER if package in PACKAGES else Author.PACKAGE
    return Author.PACKAGE if path.startswith(_STANDARD_LIBRARY) else Author.USER


def is_in_c(cls: type) -> bool:
    return not cls.__flags__ & _HEAP_TYPE


@functools.cache
def helpers_of(cls: type) -> tuple[type, ...]:
    """The built-in classes that a built-in class names, as a pool names that of its members."""
    return (*dict.fromkeys(_named_by([*vars(cls).values()], set())),)


def _named_by(values: list[Any], seen: set[Any]) -> Iterator[type]:
    for value in values:
        value = inspect.unwrap(value) if isinstance(value, types.FunctionType) else value
        if isinstance(value, type) and issubclass(value, Struct):
            yield value
        elif isinstance(value, types.FunctionType) and value not in seen:
            seen.add(value)
            if author_of(value) is Author.LIBRARY:
                names = (name for code in nested(value.__code__) for name in code.co_names)
                yield from _named_by([*map(value.__globals__.get, names)], seen)
