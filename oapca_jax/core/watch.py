"""What was read of some objects, and a quick test that they would read the same again."""

import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

MISSING = type("Missing", (), {})()
_code_of = operator.attrgetter("__code__")


class Watch:
    """Every `step` runs the test, so its loops stay in C."""

    def __init__(self) -> None:
        self._views: list[Iterable[Any]] = []
        self._members: list[Any] = []
        self._readers: list[Callable[[Any, Any, Any], Any]] = []
        self._owners: list[Any] = []
        self._names: list[Any] = []
        self._values: list[Any] = []
        self._classes: list[Iterable[Any]] = []
        self._methods: list[list[Any]] = []
        self._functions: list[Any] = []
        self._codes: list[Any] = []
        self._arrays: list[tuple[np.ndarray, bytes]] = []

    def attribute(self, owner: Any, name: str) -> Any:
        return self._read(getattr, owner, name)

    def item(self, mapping: dict[Any, Any], key: Any) -> Any:
        return self._read(dict.get, mapping, key)

    def members(self, view: Iterable[Any]) -> None:
        """Watch a list, a set, or a live view of a dict."""
        self._views += view, [MISSING]
        self._members += *view, MISSING

    def methods(self, cls: type) -> None:
        """Watch a class that holds no data, so that equality, which is quicker, will do."""
        self._classes.append(vars(cls).values())
        self._methods.append([*vars(cls).values()])

    def code(self, function: Any) -> Any:
        self._functions.append(function)
        self._codes.append(function.__code__)
        return function.__code__

    def array(self, array: np.ndarray) -> None:
        self._arrays.append((array, array.tobytes()))

    def holds(self) -> bool:
        try:
            return (
                [*map(list, self._classes)] == self._methods
                and [*map(_code_of, self._functions)] == self._codes
                and (not (self._views or self._values or self._arrays) or self._data_hold())
            )
        except Exception:  # Such as for a cell that is now empty.
            return False

    def _data_hold(self) -> bool:
        members, defaults = itertools.chain.from_iterable(self._views), itertools.repeat(MISSING)
        values = map(operator.call, self._readers, self._owners, self._names, defaults)
        return (
            all(map(operator.is_, members, self._members))
            and all(map(operator.is_, values, self._values))
            and all(array.tobytes() == held for array, held in self._arrays)
        )

    def _read(self, reader: Callable[[Any, Any, Any], Any], owner: Any, name: Any) -> Any:
        value = reader(owner, name, MISSING)
        self._readers.append(reader)
        self._owners.append(owner)
        self._names.append(name)
        self._values.append(value)
        return value
