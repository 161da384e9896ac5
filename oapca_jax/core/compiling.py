"""`jit` for functions that take a user's code: it compiles again if, and only if, that changes.

A call first compares a `Snapshot` of the code in its arguments with earlier ones. If that is new,
the function is traced. Only if the program is new too is it compiled.
"""

import functools
import inspect
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jaxlib
import numpy as np
from jax._src.core import trace_state_clean  # The public way to ask takes three times as long.
from jax.tree_util import default_registry

from oapca_jax.core.arguments import Arguments, Static, arguments_of
from oapca_jax.core.authorship import Author, author_of
from oapca_jax.core.programs import listed, memo, tracing
from oapca_jax.core.snapshot import Snapshot
from oapca_jax.core.tracing import full_precision

P = ParamSpec("P")
T = TypeVar("T")

# These shorten compilation by a third, and keep a round's small kernels on one thread. XLA refuses
# a name that it does not know, so they go only to the release that they were measured on.
TUNED_JAXLIB = "0.10.2"
CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}


def compiled(
    function: Callable[P, T],
    static_argnames: Sequence[str] = (),
    *,
    options: Mapping[str, Any] = CPU_OPTIONS,
    is_quick: bool = False,
) -> Callable[P, T]:
    """`jax.jit` at full precision, which sees an edit to the code that its arguments hold.

    Args:
        function: It may be a method.
        static_argnames: As in `jax.jit`, though their values need not be hashable.
        options: The compiler's. Only an outermost call may set them, so only it gets them.
        is_quick: For a call on every row. It does not look inside large arrays and containers, or
            at files, until another call has.
    """
    jitted = Jitted(function, options)
    places = [[*inspect.signature(function).parameters].index(name) for name in static_argnames]

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if places:
            args, kwargs = _marked([*args], kwargs, places, static_argnames)
        leaves, tree = default_registry.flatten((args, kwargs))
        arguments, is_outermost = arguments_of(tree, is_quick), trace_state_clean()
        if not is_outermost:
            return jitted.nested(arguments, *leaves)
        if arguments.code.is_plain or _is_debugging():
            return jitted.outermost(arguments, *leaves)
        return jitted.executable(arguments, leaves).call(*leaves)

    return call


def compiled_for_each_row(function: Callable[..., T]) -> Callable[..., T]:
    """`compiled`, for a function of a `Struct` and arrays, where microseconds count.

    A built-in learner is taken apart once, and its numbers go to the device as one array.
    """
    general, last = compiled(function, is_quick=True), [_Packed(None)]

    @functools.wraps(function)
    @full_precision
    def unpacked(arguments: Arguments, numbers: Any, *rest: Any) -> T:
        return function(jax.tree.unflatten(arguments.tree, numbers), *rest)

    quick = jax.jit(unpacked, static_argnums=0, compiler_options=_accepted(CPU_OPTIONS))

    @functools.wraps(function)
    def call(struct: Any, *rest: Any) -> Any:
        if trace_state_clean():
            packed = last[0]
            if not (packed.struct is struct and packed.holds()):
                packed = last[0] = _Packed(struct)
            if packed.numbers is not None:
                return quick(packed.arguments, packed.numbers, *rest)
        return general(struct, *rest)

    return call


class Executable(NamedTuple):
    """A program that takes the leaves of its arguments, in any thread."""

    call: Callable[..., Any]
    may_overlap: bool
    """False if it runs Python, which may not be ready for two threads."""


def compiled_ahead(function: Callable[..., Any]) -> Callable[..., Executable]:
    """`compiled`, but a call gives the program for such arguments, and does not run it."""
    jitted = Jitted(function, {})

    def prepare(*args: Any) -> Executable:
        leaves, tree = jax.tree.flatten((args, {}))
        if _is_debugging():
            return Executable(functools.partial(jitted.outermost, arguments_of(tree)), False)
        return jitted.executable(arguments_of(tree), leaves)

    return prepare


class _Packed:
    def __init__(self, struct: Any) -> None:
        leaves, tree = default_registry.flatten(struct)
        self.struct, self.arguments = struct, arguments_of(tree, is_quick=True)
        self._values = [*getattr(struct, "__dict__", {}).values()]
        can_pack = self.arguments.code.is_plain and all(type(leaf) is float for leaf in leaves)
        self.numbers = np.array(leaves) if can_pack else None
        self._is_never_packed = not can_pack and author_of(type(struct)) is not Author.LIBRARY

    def holds(self) -> bool:
        if self._is_never_packed:
            return True
        is_same = all(map(operator.is_, vars(self.struct).values(), self._values))
        return is_same and self.arguments.latest.holds()


class Jitted:
    """A function of `(arguments, *leaves)`, under `jit`."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        self._function = full_precision(function)
        self._options = _accepted(options)
        self.nested = jax.jit(self._flat(), static_argnums=0)
        self.outermost = jax.jit(self._flat(), static_argnums=0, compiler_options=self._options)

    def executable(self, arguments: Arguments, leaves: list[Any]) -> Executable:
        kinds = (*map(jax.typeof, leaves), *(getattr(leaf, "sharding", None) for leaf in leaves))
        known = memo(self, arguments.code)
        found, since = known.get(kinds, (None, None))
        if found is None or not (arguments.code.is_certain or since == Arguments.edits):
            # Without its unused arguments, a program's text would not say which ones it reads.
            fresh = jax.jit(self._flat(arguments), keep_unused=True, compiler_options=self._options)
            traced = fresh.trace(*leaves)
            listing = listed(traced, lowered := traced.lower())
            on_host = Snapshot(listing.callbacks)
            same = memo(self, (listing.digest, on_host.identity))
            if kinds not in same:
                same[kinds] = lowered.compile(), on_host  # The snapshot keeps its objects alive.
            found = Executable(_returning(same[kinds][0], lowered.out_tree), not listing.callbacks)
            known[kinds] = found, Arguments.edits
        return found

    def _flat(self, *given: Arguments) -> Callable[..., Any]:
        def flat(*rest: Any) -> Any:
            arguments, *leaves = given + rest
            args, kwargs = jax.tree.unflatten(arguments.tree, leaves)
            with tracing(arguments.code):
                result = self._function(*map(_bare, args), **{n: _bare(kwargs[n]) for n in kwargs})
            arguments.settle()
            return result

        flat.__name__ = flat.__qualname__ = self._function.__name__
        return flat


def _returning(executable: Any, tree: Any) -> Callable[..., Any]:
    """The classes that hold a result are no part of its program."""
    if executable.out_tree == tree:
        return executable
    return lambda *leaves: jax.tree.unflatten(tree, jax.tree.leaves(executable(*leaves)))


def _accepted(options: Mapping[str, Any]) -> dict[str, Any]:
    return dict(options) if jaxlib.__version__ == TUNED_JAXLIB else {}


def _marked(
    args: list[Any], kwargs: dict[str, Any], places: list[int], names: Sequence[str]
) -> tuple[Any, dict[str, Any]]:
    for place, name in zip(places, names, strict=True):
        if place < len(args):
            args[place] = None if args[place] is None else Static(args[place])
        elif name in kwargs:
            kwargs[name] = Static(kwargs[name])
    return args, kwargs


def _bare(argument: Any) -> Any:
    return argument.value if isinstance(argument, Static) else argument


def _is_debugging() -> bool:
    config: Any = jax.config
    return bool(config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs)
