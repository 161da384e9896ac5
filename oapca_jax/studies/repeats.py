"""Whether runs that were played again gave their stored results, to within rounding."""

import numpy as np

from oapca_jax.core.learner import defines, problem_of
from oapca_jax.studies.hosts import Totals
from oapca_jax.studies.metrics.names import SECONDS
from oapca_jax.studies.metrics.rounds import DISTANCE
from oapca_jax.studies.plan import Group, RunPlan

# A total that cancels to nothing is still good to this many roundings of what was cancelled.
ROUNDINGS = 16
# Optax's schedules work in float32, whatever the stream.
_LEAST_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


def differing(
    plan: RunPlan, group: Group, cells: np.ndarray, stored: Totals, again: Totals
) -> list[str]:
    """The totals that differ. Each is judged beside its own size, so at any scale of loss."""
    eps = float(np.finfo(group.dtype).eps)
    tolerance, found = max(eps**0.5, _LEAST_TOLERANCE), []
    # Times never repeat, and the batches of an earlier release have no digest of skipped rows.
    for key in sorted(stored.keys() & again.keys() - {SECONDS, "skipped_rows"}):
        old, new = (np.asarray(totals[key], float) for totals in (stored, again))
        if old.shape != new.shape:
            found.append(key)
            continue
        is_close = np.isclose(new, old, tolerance, 0, equal_nan=True).reshape(len(cells), -1)
        for i in np.flatnonzero(~is_close.all(axis=1)):
            floor = ROUNDINGS * eps * _cancelled(plan, group, cells[i], key)
            if key.endswith("regret"):
                floor += tolerance * abs(stored["total_loss"][i])
            if not np.allclose(new[i], old[i], tolerance, floor, equal_nan=True):
                found.append(key)
                break
    return found


def _cancelled(plan: RunPlan, group: Group, cell: int, key: str) -> float:
    """The size of the terms whose differences make a total."""
    if key == "skipped":
        return 0.0
    if key == "discarded":
        return group.rounds * group.family.shapes.xs.shape[-1]
    if DISTANCE in key:  # The root of a difference of numbers near 1.
        return float(np.finfo(group.dtype).eps) ** -0.5 / ROUNDINGS
    xs = np.asarray(plan.source.sample(cell % plan.source.size).xs, float)
    xs = np.where(np.isfinite(xs), xs, 0)
    if defines(group.learner, "deviation"):
        xs = xs - np.median(xs, axis=0)
    with np.errstate(over="ignore"):
        most = float(np.abs(problem_of(group.learner).on(xs).loss_range()).max(axis=0).sum())
    # Nothing says in what unit a user's metric is.
    return min(most, 1.0) if key.startswith("metric.") else most
