"""A row that a learner chose to skip costs it nothing, so no regret may rest on one."""

from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.learner import Learner, defines
from oapca_jax.core.problem import Hindsight, Problem
from oapca_jax.core.run import run
from oapca_jax.errors import InputError


def require_played(learner: Learner[Any], xs: Any, valid: ArrayLike) -> None:
    """Refuse a learner's own run, with these flags in its trace, if it skipped a finite row."""
    _refuse(learner, _finite(xs) & ~(np.asarray(valid, bool) & _accepted(learner, xs)))


def require_paid(
    learner: Learner[Any] | Problem, xs: ArrayLike, fixed: Hindsight, losses: np.ndarray
) -> None:
    """Refuse losses, which may be any algorithm's, if they are those of `learner` skipping a row.

    Only a run shows every skip. It is made if a row cost exactly 0, or `is_valid` rejects one.
    """
    if isinstance(learner, Problem) or (losses.all() and not defines(learner, "is_valid")):
        return
    stream, matters = checks.as_stream(xs), fixed.xs.reshape(len(losses), -1).any(axis=1)
    is_accepted = _accepted(learner, stream)
    if not np.any(matters & ((losses == 0) | ~is_accepted)):
        return
    try:
        trace = jax.device_get(run(learner, stream)[1])
    except InputError:  # It cannot run on this stream, so it only names the problem.
        return
    is_own = np.isclose(losses, trace.loss, atol=0)
    _refuse(learner, matters & is_own & ~(np.asarray(trace.valid, bool) & is_accepted))


def _finite(xs: Any) -> np.ndarray:
    return np.isfinite(xs).reshape(len(xs), -1).all(axis=1)


def _accepted(learner: Learner[Any], xs: Any) -> np.ndarray:
    """A trace's flags alone would not do, as `skipped` and `scan` are the learner's to write."""
    return np.asarray(_is_valid(learner, xs), bool) if defines(learner, "is_valid") else _finite(xs)


@compiled
def _is_valid(learner: Learner[Any], xs: Array) -> Array:
    return lax.map(learner.is_valid, xs.astype(checks.working_dtype(xs.dtype)))


def _refuse(learner: Learner[Any], is_skipped: np.ndarray) -> None:
    if is_skipped.any():
        raise InputError(
            f"{type(learner).__name__} skipped {is_skipped.sum():,} of the finite rows, first in "
            f"round {is_skipped.argmax()} (counting from 0). It did not pay for them, so no regret "
            "or bound applies: let is_valid and Info.valid accept them, or drop them from xs"
        )
