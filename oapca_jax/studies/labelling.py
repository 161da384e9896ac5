"""From the engine's arrays to the parts of a labelled result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oapca_jax.io.description import CODE, describe
from oapca_jax.studies.hosts import Totals
from oapca_jax.studies.plan import RunPlan
from oapca_jax.studies.results.optimizers import optimizer_label


def described(name: str, values: Sequence[Any]) -> list[Any]:
    """An axis as JSON. Other code than an optimiser is known by its place, as in `eta 1`."""
    words = [optimizer_label(value) for value in values]
    found = []
    for place, (word, value) in enumerate(zip(words, map(describe, values), strict=True)):
        if word:
            found.append(word + f" #{place}" * (words.count(word) > 1))
        else:
            found.append(f"{name} {place}" if value == CODE else value)
    return found


def repeated(plan: RunPlan, arrays: Totals, seeds: int) -> Totals:
    """The arrays of one fixed stream, with an axis along which they are the same for each seed."""
    last = len(plan.shape)
    return {key: np.repeat(np.expand_dims(v, last), seeds, last) for key, v in arrays.items()}


def details_of(plan: RunPlan, arrays: Totals) -> Totals:
    details = {key: arrays[key] for key in ("skipped", "skipped_rows") if key in arrays}
    for name, metric in plan.metrics.items():
        details[f"impartial.{name}"] = np.array(metric in ("skipped", "subspace_distance"))
    return details
