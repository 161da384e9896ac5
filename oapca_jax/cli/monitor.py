"""`oapca monitor`."""

import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oapca_jax.cli.options import Output, Reading, Source

if TYPE_CHECKING:
    from oapca_jax.apps.monitor import Alarm
    from oapca_jax.apps.monitor.episodes import History

PRINTED_EPISODES = 10


def monitor(
    source: Source,
    /,
    *,
    train: str | None = None,
    false_alarm_rate: float = 0.01,
    memory: int = 500,
    freeze: bool = False,
    accept: tuple[int, ...] = (),
    k: int | None = None,
    rank: int = 64,
    checkpoint: Path | None = None,
    append: bool = False,
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Tell when a machine's log stops being normal, and which column did it.

    Args:
        train: How many of the first rows are normal, or a file of normal rows.
        false_alarm_rate: The share of rows like the normal ones that should raise an alarm.
        memory: The normal level follows drift with a lag of this many rows.
        freeze: Follow no drift.
        accept: A row at which a new normal level begins, as after a repair. May be repeated.
        k: The number of components that count towards t2. The score does not depend on it.
        rank: The most directions that have a variance of their own.
        checkpoint: A file to save progress in. The same command then resumes.
        append: SOURCE holds new rows, which follow those in the checkpoint.
    """
    from oapca_jax.apps.log.resumable import exclusive
    from oapca_jax.apps.monitor import watch
    from oapca_jax.apps.monitor.episodes import Episode
    from oapca_jax.apps.sources import open_source
    from oapca_jax.cli.report import Report, progress
    from oapca_jax.learners.monitoring.monitor import Monitor
    from oapca_jax.plots.alarms import monitoring

    def announce(alarm: "Alarm") -> None:
        when = f" ({' '.join(alarm.labels)})" * bool(alarm.labels)
        line = f"{alarm.times_limit:.3g} times the limit, led by {alarm.column}"
        stream = sys.stderr if output.json else sys.stdout
        print(f"alarm at row {alarm.row}{when}: {line}", file=stream, flush=True)

    settings = Monitor(false_alarm_rate, k, memory, freeze, rank)
    report = Report(output, source, "scores.csv", "episodes.csv", "monitor.png")
    normal: Any = train and (int(train) if train.lstrip("-").isdecimal() else train)
    if isinstance(normal, str):
        report.spare(normal)
        normal = open_source(normal, reading)
    # Normal rows in a pipe must arrive before any verdict anyway, so they can show the layout.
    waits = isinstance(normal, int) and not (checkpoint and checkpoint.exists())
    table = open_source(source, reading, live_after=normal if waits else 1)
    if is_live := source == "-" or Path(source).is_fifo():
        table.chunks = _until_interrupted(table.chunks)
    scores = report.path("scores.csv")
    with exclusive(scores, checkpoint), progress(table.rows, "row", is_shown=not is_live) as bar:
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
            on_alarm=announce if is_live else lambda alarm: None,
        )
        episodes = [vars(episode) for episode in history.episodes]
        rows = ([*(one | {"columns": "; ".join(one["columns"])}).values()] for one in episodes)
        report.table("episodes.csv", [field.name for field in dataclasses.fields(Episode)], rows)
        report.figure("monitor.png", monitoring(history, table.source))
    result = {"rows": history.rows, "alarms": history.alarms, "limit": history.limit}
    report.finish({"read": table.summary(), **result, "episodes": episodes}, *_lines(history))


def _lines(history: "History") -> Iterator[str]:
    from oapca_jax.cli.report import aligned
    from oapca_jax.io.readers.table import counted

    episodes = history.episodes
    yield (
        f"{history.alarms:,} of {counted(history.rows, 'row')} watched raised an alarm, in "
        f"{counted(len(episodes), 'episode')}."
        + f" The {PRINTED_EPISODES} with most alarms:"
        * (len(episodes) > PRINTED_EPISODES)
    )
    longest = sorted(episodes, key=lambda one: -one.alarms)[:PRINTED_EPISODES]
    rows = [
        [
            one.first or f"row {one.start + 1}",
            one.last or f"row {one.stop}",
            one.alarms,
            float(f"{one.peak:.3g}"),
            ", ".join(one.columns),
        ]
        for one in sorted(longest, key=lambda one: one.start)
    ]
    if rows:
        yield "\n" + aligned(["from", "to", "alarms", "peak / limit", "leading columns"], rows)


def _until_interrupted(chunks: Iterator[Any]) -> Iterator[Any]:
    """Ctrl-C is how a pipe that never ends is ended, so the results are still written."""
    try:
        yield from chunks
    except KeyboardInterrupt:
        return
