"""`oapca monitor`."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import Any

from oapca_jax.cli.alarms import Announcer, summary
from oapca_jax.cli.options import Output, Reading, Source


def monitor(
    source: Source,
    /,
    *,
    train: str | None = None,
    false_alarm_rate: float = 0.01,
    memory: int = 500,
    freeze: bool = False,
    accept: tuple[int, ...] = (),
    accept_after: int | None = None,
    robust: bool = False,
    k: int | None = None,
    rank: int = 64,
    checkpoint: Path | None = None,
    append: bool = False,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Tell when a machine's log stops being normal, and which column did it.

    It learns from normal rows, scores each later row, and prints each episode (a run of alarms)
    with the columns most to blame. It writes scores.csv, episodes.csv and monitor.png.

    Args:
        train: How many of the first rows are normal, or a file of normal rows with the same column
            names. Required, unless a checkpoint is resumed.
        false_alarm_rate: The share of normal rows that should raise an alarm.
        memory: Each column's normal level follows slow drift, with a lag of this many rows.
        freeze: Keep the normal levels fixed, so that slow drift raises an alarm too.
        accept: Take the level from this row on as normal, as after a repair. Rows count from 1,
            and include the normal ones in SOURCE. May be repeated.
        accept_after: Take the present level as normal once an alarm has lasted this many rows. A
            real fault that lasts as long is accepted too.
        robust: For a log that nobody has cleaned: allow for shutdowns, wild values, counters,
            angles and rounding, and report dead sensors and outages.
        k: How many principal components count towards t2, and not spe, in scores.csv. The score
            and the alarms do not depend on it.
        rank: The most directions whose variances are modelled one by one. The rest share one,
            which keeps a wide log fast.
        checkpoint: A file to save progress in. Giving the same command again resumes from it.
        append: SOURCE holds only new rows, which follow those that the checkpoint has seen.
    """
    from oapca_jax.apps.log.reading import is_pipe, open_source_log, options_for
    from oapca_jax.apps.monitor import watch
    from oapca_jax.apps.monitor.episodes import Episode
    from oapca_jax.apps.sources import open_source
    from oapca_jax.cli.report import Report, progress
    from oapca_jax.io.files import locked
    from oapca_jax.learners.monitoring.monitor import Monitor
    from oapca_jax.plots.alarms import monitoring

    settings = Monitor(false_alarm_rate, k, memory, freeze, rank, robust, accept_after)
    report = Report(output, source, "scores.csv", "episodes.csv", "monitor.png")
    normal: Any = train and (int(train) if train.lstrip("-").isdecimal() else train)
    if isinstance(normal, str):
        report.spare(normal)
        normal = open_source(normal, options_for(reading, checkpoint))
    # Normal rows in a pipe must arrive before any verdict anyway, so they can show the layout.
    waits = isinstance(normal, int) and not (checkpoint and checkpoint.exists())
    scores, tell = report.path("scores.csv"), Announcer(sys.stderr if output.json else sys.stdout)
    with contextlib.ExitStack() as held:
        held.enter_context(locked(checkpoint, scores))
        table = open_source_log(source, reading, checkpoint, normal if waits else 1)
        is_live = is_pipe(table)
        bar = held.enter_context(progress(table.rows, "row", is_shown=not is_live))
        calls: Any = {"on_alarm": tell.alarm, "on_dead": tell.dead} if is_live else {}
        history = watch(
            settings,
            table,
            scores,
            normal,
            checkpoint=checkpoint,
            append=append,
            accept=accept,
            is_live=is_live,
            on_rows=bar.update,
            **calls,
        )
        unused = {"dead": not robust, "accepted": not accept_after}
        names = [field.name for field in dataclasses.fields(Episode) if not unused.get(field.name)]
        episodes = [{name: vars(one)[name] for name in names} for one in history.episodes]
        rows = (
            ["; ".join(cell) if isinstance(cell, list | tuple) else cell for cell in one.values()]
            for one in episodes
        )
        report.table("episodes.csv", names, rows)
        report.figure("monitor.png", monitoring(history, table.source))
    result = {"rows": history.rows, "alarms": history.alarms, "limit": history.limit}
    report.finish({"read": table.summary(), **result, "episodes": episodes}, *summary(history))
