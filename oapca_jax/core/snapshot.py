"""Is this the same code? A snapshot of some functions and classes, and of all that they read.

It follows a user's code through globals, closures, defaults, attributes and containers. Installed
packages are known by name, but for what their objects hold. See docs/internals.md.
"""

import argparse
import collections
import contextlib
import enum
import functools
import hashlib
import importlib.util
import sys
import types
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.authorship import Author, author_of, helpers_of, is_in_c
from oapca_jax.core.bytecode import Item, Use, nested, usage_of
from oapca_jax.core.struct import Struct
from oapca_jax.core.watch import MISSING, Watch

# Larger containers and arrays are not watched: only a new snapshot shows a change inside them.
WATCHED_ITEMS, WATCHED_BYTES = 256, 2**15

_ATOMS = {bool, int, float, complex, str, bytes, range, types.NoneType, types.EllipsisType}
_CONTAINERS = (list, set, dict, collections.deque)
_NAMESPACES = (types.SimpleNamespace, argparse.Namespace)
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType, type(Item.key))
_DESCRIPTORS = (property, classmethod, functools.cached_property)
_PARTS: dict[Any, tuple[str, ...]] = {
    types.MethodType: ("__func__", "__self__"),
    functools.partial: ("func", "args"),
    functools.cached_property: ("func",),
    property: ("fget",),
    staticmethod | classmethod: ("__func__",),
    slice: ("start", "stop", "step"),
}
# Code that names one of these may read what no snapshot holds.
_UNSEEN = {"eval", "exec", "globals", "import_module", "__import__", "getenv", "open", "load"}
_UNSEEN |= {"loadtxt", "genfromtxt", "fromfile", "read_text", "read_bytes", "read_csv"}
# These keep what they trace, by the identity of the function that they are given.
_CACHING = {
    "jit",
    "scan",
    "map",
    "cond",
    "switch",
    "while_loop",
    "fori_loop",
    "checkpoint",
    "remat",
}


class Snapshot:
    """Equal snapshots, in one process, trace to the same program. Unequal ones may do so too.

    Attributes:
        is_own: Whether it met a user's code.
        is_plain: Whether it met only the code of libraries, and values that cannot change.
        is_certain: False if the code reads something that cannot be looked into, such as a file.
        is_watched: Whether `holds` covers all of it.
        has_caches: Whether the code hands its own functions to JAX, which keeps their traces.
    """

    def __init__(self, value: Any) -> None:
        self.is_own = self.has_caches = False
        self.is_plain = self.is_certain = self.is_watched = True
        self._watch, self._is_lasting = Watch(), True
        self._code: list[Any] = []
        self._data: list[Any] = []
        self._out, self._marks = self._code, list[Any]()
        self._seen: dict[int, tuple[int, Any]] = {}  # It also keeps each `id` from being reused.
        try:
            self._visit(value)
        except RecursionError:
            self.is_certain = False
        self.holds = self._watch.holds
        self.is_plain &= self.is_certain and not self.is_own
        self.is_watched &= self.is_certain
        self.identity = (*map(_local, self._code), *self._marks)
        """All but what mutable objects hold. Callbacks that agree in this are interchangeable."""
        self._key = self.identity, (*map(_local, self._data),)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Snapshot) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def digests(self) -> list[str]:
        """For files: one of the code and its constants, and one of what mutable objects hold."""
        texts = (
            repr([array_digest(part) if isinstance(part, jax.Array) else part for part in parts])
            for parts in (self._code, self._data)
        )
        return [hashlib.sha256(text.encode(errors="replace")).hexdigest() for text in texts]

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS or isinstance(value, np.generic | np.dtype):
            self._out.append(repr(value))
        elif value is MISSING or kind is object or isinstance(value, _SLOTS):
            self._out.append(kind.__name__)
        elif kind is tuple or kind is frozenset:
            self._each(value if kind is tuple else sorted(value, key=repr))
        elif isinstance(value, jax.tree_util.PyTreeDef):
            node, static = value.node_data() or (None, None)
            self._each([node, tuple(static) if node is dict else static, *value.children()])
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
            self._visit(value)
        self._out.append(")")

    def _class(self, cls: type) -> None:
        author = author_of(cls)
        self._out.append(cls.__qualname__)
        self._marks.append(id(cls))
        if author is Author.USER:
            self.is_own = True
            self._namespace(vars(cls))
            self._each(self._watch.attribute(cls, "__bases__"))
        elif issubclass(cls, Struct) and cls is not Struct:
            # A built-in class says nothing of itself, unless someone has changed a method.
            self._watch.methods(cls)
            for name, member in [*vars(cls).items()]:
                if isinstance(member, types.FunctionType) and author_of(member) is Author.LIBRARY:
                    self._marks.append((name, self._watch.code(member)))
                    member = getattr(member, "__wrapped__", None)
                if member is not None and not (_is_special(name) and name != "__post_init__"):
                    self._each([name, member])
            self._each([*cls.__bases__, *helpers_of(cls)])

    def _namespace(self, names: Any) -> None:
        self._watch.members(names.values())
        for name, value in [*names.items()]:
            if isinstance(value, types.FunctionType) or not _is_special(name):
                with self._as_data(not (callable(value) or isinstance(value, _DESCRIPTORS))):
                    self._each([name, value])

    def _function(self, function: types.FunctionType) -> None:
        author, code = author_of(function), self._watch.code(function)
        if author is not Author.USER:
            self._out.append(f"{function.__module__}.{code.co_qualname}")
            self._marks.append(code)
            if author is Author.LIBRARY and hasattr(function, "__wrapped__"):
                return self._visit(function.__wrapped__)
            self._each([*map(self._cell, function.__closure__ or ()), function.__defaults__])
            return self._entries(function.__kwdefaults__)

        self.is_own, usage = True, usage_of(code)
        for part in nested(code):
            counts = part.co_argcount, part.co_kwonlyargcount, part.co_flags & 0b1100
            self._out.append((part.co_code, part.co_exceptiontable, part.co_names, counts))
            self._each(c for c in part.co_consts if not isinstance(c, types.CodeType))
            self._marks.append(part.co_varnames)
            self.is_certain &= _UNSEEN.isdisjoint(part.co_names)
            self.has_caches |= not _CACHING.isdisjoint(part.co_names)
        self._mark(function.__globals__)
        self._visit(self._watch.attribute(function, "__defaults__"))
        self._entries(self._watch.attribute(function, "__kwdefaults__"))
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for use in usage.uses:
            is_state = use.name in usage.assigned
            if use.is_global:
                value = self._watch.item(function.__globals__, use.name)
            else:
                value = self._cell(cells[use.name])
                self._marks += [id(cells[use.name])] * is_state
            with self._as_data(is_state):
                self._used(value, use)
        for name, dots, taken in usage.imports:
            self._imported(function, "." * dots + name, taken)
        with self._as_data():
            self._namespace(vars(function))
        return None

    def _used(self, value: Any, use: Use) -> None:
        """Visit no more of a variable than the part that the code names."""
        is_data = False
        for step in use.path:
            if isinstance(step, Item) and type(value) is dict:
                value, is_data = self._watch.item(self._mark(value), step.key), True
            elif isinstance(step, str) and isinstance(value, types.ModuleType):
                owner, value = value, self._watch.attribute(value, step)
                if value is MISSING:
                    value = owner
                    break
                home = str(getattr(value, "__module__", "")).partition(".")[0]
                if callable(value) and home in ("jax", "numpy"):
                    self._out.append(getattr(value, "__name__", step))
                    self._marks.append(id(value))
                    return
            elif isinstance(step, str) and _is_plain_attribute(value, step):
                value, is_data = self._watch.attribute(self._mark(value), step), True
            else:
                break
        if use.only_writes and type(value) in (int, float, *_CONTAINERS, collections.Counter):
            if not isinstance(value, int | float):
                self._mark(value)
            return
        with self._as_data(is_data):
            self._visit(value)

    def _imported(self, function: types.FunctionType, name: str, taken: tuple[str, ...]) -> None:
        with contextlib.suppress(ImportError):
            name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
            module = self._watch.item(sys.modules, name)
            for path in [(one,) for one in taken] or [()]:
                self._used(module, Use(name, True, path, False))

    def _cell(self, cell: types.CellType) -> Any:
        try:
            return self._watch.attribute(cell, "cell_contents")
        except ValueError:
            return MISSING

    def _array(self, array: np.ndarray) -> None:
        self._out.append(array_digest(self._mark(array)))
        self._out.append(array_digest(np.ma.getmask(array)))
        if array.nbytes <= WATCHED_BYTES:
            self._watch.array(array)
        else:
            self.is_watched = False

    def _object(self, value: Any) -> None:
        kind, author = type(value), author_of(type(value))
        self._visit(kind)
        held = getattr(value, "__dict__", None) or {}
        if isinstance(value, tuple):
            self._each(value)
        elif author is Author.LIBRARY:
            self._entries(held or None)
        elif isinstance(value, _CONTAINERS + _NAMESPACES) or _is_python(kind):
            with self._as_data():
                self._contents(self._mark(value))
        elif isinstance(value, types.BuiltinFunctionType | np.ufunc | enum.Enum):
            self._each([getattr(value, name, None) for name in ("__name__", "__self__", "name")])
        elif "__wrapped__" in held:  # As from `jax.jit`, `jax.custom_jvp` and `functools.cache`.
            self.has_caches = True
            self._marks.append(id(value))
            self._watch.members(held.values())
            self._each(filter(callable, [*held.values()]))
        elif _is_constant_of_jax(value):
            self._marks.append(value)
        else:
            self._pickled(self._mark(value))

    def _contents(self, value: Any) -> None:
        is_large = isinstance(value, _CONTAINERS) and len(value) > WATCHED_ITEMS
        with self._unwatched(is_large):
            if isinstance(value, dict):
                self._entries(value)
                self._visit(getattr(value, "default_factory", None))
            elif isinstance(value, _CONTAINERS):
                self._watch.members(value)
                self._each(sorted(value, key=repr) if isinstance(value, set) else [*value])
        self._entries(getattr(value, "__dict__", None))
        for cls in filter(_is_python, type(value).__mro__):
            slots = [n for n, v in vars(cls).items() if isinstance(v, types.MemberDescriptorType)]
            self._each([self._watch.attribute(value, name) for name in slots])

    def _entries(self, mapping: Any) -> None:
        if mapping is not None:
            self._watch.members(mapping.keys())
            self._watch.members(mapping.values())
            self._each([*mapping.items()])

    def _pickled(self, value: Any) -> None:
        """An object of an installed package shows what it holds as it would to `pickle`."""
        try:
            state = (
                value.copy() if type(value) is types.MappingProxyType else value.__reduce_ex__(4)
            )
        except Exception:  # Each class refuses in its own way.
            self.is_certain = False
            return
        if isinstance(state, tuple):
            state = tuple([*part] if isinstance(part, Iterator) else part for part in state)
        is_lasting, self._is_lasting = self._is_lasting, False
        with self._as_data(not callable(value)), self._unwatched():
            self._visit(state)
        self._is_lasting = is_lasting

    def _mark(self, value: Any) -> Any:
        """Know a mutable object by its identity too: a compiled program may still point to it."""
        if self._is_lasting:
            self.is_plain = False
            self._marks.append(id(value))
            self._seen[-id(value)] = 0, value
        return value

    @contextlib.contextmanager
    def _as_data(self, condition: bool = True) -> Iterator[None]:
        out, self._out = self._out, self._data if condition else self._out
        yield
        self._out = out

    @contextlib.contextmanager
    def _unwatched(self, condition: bool = True) -> Iterator[None]:
        watch, self._watch = self._watch, Watch() if condition else self._watch
        self.is_watched &= not condition
        try:
            yield
        finally:
            self._watch = watch


def array_digest(tree: Any) -> str:
    """A digest of the arrays in a pytree or an iterator of pytrees."""
    digest = hashlib.sha256()
    for part in tree if isinstance(tree, Iterator) else [tree]:
        for leaf in jax.tree.leaves(part):
            array = np.asarray(jax.random.key_data(leaf) if checks.is_key(leaf) else leaf)
            digest.update(f"{array.shape} {array.dtype}".encode())
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()


def _local(part: Any) -> Any:
    """A JAX array cannot change, so within a process its identity will do."""
    return ("array", id(part)) if isinstance(part, jax.Array) else part


def _is_constant_of_jax(value: Any) -> bool:
    """Such as a device or a shape."""
    is_inert = not callable(value) or isinstance(value, jax.sharding.Mesh)
    return type(value).__module__.startswith("jax") and is_inert and isinstance(value, Hashable)


def _is_special(name: str) -> bool:
    return name.startswith(("__", "_abc_"))


def _is_python(kind: type) -> bool:
    """Whether a class is a user's, and its instances hold nothing but their attributes."""
    return author_of(kind) is Author.USER and not any(map(is_in_c, kind.__mro__[:-1]))


def _is_plain_attribute(value: Any, name: str) -> bool:
    kind = type(value)
    is_held = name in getattr(value, "__dict__", ()) and not isinstance(value, type)
    return is_held and not hasattr(getattr(kind, name, None), "__get__")
