"""`study`: several learners, each with its grid, over the same conditions and seeds."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core.learner import Learner, require_learner
from oapca_jax.errors import InputError
from oapca_jax.io.description import describe
from oapca_jax.io.files import PathLike
from oapca_jax.streams.stream import Stream
from oapca_jax.studies import axes
from oapca_jax.studies.axes import Seeds
from oapca_jax.studies.engine import DEFAULT_MEMORY, execute, versions
from oapca_jax.studies.hosts import Totals
from oapca_jax.studies.labelling import details_of, repeated, timelines_of, warn_of_refused_regrets
from oapca_jax.studies.metrics.names import Metrics, checked_metrics, key_of
from oapca_jax.studies.plan import RunPlan
from oapca_jax.studies.results import Runs, StudyResult
from oapca_jax.studies.results.labels import described, labels
from oapca_jax.studies.source import Source


def study(
    learners: Mapping[str, Learner[Any]],
    stream: ArrayLike | tuple[ArrayLike, ArrayLike] | Stream | Callable[..., Any],
    grid: Mapping[str, Mapping[str, Any]] | None = None,
    conditions: Mapping[str, Any] | None = None,
    seeds: Seeds | None = None,
    metrics: Metrics = ("total_loss",),
    *,
    curve_points: int = 0,
    checkpoint: PathLike | None = None,
    memory: int = DEFAULT_MEMORY,
    batch_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run each learner at each of its settings, on the stream of each condition and seed.

    Args:
        learners: By name. Each gives the settings that its grid does not.
        stream: A function of `(key, **conditions)` that returns a stream, or one fixed stream. A
            stream is an array in shape (T, n) or (T, n, n), a `Stream`, or a pair `(xs, bases)`.
            A function that gives two streams for one key is refused. In NumPy, draw from
            `np.random.default_rng(np.asarray(jax.random.key_data(key)))`.
        grid: By a learner's name, its grid as in `sweep`. A learner with none runs as it is.
        conditions: For some arguments of the stream function, the values to try. A function in JAX
            runs in the compiled program, where a new value of a float does not compile again. One
            in NumPy, or one that needs a condition's value, runs on the host with a concrete key.
            Whole numbers, words and objects work either way, with one program for each shape. Only
            a condition may change the stream's shape.
        seeds: A count, or a list with no repeats. Seed s stands for `jax.random.key(s)`.
        metrics: `total_loss`, `static_regret`, `adaptive_regret`, `dynamic_regret`, `clean_loss`,
            `subspace_distance`, `imputation_error`, `seconds`, `discarded`, `skipped`, or functions
            in JAX or NumPy, of the run or of `(learner, xs, trace)`. A dict names them.
        curve_points: Also keep curves, at this many evenly spaced rounds. That of `total_loss` is
            always kept. It and those of `clean_loss`, `imputation_error` and `dynamic_regret` are
            the total so far, and that of `subspace_distance` is the distance in that round.
        checkpoint: As in `sweep`. Each learner has its own journal in the folder, so adding a
            learner does not run the others again.
        memory, batch_size, devices, progress: As in `sweep`.

    >>> learners = {"grouse": oa.Grouse(2), "leader": oa.FollowTheLeader(2)}
    >>> result = oa.study(learners, oa.data.toy, conditions={"noise": [0.0, 0.1]}, seeds=3)
    >>> len(result.to_pandas()), len(result.summary())
    (12, 4)
    """
    learners, grids = axes.named("learners", learners), axes.named("grid", grid)
    wanted = checked_metrics(metrics, ("learner", "seed", *["round"] * bool(curve_points)))
    if not (learners and wanted):
        raise InputError("a study needs at least one learner and one metric")
    for name, learner in learners.items():
        require_learner(learner, f"learners[{name!r}]")
    if unknown := [name for name in grids if name not in learners]:
        raise InputError(
            f"grid has an entry for {unknown[0]!r}, but its keys must be names of learners: "
            f"{', '.join(learners)}"
        )
    seed_list = axes.checked_seeds("seeds", seeds)
    if seed_list is not None and len(np.unique(seed_list)) < len(seed_list):
        raise InputError("seeds must all differ, as intervals take their streams as independent")
    source = Source(stream, conditions, seed_list)

    plans = {
        name: _plan(name, one, source, grids.get(name), wanted, None, curve_points)
        for name, one in learners.items()
    }
    folders = [None if checkpoint is None else Path(checkpoint, _folder(name)) for name in plans]
    found = execute(
        [*zip(plans.values(), folders, strict=True)], memory, batch_size, devices, progress
    )
    varied = [*dict.fromkeys(name for plan in plans.values() for name in plan.grid)]
    arrays = dict(zip(plans, found, strict=True))
    for name, plan in plans.items():
        warn_of_refused_regrets(f"learner {name!r}", plan, arrays[name])
    if source.fixed:
        arrays = {name: repeated(plans[name], a, len(source.seeds)) for name, a in arrays.items()}
    return StudyResult(
        {name: _runs(plan, arrays[name], varied) for name, plan in plans.items()},
        _labelled(source.conditions),
        source.seeds.tolist(),
        is_fixed=source.fixed is not None,
        settings={name: plan.settings for name, plan in plans.items()},
        versions=versions(),
        details={name: details_of(plan, arrays[name]) for name, plan in plans.items()},
        timelines=timelines_of(next(iter(plans.values()))),
    )


def _plan(name: str, learner: Learner[Any], *arguments: Any) -> RunPlan:
    try:
        return RunPlan(learner, *arguments)
    except InputError as error:
        raise type(error)(f"learner {name!r}: {error}") from error


def _folder(name: str) -> str:
    """A learner's journal. The digest keeps apart names that a file system would confuse."""
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}-{digest}"


def _labelled(grid: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    return {name: labels(name, described(name, axis)) for name, axis in grid.items()}


def _runs(plan: RunPlan, arrays: Totals, varied: list[str]) -> Runs:
    values = {name: arrays[key_of(name, metric)] for name, metric in plan.metrics.items()}
    own = axes.settings_of(plan.learner)
    # Shown beside the learners that vary them, unless an axis of inner learners changes them.
    constant = {
        name: value if not isinstance(value := describe(own[name][1]), list | dict) else str(value)
        for name in varied
        if name in own and not any(f"{name}.".startswith(f"{axis}.") for axis in plan.grid)
    }
    return Runs(_labelled(plan.grid), constant, values)
