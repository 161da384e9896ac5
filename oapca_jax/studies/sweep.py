"""`sweep`: one learner over a grid of settings and seeds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from oapca_jax.core.learner import Learner, require_learner
from oapca_jax.errors import InputError
from oapca_jax.io.files import PathLike
from oapca_jax.streams.stream import Stream
from oapca_jax.studies import axes
from oapca_jax.studies.axes import Seeds
from oapca_jax.studies.engine import DEFAULT_MEMORY, execute, versions
from oapca_jax.studies.hosts import Totals
from oapca_jax.studies.labelling import details_of, repeated, timelines_of, warn_of_refused_regrets
from oapca_jax.studies.metrics.names import TOTALS, Metrics, checked_metrics, key_of
from oapca_jax.studies.plan import RunPlan
from oapca_jax.studies.results import SweepResult
from oapca_jax.studies.results.labels import apart, described
from oapca_jax.studies.source import Source

# What a result calls its own axes and arrays, beside the totals.
_TAKEN = ("seed", "draw", "round", "loss", "failed", "sampled_loss", "curves")


def sweep(
    learner: Learner[Any],
    xs: ArrayLike | tuple[ArrayLike, ArrayLike] | Stream | Callable[[Array], Any],
    grid: Mapping[str, Any] | None = None,
    seeds: Seeds | None = None,
    *,
    metrics: Metrics = (),
    draws: Seeds | None = None,
    curve_points: int = 0,
    checkpoint: PathLike | None = None,
    memory: int = DEFAULT_MEMORY,
    batch_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run a learner for every combination of settings and seeds.

    Under `jax.distributed`, every process makes the same call and gets the whole result.

    Args:
        learner: Gives the settings that the grid does not.
        xs: A stream in shape (T, n) or (T, n, n), or a function from a key to a stream. Either may
            take any form that `study` takes.
        grid: For some of the learner's fields, the values to try. `learner.eta` names a field of an
            inner learner. All the values of a float share one compiled program. Each integer, None,
            array, schedule or optimiser is taken on its own, and may compile again.
        seeds: A count, or a list. Seed s stands for `jax.random.key(s)`, which gives other numbers
            in float32 than in float64. It makes the stream if `xs` is a function, and otherwise the
            learner's random draws of its actions.
        metrics: What to measure beside the totals, as in `study`.
        draws: Seeds for the draws, on streams that have seeds of their own. Draws on one stream
            share one state.
        curve_points: Also keep the cumulative loss, and the other curves of `study`, at this many
            evenly spaced rounds.
        checkpoint: A folder for finished batches, shared by all hosts. The same call resumes.
        memory: The working memory of a process in bytes, 512 MiB by default. Batches are sized to
            it by a cautious estimate, which leaves out a fixed stream, the results, compiled
            programs, and what a regret search or your own functions allocate.
        batch_size: The most runs in one call to the devices. It does not change the results.
        devices: By default all the devices of all hosts.
        progress: Show a progress bar. By default only on a terminal.

    >>> xs = np.repeat(np.eye(2), 20, axis=0)  # the better expert changes once
    >>> swept = oa.sweep(oa.SubsetOfExperts(1, 1.0, 0.0), xs, {"alpha": [0.0, 0.01, 0.9]})
    >>> swept.total_loss.shape, swept.best["alpha"]
    ((3,), 0.01)
    """
    require_learner(learner)
    stream_seeds, draw_seeds = (
        axes.checked_seeds("seeds", seeds),
        axes.checked_seeds("draws", draws),
    )
    if not callable(xs) and seeds is not None:
        if draws is not None:
            raise InputError("on one fixed stream the seeds are those of the draws: omit draws")
        stream_seeds, draw_seeds = None, stream_seeds
    wanted = checked_metrics(metrics, _TAKEN)
    plan = RunPlan(learner, Source(xs, None, stream_seeds), grid, wanted, draw_seeds, curve_points)
    [arrays] = execute([(plan, checkpoint)], memory, batch_size, devices, progress)
    warn_of_refused_regrets(type(learner).__name__, plan, arrays)
    return _label(plan, arrays)


def _label(plan: RunPlan, arrays: Totals) -> SweepResult:
    names = apart(plan.grid, [*_TAKEN, *TOTALS, *plan.metrics], "setting")
    coords = {names[name]: described(name, axis) for name, axis in plan.grid.items()}
    draws = None if plan.draws is None else plan.draws.tolist()
    if not plan.source.fixed:
        coords["seed"] = plan.source.seeds.tolist()
    elif draws is not None:
        # The seeds are those of the draws, and all that is not drawn is the same for each.
        arrays = repeated(plan, arrays, len(draws)) | {"sampled_loss": arrays["sampled_loss"]}
        coords["seed"], draws = draws, None
    # The result has fields for these two.
    details = {
        k: v
        for k, v in details_of(plan, arrays).items()
        if k not in ("skipped", "curve.total_loss")
    }
    return SweepResult(
        coords,
        *(arrays.get(key) for key in (*TOTALS, "sampled_loss", "curves")),  # type: ignore[arg-type]
        metrics={n: arrays[key_of(n, m)] for n, m in plan.metrics.items() if n not in TOTALS},
        draws=draws,
        rounds=list(plan.groups[0].curve_rounds),
        settings=plan.settings,
        versions=versions(),
        details={None: details},
        timelines=timelines_of(plan),
    )
