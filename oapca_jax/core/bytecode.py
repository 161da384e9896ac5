"""The outer variables that a function uses, read from its bytecode: a notebook has no source.

A pattern that is not recognised counts as a use of the whole variable, which errs on the safe side.
"""

import dis
import functools
import types
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

_GLOBALS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_CELLS = {"LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"}
_ADDING = {"append", "extend", "add"}


class Item(NamedTuple):
    key: Any


class Use(NamedTuple):
    """`config.rates["fast"]` has the name `config` and the path `("rates", Item("fast"))`."""

    name: str
    is_global: bool
    path: tuple[str | Item, ...]
    only_writes: bool
    """If it is a number or a container, then what it holds does not reach the result."""


class Usage(NamedTuple):
    uses: tuple[Use, ...]
    assigned: frozenset[str]
    imports: tuple[tuple[str, int, tuple[str, ...]], ...]
    """Each module that is imported inside, its leading dots, and the names taken from it."""


@functools.lru_cache(2**12)
def usage_of(code: types.CodeType) -> Usage:
    uses, assigned, imports = [], set(), []
    for part in nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        targets = {_start(step) for step in steps if _is_store(step)} - {None}
        for i, step in enumerate(steps):
            if step.opname in _GLOBALS or (
                step.opname in _CELLS and step.argval in code.co_freevars
            ):
                path = tuple(_path(steps, i + 1))
                writes = (bool(path) and path[-1] in _ADDING) or _start(step) in targets
                uses.append(Use(step.argval, step.opname in _GLOBALS, path, writes))
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                assigned.add(step.argval)
            elif step.opname == "IMPORT_NAME":
                imports.append((step.argval, steps[i - 2].argval, steps[i - 1].argval or ()))
    return Usage(tuple(dict.fromkeys(uses)), frozenset(assigned), tuple(imports))


def nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested(constant)


def _path(steps: Sequence[dis.Instruction], i: int) -> Iterator[str | Item]:
    while i + 1 < len(steps):
        step, after = steps[i : i + 2]
        is_subscript = after.opname == "BINARY_SUBSCR" or after.argrepr == "[]"
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield step.argval
        elif step.opname == "LOAD_CONST" and isinstance(step.argval, str) and is_subscript:
            yield Item(step.argval)
            i += 1
        else:
            return
        i += 1


def _is_store(step: dis.Instruction) -> bool:
    is_in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
    return is_in_place or step.opname in ("STORE_SUBSCR", "STORE_ATTR")


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """Where an instruction's expression begins. A statement begins where its target does."""
    at = step.positions
    return None if at is None or at.col_offset is None else (at.lineno, at.col_offset)
