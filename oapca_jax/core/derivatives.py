"""Ways to choose a function's derivative, or to withhold it. None changes a plain call."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.interpreters.ad import Zero
from jax.tree_util import Partial

from oapca_jax.core.tracing import full_precision, not_differentiable

T = TypeVar("T")


def no_second_derivative(value: Array) -> Array:
    """`not_differentiable`, for use inside a derivative's own rule.

    Reverse mode strips custom rules from a scan, refusals included, but not from a linear solve.
    """

    def identity(unknown: Array) -> Array:
        return unknown + 0 * not_differentiable(value)

    return lax.custom_linear_solve(identity, value, lambda _, known: known, symmetric=True)


def unless_refused(differentiate: Callable[[], T]) -> T | None:
    """The result of a call, or None if this library or JAX, as for a `while_loop`, has no rule."""
    try:
        return differentiate()
    except (NotImplementedError, TypeError, ValueError):
        return None


def spoiled(condition: Array, tangent: Array) -> Array:
    """NaN in place of a tangent where `condition` holds, for a fault that only the data reveal.

    Zero stays zero in both modes, so an output that nobody uses spoils no gradient.
    """

    def spoil(_: object, value: Array) -> Array:
        return jnp.where(condition & (value != 0), jnp.nan, value)

    # This is how JAX accepts, as linear and its own transpose, a map that it cannot see to be so.
    return lax.custom_linear_solve(lambda value: value, tangent, spoil, symmetric=True)


@jax.custom_jvp
def no_derivative_where(condition: Array, value: Array) -> Array:
    """Pass on a value, with a derivative of NaN where `condition` holds."""
    return value


no_derivative_where.defjvps(None, lambda tangent, _, condition, value: spoiled(condition, tangent))


def jvp_of_moving(
    function: Callable[..., T], leaves: Sequence[Any], changes: Sequence[Any]
) -> tuple[T, T]:
    """`jax.jvp`, in which an argument whose change is a symbolic zero stays a constant."""
    moving = [i for i, one in enumerate(changes) if not isinstance(one, SymbolicZero | Zero)]

    def of_moving(*moved: Array) -> T:
        new = dict(zip(moving, moved, strict=True))
        return function(*(new.get(i, leaf) for i, leaf in enumerate(leaves)))

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])


def differentiated_as(twin: Callable[..., T], function: Callable[..., T]) -> Callable[..., T]:
    """`function`, except that `twin`, which has the same values, runs when it is differentiated.

    The twin is traced late, so it must not close over a traced value: see `without_closure`.
    """

    @full_precision
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[T, T]:
        (leaves, tree), changes = jax.tree.flatten(primals), jax.tree.leaves(tangents)
        return jvp_of_moving(lambda *flat: twin(*jax.tree.unflatten(tree, flat)), leaves, changes)

    chosen = jax.custom_jvp(function)
    chosen.defjvp(rule, symbolic_zeros=True)
    # A copy, which XLA drops, converts a NumPy array under `vmap`: `custom_jvp` cannot take one.
    return lambda *arguments: chosen(*jax.tree.map(jnp.copy, arguments))


def without_closure(function: Callable[..., Any], *examples: Any) -> tuple[Partial, bool]:
    """Trace a function into a pytree, whose leaves are all that it closed over.

    Also say whether it is free of side effects. `jax.closure_convert` would leave keys behind.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    program, tree = traced.jaxpr, jax.tree.structure(shapes)

    def call(constants: list[Any], *arguments: Any) -> Any:
        results = jax.core.eval_jaxpr(program, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(tree, results)

    return Partial(call, list(traced.consts)), not traced.effects
