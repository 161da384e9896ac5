"""`oapca sweep`."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from oapca_jax.cli.hosts import Hosts
from oapca_jax.cli.options import Output, Reading, Scale, Source
from oapca_jax.cli.report import Report, aligned

if TYPE_CHECKING:
    from oapca_jax.apps.sweep import Swept

Words = Annotated[list[str] | None, Parameter(consume_multiple=True)]
ALONE = Hosts()


def sweep(
    source: Source,
    /,
    *,
    learner: str = "AdaptivePCA",
    k: int | None = None,
    eta: Words = None,
    alpha: Words = None,
    assignments: Annotated[Words, Parameter(name="--set")] = None,
    metrics: Words = None,
    max_rank: int = 48,
    seeds: int | None = None,
    checkpoint: Path | None = None,
    memory_mb: int = 512,
    scale: Scale = "ball",
    hosts: Hosts = ALONE,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Map a learner's loss or regret over a grid of its settings.

    It prints the mean result of each combination and the best one, and writes sweep.csv, sweep.npz
    and a heat map, sweep.png.

    Args:
        learner: The name of a built-in learner, such as FollowTheLeader, Oja or Tracker.
        k: The number of components. Default 2.
        eta: The step sizes to try: a list such as 0.5,1,2, or a geometric range FIRST:LAST:COUNT.
            Default 0.1:100:10.
        alpha: The fixed shares to try, written as for --eta. Default 1e-7:0.1:7.
        assignments: Values to try for any setting of the learner, as NAME=VALUES: k=1,2,3 or
            optimizer=sgd:0.1,adam:0.01. To choose and set the learner inside a Tracker, write
            learner=AdaptivePCA learner.floor=0,0.1.
        metrics: What to measure besides the loss: static_regret, adaptive_regret, clean_loss,
            seconds or, on the toy, subspace_distance or dynamic_regret. The first that you name
            decides which settings are best.
        max_rank: The most directions that the learner may store. It stores twice as many until
            every run is exact, or it reaches this limit.
        seeds: How many times to run each setting: on that many toy streams (default 8), or on any
            other source with that many seeds for a learner that draws at random.
        checkpoint: A folder to save finished runs in. Giving the same command again resumes.
        memory_mb: The working memory that the runs may take on each host, in megabytes.
    """
    import jax

    from oapca_jax import plots
    from oapca_jax.apps import sources
    from oapca_jax.apps.sweep import choose, sweep_source
    from oapca_jax.studies.results.labels import on_edge

    choice = choose(learner, assignments or (), k, {"eta": eta, "alpha": alpha})
    report = Report(output, source, "sweep.csv", "sweep.npz", "sweep.png")
    hosts.join()
    rows, read = sources.whole_stream(sources.open_source(source, reading), scale)
    is_toy = source == "toy" and reading.columns is None and scale != "unit"
    swept = sweep_source(
        choice,
        rows,
        is_toy=is_toy,
        seeds=seeds,
        metrics=",".join(metrics).split(",") if metrics else (),
        max_rank=max_rank,
        checkpoint=checkpoint,
        memory=memory_mb * 2**20,
    )
    if jax.process_index():
        return

    result, best, for_each_k = swept.result, swept.best, swept.best_for_each_k
    frame, settings = result.to_pandas(), result.settings["learner"]
    result.save(report.path("sweep.npz"))
    report.table("sweep.csv", list(frame.columns), frame.itertuples(index=False))
    has_one_k, is_the_papers = isinstance(settings.get("k"), int), settings["type"] == "AdaptivePCA"
    parts = [settings["type"]] * (not is_the_papers) + [f"k = {settings.get('k')}"] * has_one_k
    parts += [f"mean of {result.total_loss.shape[-1]} streams"] if is_toy else []
    marks = {}
    if is_the_papers and list(swept.axes) == ["eta", "alpha"]:
        marks = plots.landmarks(rows, settings["k"], sources.PAPER_SETTINGS.get(source))
    title = f"{source}: {', '.join(parts)}".removesuffix(": ")
    report.figure("sweep.png", plots.heat_map(result, title, marks, of=swept.metric))

    runs, failed, devices = result.total_loss.size, int(result.failed.sum()), jax.device_count()
    report.finish(
        {"read": read, "best": best, "runs": runs, "failed": failed}
        | {"rank": swept.rank, "inexact": swept.inexact, "devices": devices}
        | ({"left_out": swept.left_out} if swept.left_out else {})
        | ({"best_for_each_k": for_each_k} if len(for_each_k) > 1 else {}),
        _table(swept) + "\n",
        *(_sentence(one, on_edge(result.coords, one)) for one in for_each_k),
        f"{runs} runs on {devices} devices"
        + f" at working rank {swept.rank}" * bool(swept.rank)
        + f": {failed} failed, and {swept.inexact} discarded some weight"
        + " (raise --max-rank)" * bool(swept.inexact and swept.rank)
        + "."
        + f" {swept.left_out} settings skipped rows that others paid for, and are left out."
        * bool(swept.left_out),
    )


def _table(swept: "Swept") -> str:
    """The means: as a matrix over two axes, and otherwise a row for each cell."""
    axes, means = swept.axes, swept.means
    words = [[_word(value, 3) for value in axis] for axis in axes.values()]
    if len(axes) == 2:
        rows = ([word, *row] for word, row in zip(words[0], means, strict=True))
        return aligned([" \\ ".join(axes), *words[1]], rows)
    cells = zip(itertools.product(*words), means.ravel().tolist(), strict=True)
    return aligned([*axes, swept.metric], ([*cell, mean] for cell, mean in cells))


def _sentence(best: dict[str, Any], edges: list[str]) -> str:
    *settings, (metric, mean) = best.items()
    parts = [f"{name} = {_word(value, 4)}" for name, value in settings]
    edge = f" It is on the edge of the grid in {' and '.join(edges)}." * bool(edges)
    return f"Best: {', '.join([*parts, f'{metric} {mean:.6g}'])}.{edge}"


def _word(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
