"""A tracker's state after the user has changed a fitted `OnlinePCA`'s parameters or attributes."""

from typing import Any

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.learner import first_shapes
from oapca_jax.errors import InputError
from oapca_jax.learners import streaming
from oapca_jax.learners.tracking.means import Mean
from oapca_jax.learners.tracking.tracker import Tracker, TrackerState
from oapca_jax.sklearn.variances import Variances


def with_tracker(old: Tracker, new: Tracker, state: TrackerState, seen: Variances) -> TrackerState:
    """The state from which the `new` tracker takes over."""
    n, dtype = old.layout(state)
    before, after = (
        jax.tree.flatten((type(one.learner).__name__, first_shapes(one, n, dtype)))
        for one in (old, new)
    )
    if before != after:
        raise InputError(
            "n_components, the learner, robust, auto_mean or the memory of auto_mean has changed: "
            "call fit to start afresh"
        )
    if new.center == old.center:
        return state
    # The moments and the sizes were of rows about the other centre, so they begin again.
    kept = {name: getattr(state, name) for name in ("inner", "axes", "seen", "count")}
    state = streaming.first_state(new, n, dtype)._replace(**kept)
    return with_mean(state, seen.centre) if new.center else state


def with_mean(state: TrackerState, mean: Any) -> TrackerState:
    """The state that subtracts this mean."""
    mean, n = _finite("mean_", mean, state), len(state.mean)
    if mean.shape not in ((), (n,), (1, n)):
        raise InputError(f"mean_ must have shape ({n},), got {mean.shape}")
    mean = np.resize(mean, n)
    if (contest := state.contest) is not None:
        means: Any = np.resize(mean, contest.means.value.shape)
        state = state._replace(contest=contest._replace(means=Mean(means, np.zeros_like(means))))
    return state._replace(mean=mean, mean_rest=np.zeros_like(mean))


def with_axes(state: TrackerState, components: Any) -> TrackerState:
    """The state whose axes are the orthonormal rows nearest to these. Its learner is not told."""
    rows, n = _finite("components_", components, state), len(state.mean)
    if rows.ndim != 2 or rows.shape[1] != n or not len(rows):
        raise InputError(f"components_ must have shape (rows, {n}), got {rows.shape}")
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    axes = left @ right
    overlap, (scores, total, _) = axes @ np.asarray(state.axes).T, jax.device_get(state.moments)
    noise = max(total - np.trace(scores), 0) / max(n - len(scores), 1)
    scores = overlap @ scores @ overlap.T + noise * (np.eye(len(axes)) - overlap @ overlap.T)
    return state._replace(
        axes=axes, moments=state.moments._replace(scores=scores.astype(axes.dtype))
    )


def with_learner_on_axes(tracker: Tracker, old: TrackerState, new: TrackerState) -> TrackerState:
    """Start the learner again from the `new` axes, unless they span what the `old` ones did."""
    axes, spanned = np.asarray(new.axes), np.asarray(old.axes)
    remedy = "use `del` on components_ to go on from the learned ones"
    if axes.shape != spanned.shape:
        raise InputError(f"components_ has {len(axes)} rows, not {len(spanned)}: {remedy}")
    if np.abs(axes - axes @ spanned.T @ spanned).max() < np.finfo(axes.dtype).eps ** 0.5:
        return new
    try:
        return new._replace(inner=tracker.init(axes[0], axes).inner)
    except InputError as error:
        raise InputError(f"components_ spans another subspace, but {error}: {remedy}") from error


def _finite(name: str, value: Any, state: TrackerState) -> np.ndarray:
    array = np.array(checks.as_array(name, value), state.mean.dtype)
    if not np.isfinite(array).all():
        raise InputError(f"{name} was set to values that are not all finite")
    return array
