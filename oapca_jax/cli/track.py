"""`oapca track`."""

import signal
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from oapca_jax.cli.options import Output, Reading, Source
from oapca_jax.errors import InputError

NAMED_COLUMNS = 5


def track(
    source: Source,
    /,
    *,
    k: int = 2,
    center: Annotated[bool, Parameter(negative="--no-center")] = True,
    standardize: bool = False,
    memory: int = 500,
    robust: bool = False,
    auto_mean: bool = False,
    filled: bool = False,
    checkpoint: Path | None = None,
    append: bool = False,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> int:
    """Follow the principal components of a stream of any length, with nothing to tune.

    It scores each row on the components held before it, and then learns from it. It writes
    scores.csv, components.csv and track.png.

    Args:
        k: The number of principal components.
        center: Subtract a running mean from each column.
        standardize: Divide each column by its running standard deviation. Use it when the columns
            have different units.
        memory: How many of the latest rows the running mean and variances rest on.
        robust: Learn nothing from outlying rows and values, and report them. They are still scored.
        auto_mean: Shorten the mean's memory, from --memory rows down to one, when the level moves.
        filled: Also write filled.csv, which has the rows with their missing values filled in.
        checkpoint: A file to save progress in. Giving the same command again resumes from it.
        append: SOURCE holds only new rows, which follow those that the checkpoint has seen.
    """
    import numpy as np

    from oapca_jax import AutoPCA, Tracker, plots
    from oapca_jax.apps import track as tracking
    from oapca_jax.apps.log.reading import open_source_log
    from oapca_jax.cli.report import Report, aligned, progress
    from oapca_jax.io import interrupts
    from oapca_jax.io.files import locked

    if auto_mean and not center:
        raise InputError("--auto-mean chooses the memory of the mean, so leave out --no-center")
    tracker, lines = Tracker(AutoPCA(k), center, memory, robust, auto_mean), ["filled.csv"] * filled
    report = Report(output, source, "scores.csv", *lines, "components.csv", "track.png")
    scores, gapless = report.path("scores.csv"), report.path("filled.csv") if filled else None
    with locked(checkpoint, scores):
        table = open_source_log(source, reading, checkpoint)
        with progress(table.rows, "row") as bar:
            options: Any = {"standardize": standardize, "filled": gapless}
            state, done = tracking.follow(
                tracker, table, scores, checkpoint, append, bar.update, **options
            )

        names = [*(f"pc{i}" for i in range(1, k + 1)), "mean"]
        vectors = np.vstack([state.axes, state.mean])
        if done.scales:
            mean, deviation = np.asarray(done.scales[:2])
            vectors = np.vstack([state.axes, mean + deviation * vectors[-1], deviation])
            names.append("scale")
        rows = ([name, *vector] for name, vector in zip(names, vectors.tolist(), strict=True))
        report.table("components.csv", ["component", *table.columns], rows)
        starts, residuals, clock = tracking.residuals(scores, done, table.label_names)
        edges, turns = done.turning.angles(since=done.output_first)
        made = plots.tracking(
            clock.at(starts),
            residuals,
            turns,
            f"{source}: k = {k}",
            axis=clock.name,
            stretches=clock.at(edges),
            stride=done.turning.stride,
        )
        report.figure("track.png", made)

    result = {"rows": done.rows, "features": len(table.columns), "loss": done.loss}
    result |= {"filled": done.filled, "skipped": done.skipped}
    header = ["rows", "features", "total squared residual", "gaps filled", "rows skipped"]
    if robust:
        result |= {"set_aside": sum(done.set_aside), "rows_set_aside": done.rows_set_aside}
        header += ["values set aside", "whole rows set aside"]
    text = [aligned(header, [list(result.values())])]
    counts = zip(done.set_aside, table.columns, strict=False)
    if wild := {name: count for count, name in sorted(counts, reverse=True) if count}:
        most = ", ".join(f"{name} ({wild[name]:,})" for name in [*wild][:NAMED_COLUMNS])
        text.append(f"\nMost were set aside in {most}.")
    report.finish(
        {"read": table.summary(), **result, **({"set_aside_by_column": wild} if robust else {})},
        *text,
        "\nEach row is scored on the components held before it was seen.",
    )
    # Ctrl-C also ends whatever feeds the pipe, so a script must not take these for all the rows.
    return 128 + signal.SIGINT if interrupts.received() == signal.SIGINT else 0
