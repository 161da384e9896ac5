"""The program that a function traces to now, whatever JAX has kept of its parts."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from oapca_jax.core import checks
from oapca_jax.core.snapshot import Snapshot

# Part of the key of every cache in JAX. Under a new value, a helper that a user has given to `jit`,
# `scan` or `cond` is traced again.
_EDITION = jax.make_user_context()


class Listing(NamedTuple):
    """A program with all its constants, and the functions that it calls on the host."""

    text: str
    callbacks: tuple[Any, ...]


def tracing(code: Snapshot) -> contextlib.AbstractContextManager[Any]:
    """A context in which JAX reuses only what it traced from the same code."""
    if not code.is_own or _EDITION.value is not None:
        return contextlib.nullcontext()
    return _EDITION(code if code.is_certain else object())


def calling_eagerly(code: Snapshot) -> contextlib.AbstractContextManager[Any]:
    """`tracing`, outside `jit`. There each operation compiles anew in it, so it must be needed."""
    is_needed = code.is_own and code.has_caches and _EDITION.value is None
    return _EDITION(code) if is_needed else contextlib.nullcontext()


def program_text(function: Callable[..., Any], *arguments: Any) -> str:
    return listing_of(function, *arguments).text


def listing_of(function: Callable[..., Any], *arguments: Any) -> Listing:
    with tracing(Snapshot((function, jax.tree.structure(arguments)))):
        traced = jax.jit(lambda *args: function(*args)).trace(*arguments)
    return listed(traced, traced.lower())


def listed(traced: Any, lowered: Any) -> Listing:
    # Newer releases of JAX pass large constants as arguments, so the text does not show them.
    digest, callbacks = hashlib.sha256(), []
    for part in _embedded(traced.jaxpr):
        if callable(part):
            callbacks.append(part)
        elif not checks.is_traced(part):
            data = jax.random.key_data(part) if checks.is_key(part) else part
            digest.update(np.asarray(data).tobytes())
    return Listing(lowered.as_text() + digest.hexdigest(), tuple(callbacks))


def _embedded(program: Any) -> Iterator[Any]:
    """The values and callbacks in a jaxpr, at any depth. Anything that is not a jaxpr has none."""
    yield from getattr(program, "consts", ())
    for equation in getattr(program, "eqns", ()):
        yield from (operand.val for operand in equation.invars if isinstance(operand, Literal))
        if "callback" in equation.params:
            yield equation.params["callback"]
        elif equation.primitive.name == "debug_print":
            yield functools.partial(print, equation.params["fmt"], equation.params["static_args"])
        for parameter in equation.params.values():
            for inner in parameter if isinstance(parameter, tuple) else (parameter,):
                yield from _embedded(inner)
    yield from (out.val for out in getattr(program, "outvars", ()) if isinstance(out, Literal))
