"""From the engine's arrays to the parts of a labelled result."""

import warnings
from typing import Any

import numpy as np

from oapca_jax.studies.hosts import Totals
from oapca_jax.studies.metrics.names import IMPARTIAL, REGRETS, curve_key, key_of
from oapca_jax.studies.metrics.own import flag_of
from oapca_jax.studies.metrics.rounds import DISTANCE, DYNAMIC
from oapca_jax.studies.plan import RunPlan

# A subspace has jumped where it moves this many times as far as it usually does, and this far.
JUMP_OVER_USUAL, LEAST_JUMP = 10, 0.01
# More marks than this would hide the curves.
MOST_CHANGES = 50


def repeated(plan: RunPlan, arrays: Totals, seeds: int) -> Totals:
    """The arrays of one fixed stream, with an axis along which they are the same for each seed."""
    last = len(plan.shape)
    return {key: np.repeat(np.expand_dims(v, last), seeds, last) for key, v in arrays.items()}


def details_of(plan: RunPlan, arrays: Totals) -> Totals:
    """What `Labelled.details` holds for one learner."""
    details: Totals = {key: arrays[key] for key in ("skipped", "skipped_rows") if key in arrays}
    for name, metric in (dict(plan.metrics) | {"total_loss": "total_loss"}).items():
        flag = flag_of(f"metric.{name}")
        details[flag] = arrays.get(flag, np.array(metric in IMPARTIAL))
        if isinstance(metric, str) and curve_key(metric) in arrays:
            details[f"curve.{name}"] = arrays[curve_key(metric)]
        if metric == DISTANCE:
            details[f"level.{name}"] = np.array(True)
    return details


def timelines_of(plan: RunPlan) -> list[dict[str, list[int]]]:
    """For each condition, the rounds of the curves, and the jumps of its first and last streams."""
    source, seeds, found = plan.source, len(plan.source.seeds), []
    for first in range(0, source.size, seeds) if plan.curve_points else ():
        rounds = len((stream := source.sample(first)).xs)
        changes = _jumps(stream.bases)
        if changes and not source.fixed:
            changes &= _jumps(source.sample(first + seeds - 1).bases)
        found.append({"rounds": [*plan.curve_rounds(rounds)], "changes": sorted(changes)})
    return found


def warn_of_refused_regrets(who: str, plan: RunPlan, arrays: Totals) -> None:
    has_skipped = np.isfinite(arrays["total_loss"]) & (arrays["skipped"] > 0)
    regrets = [key_of(*pair) for pair in plan.metrics.items() if pair[1] in (*REGRETS, DYNAMIC)]
    if count := np.any([has_skipped & np.isnan(arrays[key]) for key in regrets], axis=0).sum():
        warnings.warn(
            f"{who} skipped finite rows in {count:,} of its runs, whose regret is NaN: it paid for "
            "different rows than its comparator. Let is_valid accept them, drop them from the "
            "stream, or compare by clean_loss",
            stacklevel=3,
        )


def _jumps(bases: Any) -> set[int]:
    """How many rounds come before each jump."""
    if bases is None or len(bases) < 3:
        return set()
    rows = np.asarray(bases)
    overlaps = np.sum((rows[1:] @ rows[:-1].mT) ** 2, axis=(1, 2), dtype=float)
    moves = np.sqrt(np.abs(rows.shape[1] - overlaps))
    jumps = np.flatnonzero(moves > JUMP_OVER_USUAL * np.median(moves) + LEAST_JUMP) + 1
    return set(jumps.tolist() if len(jumps) <= MOST_CHANGES else [])
