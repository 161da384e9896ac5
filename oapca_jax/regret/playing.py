"""The run that `verify` judges: where it begins, and what it pays."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.info import Info
from oapca_jax.core.layout import lanes_of
from oapca_jax.core.learner import Learner, defines, layout_of
from oapca_jax.core.problem import Hindsight
from oapca_jax.core.run import run
from oapca_jax.core.upgrade import upgraded
from oapca_jax.errors import InputError
from oapca_jax.regret.measure import checked_losses


class Origin(NamedTuple):
    """The state to begin from, whether it is the learner's own first one, and its precision."""

    state: Any = None
    is_first: bool = True
    eps: float = float(np.finfo(float).eps)


def origin(learner: Learner[Any], x: np.ndarray, start: Any, state: Any) -> Origin:
    if start is None and state is None:
        return Origin()
    state = learner.init(x, start) if state is None else upgraded(state)
    if checks.is_traced(state):
        raise InputError("regret is computed on the host: call it outside jit and vmap")
    dtype = layout_of(learner, state, x)[1]
    first = learner.init(x.astype(dtype))
    if lanes_of(state, first) != ():
        raise InputError(f"state is not one state of {learner}: verify each lane of a vmap alone")
    state = learner.restarted(state)
    pairs = zip(jax.tree.leaves(state), jax.tree.leaves(first), strict=True)
    return Origin(state, all(bool((a == b).all()) for a, b in pairs), float(np.finfo(dtype).eps))


def play(
    learner: Learner[Any], xs: np.ndarray, fixed: Hindsight, given: ArrayLike | None, state: Any
) -> tuple[np.ndarray, Info | None, bool]:
    """The losses, their trace if they are the learner's, and whether it pays for altered rows."""
    trace: Any = jax.device_get(run(learner, xs, state=state)[1]) if given is None else None
    losses = checked_losses(fixed, trace.loss if given is None else given)
    return losses, trace, defines(learner, "deviation") and bool(_alters(learner, state, xs))


@compiled
def _alters(learner: Learner[Any], state: Any, xs: Any) -> Array:
    def one_round(state: Any, x: Array) -> tuple[Any, Array]:
        after, info = learner.play(state, x)
        return after, info.valid & (learner.deviation(state, x) != x).any()

    state = learner.init(xs[0]) if state is None else state
    return jax.lax.scan(one_round, state, xs.astype(layout_of(learner, state, xs[0])[1]))[1].any()
