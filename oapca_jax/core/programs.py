"""The program that a function traces to now, whatever JAX has kept of its parts."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax._src.util import cache as jax_cache  # JAX has no public name for it.
from jax.extend.core import Literal
from jax.interpreters import partial_eval

from oapca_jax.core import checks
from oapca_jax.core.arguments import KEPT, Static, arguments_of
from oapca_jax.core.digests import text_digest
from oapca_jax.core.snapshot import Snapshot

T = TypeVar("T")

# Part of the key of every cache in JAX. Under a new value, a helper that a user has given to `jit`,
# `scan` or `cond` is traced again.
_EDITION = jax.make_user_context()


class Listing(NamedTuple):
    """A program with all its constants, and the functions that it calls on the host."""

    text: str
    callbacks: tuple[Any, ...]
    reads: tuple[bool, ...] = ()
    """Which of its arguments it uses. The text leaves out the others, and does not say which."""

    @property
    def digest(self) -> str:
        return text_digest(self.text)


def tracing(code: Snapshot) -> contextlib.AbstractContextManager[Any]:
    """A context in which JAX reuses only what it traced from the same code."""
    if not code.is_own or _EDITION.value is not None:
        return contextlib.nullcontext()
    return _EDITION(code if code.is_certain else object())


def calling_eagerly(code: Snapshot) -> contextlib.AbstractContextManager[Any]:
    """`tracing`, outside `jit`. There each operation compiles anew in it, so it must be needed."""
    is_needed = code.is_own and code.has_caches and _EDITION.value is None
    return _EDITION(code) if is_needed else contextlib.nullcontext()


def listing_of(function: Callable[..., Any], *arguments: Any) -> Listing:
    """The program of a call. It is traced again only if the code may have changed."""
    return _remembered(_listing, function, arguments)


def shapes_of(function: Callable[..., T], *arguments: Any) -> T:
    """`jax.eval_shape`, which traces again if, and only if, the code may have changed."""
    return _remembered(_shapes, function, arguments)


def program_text(function: Callable[..., Any], *arguments: Any) -> str:
    """The program of a call, traced anew."""
    with tracing(Snapshot((function, jax.tree.structure(arguments)))):
        return _listing(function, arguments).text


@jax_cache(KEPT)
def memo(owner: object, key: Any) -> dict[Any, Any]:
    """A dict for each key under JAX's present settings, which `jax.clear_caches` forgets."""
    return {}


def _remembered(find: Callable[..., T], function: Callable[..., Any], arguments: Any) -> T:
    leaves, tree = jax.tree.flatten((Static(function), arguments))
    code, kinds = arguments_of(tree).code, (*map(jax.typeof, leaves),)
    known: dict[Any, T] = memo(find, code)
    if kinds not in known or not code.is_certain:
        with tracing(code):
            known[kinds] = find(function, arguments)
    return known[kinds]


def _shapes(function: Callable[..., Any], arguments: Any) -> Any:
    return jax.eval_shape(lambda *args: function(*args), *arguments)


def _listing(function: Callable[..., Any], arguments: Any) -> Listing:
    traced = jax.jit(lambda *args: function(*args)).trace(*arguments)
    program: Any = traced.jaxpr
    reads = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals))[1]
    return listed(traced, traced.lower())._replace(reads=tuple(reads))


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
            yield getattr(callback := equation.params["callback"], "callback_func", callback)
        elif equation.primitive.name == "debug_print":
            yield functools.partial(print, equation.params["fmt"], equation.params["static_args"])
        for parameter in equation.params.values():
            for inner in parameter if isinstance(parameter, tuple) else (parameter,):
                yield from _embedded(inner)
    yield from (out.val for out in getattr(program, "outvars", ()) if isinstance(out, Literal))
