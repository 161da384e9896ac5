"""Is this the same code? A snapshot of some functions and classes, and of all that they read.

It follows a user's code through globals, closures, defaults, attributes and containers. Installed
packages are known by name, but for what their objects hold. See docs/contributing/internals.md.
"""

import collections
import importlib.util
import inspect
import sys
import types
from typing import Any

import jax

from oapca_jax.core.authorship import Author, author_of
from oapca_jax.core.bytecode import Item, Use, nested, usage_of
from oapca_jax.core.digests import array_digest, text_digest
from oapca_jax.core.walk import CONTAINERS, WATCHED_ITEMS, Walk
from oapca_jax.core.watch import MISSING

# Code that calls one of these may read what no snapshot holds.
_UNSEEN_BUILTINS = {"eval", "exec", "globals", "open", "__import__"}
_UNSEEN = {"import_module", "getenv", "load", "loadtxt", "genfromtxt", "fromfile", "read_csv"}
_UNSEEN_METHODS = {"read_text", "read_bytes"}
# These keep what they trace, by the identity of the function that they are given.
_CACHING = {"jit", "scan", "map", "cond", "switch", "while_loop", "fori_loop", "checkpoint"}
_VARIADIC = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS


class Snapshot:
    """Equal snapshots, in one process, trace to the same program. Unequal ones may do so too.

    Attributes:
        is_own: Whether it met a user's code.
        is_plain: Whether it met only the code of libraries, and no object that a user can change.
        is_certain: False if the code reads something that cannot be looked into, such as a file.
        has_caches: Whether the code hands its own functions to JAX, which keeps their traces.
        holds: A quick test that a new snapshot would be equal.
        is_watched: Whether that test covers all of it.
        identity: All but what mutable objects hold. Callbacks that agree in it do the same.
    """

    def __init__(self, value: Any) -> None:
        self._walk = walk = _CodeWalk()
        try:
            walk.visit(value)
        except Exception:  # An object can answer a look with any error, or be nested too deeply.
            walk.is_own, walk.is_certain = True, False
            walk.marks.append(object())
        self.is_own, self.is_certain = walk.is_own, walk.is_certain
        self.is_plain = walk.is_plain and walk.is_certain and not walk.is_own
        self.is_watched = walk.is_watched and walk.is_certain
        self.has_caches, self.holds = walk.has_caches, walk.watch.holds
        self.identity = (*map(_local, walk.code), *walk.marks)
        self._key = self.identity, (*map(_local, walk.data),)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Snapshot) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def digests(self) -> list[str]:
        """For files: one of the code and its constants, and one of what mutable objects hold."""
        return [
            text_digest(repr([array_digest(t) if isinstance(t, jax.Array) else t for t in tokens]))
            for tokens in (self._walk.code, self._walk.data)
        ]


class _CodeWalk(Walk):
    def _function(self, function: types.FunctionType) -> None:
        author, code = author_of(function), self.watch.code(function)
        if author is Author.USER:
            self._own_function(function)
            return
        self._out.append(f"{function.__module__}.{code.co_qualname}")
        self.marks.append(code)
        if author is Author.LIBRARY and hasattr(function, "__wrapped__"):
            self.visit(function.__wrapped__)
            return
        for held in map(self._cell, function.__closure__ or ()):
            # Most of these belong to the function alone, so an equal one is as good.
            if type(held) is dict and len(held) <= WATCHED_ITEMS:
                self._entries(held)
            else:
                self.visit(held)
        self.visit(function.__defaults__)
        self._entries(function.__kwdefaults__)

    def _own_function(self, function: types.FunctionType) -> None:
        self.is_own, code = True, function.__code__
        for part in nested(code):
            counts = part.co_argcount, part.co_kwonlyargcount, part.co_flags & _VARIADIC
            self._out.append((part.co_code, part.co_exceptiontable, part.co_names, counts))
            self._each(c for c in part.co_consts if not isinstance(c, types.CodeType))
            self.marks.append(part.co_varnames)
            self.is_certain &= _UNSEEN_METHODS.isdisjoint(part.co_names)
            self.has_caches |= not _CACHING.isdisjoint(part.co_names)
        self._mark(function.__globals__)
        self.visit(self.watch.attribute(function, "__defaults__"))
        self._entries(self.watch.attribute(function, "__kwdefaults__"))
        with self._as_data():
            self._namespace(vars(function))

        usage = usage_of(code)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for use in usage.uses:
            is_state = use.name in usage.assigned
            if use.is_global:
                value = self.watch.item(function.__globals__, use.name)
                self.is_certain &= not (value is MISSING and use.name in _UNSEEN_BUILTINS)
            else:
                value = self._cell(cells[use.name])
                self.marks += [id(cells[use.name])] * is_state
            with self._as_data(is_state):
                self._used(value, use)
        for name, dots, taken in usage.imports:
            self.is_certain &= _UNSEEN.isdisjoint(code.co_names)
            package = function.__globals__.get("__package__")
            name = importlib.util.resolve_name("." * dots + name, package)
            paths: list[tuple[str, ...]] = [(one,) for one in taken]
            for path in paths or [()]:
                self._used(self.watch.item(sys.modules, name), Use(name, True, path, False))

    def _used(self, value: Any, use: Use) -> None:
        """Visit no more of a variable than the part that the code names."""
        is_data = False
        for step in use.path:
            if isinstance(step, Item) and type(value) is dict:
                value, is_data = self.watch.item(self._mark(value), step.key), True
            elif isinstance(step, str) and _is_plain_attribute(value, step):
                owner, value = value, self.watch.attribute(value, step)
                if not isinstance(owner, types.ModuleType):
                    self._mark(owner)
                    is_data = True
                elif _is_part_of_jax_or_numpy(owner, value):
                    self.is_certain &= step not in _UNSEEN
                    self._out.append(step)
                    self.marks.append(id(value))
                    return
            else:
                break
        if isinstance(value, types.FunctionType) and author_of(value) is Author.PACKAGE:
            self.is_certain &= value.__name__ not in _UNSEEN
        if use.only_writes and type(value) in (*CONTAINERS, collections.Counter):
            self._mark(value)
        elif not (use.only_writes and type(value) in (int, float)):
            with self._as_data(is_data):
                self.visit(value)

    def _cell(self, cell: types.CellType) -> Any:
        try:
            return self.watch.attribute(cell, "cell_contents")
        except ValueError:
            return MISSING


def _is_plain_attribute(value: Any, name: str) -> bool:
    if isinstance(value, types.ModuleType):
        return hasattr(value, name)
    is_held = name in getattr(value, "__dict__", ()) and not isinstance(value, type)
    return is_held and not hasattr(getattr(type(value), name, None), "__get__")


def _is_part_of_jax_or_numpy(module: types.ModuleType, value: Any) -> bool:
    """Most of what a learner names is, and none of it needs a closer look."""
    homes = module.__name__, str(getattr(value, "__module__", ""))
    return callable(value) and all(home.partition(".")[0] in ("jax", "numpy") for home in homes)


def _local(part: Any) -> Any:
    """A JAX array cannot change, so within a process its identity will do."""
    return ("array", id(part)) if isinstance(part, jax.Array) else part
