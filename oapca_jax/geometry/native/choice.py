"""The one place that chooses between the native round and its definition in JAX.

Both travel in one primitive, so the choice waits until all is known. The kernel runs on a CPU.
The definition runs on other devices, under differentiation, in a program that XLA partitions, and
in one that is exported.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from oapca_jax.core.derivatives import jvp_of_moving
from oapca_jax.core.tracing import full_precision
from oapca_jax.geometry.native import library

T = TypeVar("T")
Flat = Callable[..., Sequence[Any]]


def build_info() -> dict[str, Any]:
    """Say whether rounds on a CPU run in the native kernel.

    `native` is a bool. If it is true, `instructions` names the instruction set, and if not, `why`
    gives the reason. Rounds then run in JAX, more slowly and with the same results to rounding.

    >>> "native" in oa.build_info()
    True
    """
    if why := library.why_unavailable():
        return {"native": False, "why": why}
    return {"native": True, "instructions": library.instruction_set()}


def either(native: Callable[..., T], definition: Callable[..., T], *arguments: Any) -> T:
    """Call one of two functions that are equal to rounding. Neither may close over a tracer."""
    # With `jit` disabled, someone is debugging and wants to step through the round.
    if jax.config.jax_disable_jit or library.why_unavailable():  # type: ignore[attr-defined]
        return definition(*arguments)
    leaves, tree = jax.tree.flatten(arguments)
    if not all(map(_is_whole, leaves)):
        return definition(*arguments)
    program, result = jax.make_jaxpr(functools.partial(native), return_shape=True)(*arguments)
    if program.effects:  # A schedule prints, which the primitive would hide from JAX.
        return definition(*arguments)
    shapes, structure = jax.tree.flatten(result)
    has_x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def flat(function: Callable[..., T]) -> Flat:
        @full_precision
        def call(*leaves: Any) -> Sequence[Any]:
            with jax.enable_x64(has_x64):
                return jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves)))

        return call

    forms = _Forms(flat(native), flat(definition), [(x.shape, x.dtype) for x in shapes])
    return jax.tree.unflatten(structure, _round.bind(*leaves, forms=forms))


@dataclasses.dataclass(frozen=True, eq=False)
class _Forms:
    native: Flat = dataclasses.field(repr=False)
    definition: Flat = dataclasses.field(repr=False)
    results: Sequence[tuple[tuple[int, ...], np.dtype]]


def _is_whole(value: Any) -> bool:
    """Whether its type says nothing of how it is split over devices, which a kernel would lose."""
    found = jax.typeof(value)
    whole = ShapedArray(found.shape, found.dtype, weak_type=found.weak_type)
    return found.str_short() == whole.str_short()


def _results(*_: Any, forms: _Forms) -> list[ShapedArray]:
    return [ShapedArray(shape, dtype) for shape, dtype in forms.results]


def _lowered(context: Any, *operands: Any, forms: _Forms, on_cpu: bool = False) -> Any:
    module = context.module_context
    is_partitioned = getattr(module.axis_context, "num_devices", 1) > 1
    is_native = on_cpu and not is_partitioned and not module.lowering_parameters.for_export
    return mlir.lower_fun(forms.native if is_native else forms.definition)(context, *operands)


def _mapped(operands: Sequence[Any], axes: Sequence[int | None], *, forms: _Forms) -> Any:
    native, definition = (jax.vmap(form, tuple(axes)) for form in (forms.native, forms.definition))
    first = [0] * len(forms.results)
    if not all(map(_is_whole, operands)):
        return definition(*operands), first
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    results = [((size, *shape), dtype) for shape, dtype in forms.results]
    return _round.bind(*operands, forms=_Forms(native, definition, results)), first


def _differentiated(primals: Sequence[Any], tangents: Sequence[Any], *, forms: _Forms) -> Any:
    results, changes = jvp_of_moving(forms.definition, primals, tangents)
    return results, [ad.Zero(jax.typeof(x)) if x.dtype == jax.dtypes.float0 else x for x in changes]


_round = Primitive("oapca_round")
_round.multiple_results = True
_round.def_impl(lambda *operands, forms: forms.native(*operands))
_round.def_abstract_eval(_results)
mlir.register_lowering(_round, _lowered)
mlir.register_lowering(_round, functools.partial(_lowered, on_cpu=True), platform="cpu")
batching.primitive_batchers[_round] = _mapped
ad.primitive_jvps[_round] = _differentiated
