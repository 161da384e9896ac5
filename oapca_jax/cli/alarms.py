"""What `oapca monitor` says of alarms, as they come and at the end."""

import signal
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, TextIO

from oapca_jax.io import interrupts

if TYPE_CHECKING:
    from oapca_jax.apps.monitor import Alarm
    from oapca_jax.apps.monitor.episodes import Episode, History

PRINTED_EPISODES = 10


class Announcer(NamedTuple):
    stream: TextIO

    def alarm(self, alarm: "Alarm") -> None:
        news = f"{alarm.times_limit:.3g} times the limit, led by {alarm.column}"
        self._say("alarm", alarm.row, alarm.labels, news)

    def dead(self, row: int, labels: tuple[str, ...], names: list[str]) -> None:
        self._say("dead", row, labels, ", ".join(names))

    def _say(self, kind: str, row: int, labels: tuple[str, ...], news: str) -> None:
        when = f" ({' '.join(labels)})" * bool(labels)
        try:
            print(f"{kind} at row {row}{when}: {news}", file=self.stream, flush=True)
        except OSError:  # Nobody listens any more, so the log is put away as for a signal.
            interrupts.request(getattr(signal, "SIGPIPE", signal.SIGTERM))


def summary(history: "History") -> Iterator[str]:
    from oapca_jax.io.readers.table import counted

    alarms = [episode for episode in history.episodes if not episode.dead]
    yield (
        f"{history.alarms:,} of {counted(history.rows, 'row')} watched raised an alarm, in "
        f"{counted(len(alarms), 'episode')}."
        + f" The {PRINTED_EPISODES} with most alarms:"
        * (len(alarms) > PRINTED_EPISODES)
    )
    if alarms:
        yield _table(sorted(alarms, key=lambda one: -one.alarms), "alarms", "peak / limit")
    if spells := [episode for episode in history.episodes if episode.dead]:
        yield f"\nSensors were dead, that is stuck or missing, in {counted(len(spells), 'spell')}."
        yield _table(sorted(spells, key=lambda one: one.start - one.stop), "rows")


def _table(episodes: list["Episode"], *figures: str) -> str:
    from oapca_jax.cli.report import aligned

    rows = [
        [
            one.first or f"row {one.start + 1}",
            one.last or f"row {one.stop}",
            *([one.stop - one.start] if one.dead else [one.alarms, float(f"{one.peak:.3g}")]),
            ", ".join(one.columns)
            + f" and {len(one.dead) - len(one.columns):,} more" * (len(one.dead) > len(one.columns))
            + " (accepted as the new normal)" * one.accepted,
        ]
        for one in sorted(episodes[:PRINTED_EPISODES], key=lambda one: one.start)
    ]
    last = "dead columns" if episodes[0].dead else "leading columns"
    return "\n" + aligned(["from", "to", *figures, last], rows)
