"""What a monitor has to say about a log, with the columns' names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oapca_jax.learners.monitoring.sensors import QUIET_ROWS, Lately
from oapca_jax.learners.monitoring.survey import Survey

MOST_NAMES = 6


class Remarks(NamedTuple):
    """Puts findings into words. `flag` is how the reader would ask for `robust`."""

    names: Sequence[str]
    is_robust: bool
    flag: str = "robust=True"

    def on_normal_rows(self, found: Survey) -> list[str]:
        """Warnings: of what was left out, or without `robust`, of what should have been."""
        said, rows = [], np.flatnonzero(found.shutdown) + 1
        left_out = "left out of the model" if self.is_robust else None
        hides = left_out or f"that can hide later faults: pass {self.flag} to leave them out"
        if len(rows):
            where = f"{len(rows):,} of the normal rows, from row {rows[0]:,} to {rows[-1]:,}"
            said += self._say(found.off, f"zero or off in {where}, as in a shutdown; {hides}")
        wild = f"wild values in the normal rows ({found.wild.sum():,} in all)"
        said += self._say(found.wild > 0, f"{wild}; {hides}")
        return said if self.is_robust else said + self.on_kinds(found)

    def on_kinds(self, found: Survey) -> list[str]:
        said, habits = [], found.habits
        for columns, kind, way in [
            (habits.sense != 0, "a counter", "as a rate"),
            (habits.period > 0, "an angle that passes a full turn", "as an angle"),
        ]:
            remedy = f"which can raise false alarms: pass {self.flag} to watch it"
            said += self._say(columns, f"{kind}, {'watched' if self.is_robust else remedy} {way}")
        return said

    def on_judged_rows(self, before: Lately, after: Lately) -> list[str]:
        """Warnings of what has first shown between two states. `robust` deals with both."""
        if self.is_robust:
            return []
        is_dead = (np.asarray(before.dead_rows) == 0) & (np.asarray(after.dead_rows) > 0)
        was_rounded, is_rounded = (np.asarray(s.rounded_rows) > QUIET_ROWS for s in (before, after))
        return self._say(
            is_dead,
            "stuck or missing for far longer than in the normal rows, which raises no alarm: "
            f"pass {self.flag} to be told of dead sensors and outages",
        ) + self._say(
            is_rounded & ~was_rounded,
            "fewer decimals than in the normal rows, which can raise false alarms: "
            f"pass {self.flag} to allow for rounding",
        )

    def _say(self, columns: Any, remark: str) -> list[str]:
        names = [f'"{self.names[i]}"' for i in np.flatnonzero(columns).tolist()]
        more = f" and {len(names) - MOST_NAMES:,} more" * (len(names) > MOST_NAMES)
        return [f"{', '.join(names[:MOST_NAMES])}{more}: {remark}"] * bool(names)
