"""A walk through objects, classes and containers, which writes down what they hold."""

import abc
import argparse
import collections
import contextlib
import copyreg
import enum
import functools
import operator
import types
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from oapca_jax.core.authorship import Author, author_of, helpers_of, is_in_c
from oapca_jax.core.bytecode import Use
from oapca_jax.core.digests import array_digest
from oapca_jax.core.struct import Struct
from oapca_jax.core.watch import MISSING, Watch

# Larger containers and arrays are not watched: only a new snapshot shows a change inside them.
WATCHED_ITEMS, WATCHED_BYTES = 256, 2**15

_ATOMS = {bool, int, float, complex, str, bytes, range, types.NoneType, types.EllipsisType}
CONTAINERS = (list, set, dict, collections.deque)
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType, type(Use.name))
_DESCRIPTORS = (property, classmethod, functools.cached_property)
_REDUCERS = collections.ChainMap[Any, Any]({types.MappingProxyType: dict}, copyreg.dispatch_table)
_PARTS: dict[Any, tuple[str, ...]] = {
    types.MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args"),
    functools.cached_property: ("func",),
    property: ("fget",),
    staticmethod | classmethod: ("__func__",),
    slice: ("start", "stop", "step"),
}


class Walk(abc.ABC):
    """It writes tokens to `code`, or to `data` inside whatever can change in place.

    Those mean the same in any process. `marks` hold only in this one, as an `id` does. The flags
    are those of `Snapshot`.
    """

    def __init__(self) -> None:
        self.is_own = self.has_caches = False
        self.is_plain = self.is_certain = self.is_watched = True
        self.code: list[Any] = []
        self.data: list[Any] = []
        self.marks: list[Any] = []
        self.watch, self._out, self._is_lasting = Watch(), self.code, True
        self._seen: dict[int, tuple[int, Any]] = {}  # It also keeps each `id` from being reused.

    @abc.abstractmethod
    def _function(self, function: types.FunctionType) -> None:
        """Visit a function, and what it reads."""

    def visit(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS or isinstance(value, np.generic | np.dtype):
            self._out.append(repr(value))
        elif value is MISSING or kind is object or isinstance(value, _SLOTS):
            self._out.append(kind.__name__)
        elif kind is tuple or kind is frozenset:
            self._each(value if kind is tuple else sorted(value, key=repr))
        elif isinstance(value, jax.tree_util.PyTreeDef):
            node, static = value.node_data() or (None, None)
            self._each([node, tuple(static or ()) if node is dict else static, *value.children()])
        elif id(value) in self._seen:
            self._out.append(self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._out), value
            self._first_visit(value)

    def _first_visit(self, value: Any) -> None:
        if isinstance(value, type):
            self._class(value)
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif isinstance(value, types.ModuleType):
            self._out.append(value.__name__)
            if author_of(value) is Author.USER:
                self._namespace(vars(value))
        elif isinstance(value, jax.Array):
            self._out.append(value)
            self.is_plain = False
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._array(value)
        elif names := next((n for kind, n in _PARTS.items() if isinstance(value, kind)), ()):
            self._each([type(value), *(getattr(value, name) for name in names)])
            self._entries(value.keywords if isinstance(value, functools.partial) else None)
        else:
            self._object(value)

    def _each(self, values: Iterable[Any]) -> None:
        self._out.append("(")
        for value in values:
            self.visit(value)
        self._out.append(")")

    def _class(self, cls: type) -> None:
        author, is_struct = author_of(cls), issubclass(cls, Struct) and cls is not Struct
        self._out.append(cls.__qualname__)
        self.marks.append(id(cls))
        if author is Author.USER:
            self.is_own = True
            self._namespace(vars(cls))
            self._each(self.watch.attribute(cls, "__bases__"))
        elif is_struct:
            # A built-in class says nothing of itself, unless someone has changed a method.
            self.watch.methods(cls)
            for name, member in [*vars(cls).items()]:
                if isinstance(member, types.FunctionType) and author_of(member) is Author.LIBRARY:
                    self.marks.append((name, self.watch.code(member)))
                    member = getattr(member, "__wrapped__", None)
                if member is not None and not (_is_special(name) and name != "__post_init__"):
                    self._each([name, member])
            self._each([*cls.__bases__, *helpers_of(cls)])

    def _namespace(self, names: Any) -> None:
        self.watch.members(names.values())
        for name, value in [*names.items()]:
            if (callable(value) and not isinstance(value, type)) or not _is_special(name):
                with self._as_data(not (callable(value) or isinstance(value, _DESCRIPTORS))):
                    self._each([name, value])

    def _array(self, array: np.ndarray) -> None:
        self._out.append(array_digest(self._mark(array)))
        self._out.append(array_digest(np.ma.getmask(array)))
        if array.nbytes <= WATCHED_BYTES:
            self.watch.array(array)
        else:
            self.is_watched = False

    def _object(self, value: Any) -> None:
        kind, author = type(value), author_of(type(value))
        self.visit(kind)
        held = getattr(value, "__dict__", None) or {}
        if isinstance(value, tuple):
            self._each(value)
        elif author is Author.LIBRARY:
            self._entries(held or None)
        elif isinstance(value, CONTAINERS + _NAMESPACES) or _is_python(kind):
            with self._as_data():
                self._contents(self._mark(value))
        elif isinstance(value, types.BuiltinFunctionType | np.ufunc | enum.Enum):
            self._each([getattr(value, name, None) for name in ("__name__", "__self__", "name")])
        elif "__wrapped__" in held:  # As from `jax.jit`, `jax.custom_jvp` and `functools.cache`.
            self.has_caches = True
            self.marks.append(id(value))
            self.watch.members(held.values())
            self._each(filter(callable, [*held.values()]))
        elif _is_constant_of_jax(value):
            self.marks.append(value)
        else:
            self._pickled(self._mark(value))

    def _contents(self, value: Any) -> None:
        is_large = isinstance(value, CONTAINERS) and len(value) > WATCHED_ITEMS
        with self._unwatched(is_large):
            if isinstance(value, dict):
                self._entries(value)
                self.visit(getattr(value, "default_factory", None))
            elif isinstance(value, CONTAINERS):
                self.watch.members(value)
                self._each(sorted(value, key=repr) if isinstance(value, set) else [*value])
        self._entries(getattr(value, "__dict__", None))
        for cls in filter(_is_python, type(value).__mro__):
            slots = [n for n, v in vars(cls).items() if isinstance(v, types.MemberDescriptorType)]
            self._each([self.watch.attribute(value, name) for name in slots])

    def _entries(self, mapping: Any) -> None:
        if mapping is not None:
            self.watch.members(mapping.keys())
            self.watch.members(mapping.values())
            self._each([*mapping.items()])

    def _pickled(self, value: Any) -> None:
        """An object of an installed package shows what it holds as it would to `pickle`."""
        reduce = _REDUCERS.get(type(value)) or operator.methodcaller("__reduce_ex__", 4)
        try:
            state = reduce(value)
        except Exception:  # Each class refuses in its own way.
            self.is_certain = False
            return
        if isinstance(state, tuple):
            state = tuple([*part] if isinstance(part, Iterator) else part for part in state)
        is_lasting, self._is_lasting = self._is_lasting, False
        with self._as_data(not callable(value)), self._unwatched():
            self.visit(state)
        self._is_lasting = is_lasting

    def _mark(self, value: Any) -> Any:
        """Know a mutable object by its identity too: a compiled program may still point to it."""
        if self._is_lasting:
            self.is_plain = False
            self.marks.append(id(value))
            self._seen[-id(value)] = 0, value
        return value

    @contextlib.contextmanager
    def _as_data(self, condition: bool = True) -> Iterator[None]:
        out, self._out = self._out, self.data if condition else self._out
        yield
        self._out = out

    @contextlib.contextmanager
    def _unwatched(self, condition: bool = True) -> Iterator[None]:
        watch, self.watch = self.watch, Watch() if condition else self.watch
        self.is_watched &= not condition
        try:
            yield
        finally:
            self.watch = watch


def _is_constant_of_jax(value: Any) -> bool:
    """Such as a device or a shape."""
    is_inert = not callable(value) or isinstance(value, jax.sharding.Mesh)
    return type(value).__module__.startswith("jax") and is_inert and isinstance(value, Hashable)


def _is_special(name: str) -> bool:
    return name.startswith("_abc_") or (name.startswith("__") and name.endswith("__"))


def _is_python(kind: type) -> bool:
    """Whether a class is a user's, and its instances hold nothing but their attributes."""
    return author_of(kind) is Author.USER and not any(map(is_in_c, kind.__mro__[:-1]))
