"""The code and the static values in the arguments of a call, as a key for `jit`'s cache."""

import dataclasses
import functools
from typing import Any

import jax
from jax.tree_util import PyTreeDef

from oapca_jax.core.snapshot import Snapshot

KEPT = 512


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static:
    """A value as a pytree without leaves."""

    value: Any


class Arguments:
    """All but the arrays of a call. Two are equal if they hold the same code and static values."""

    edits = 0
    """How often a call has found, or could not rule out, a change that a `Watch` would miss."""

    def __init__(self, tree: PyTreeDef, last: "Arguments | None", is_quick: bool) -> None:
        self.tree = tree
        self.latest = self.code = Snapshot(tree)
        is_same = last is not None and last.latest == self.latest
        if last is not None and is_same:
            self.code = last.code
        if not (self.latest.is_watched or is_quick or (is_same and self.latest.is_certain)):
            Arguments.edits += 1
        self.since, self._hash = Arguments.edits, hash(self.code)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arguments) and self.code == other.code

    def __hash__(self) -> int:
        return self._hash

    def settle(self) -> None:
        """What the code itself changes while it is traced, such as a counter, is no edit."""
        if not self.latest.holds():
            self.latest = Snapshot(self.tree)


def arguments_of(tree: PyTreeDef, is_quick: bool = False) -> Arguments:
    """Those of the last such call, unless its code has changed."""
    last = (slot := _slot_for(tree))[0]
    if last is not None:
        is_trusted = last.latest.is_watched or (is_quick and last.since == Arguments.edits)
        if is_trusted and last.latest.holds():
            return last
    slot[0] = new = Arguments(tree, last, is_quick)
    return new


@functools.lru_cache(KEPT)
def _slot_for(tree: PyTreeDef) -> list[Any]:
    return [None]
