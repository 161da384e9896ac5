"""A check of one theorem on one stream, its rows in the table, and the verdict of many."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from oapca_jax.apps.verify.tuning import Tuning
from oapca_jax.regret.measure import best_fixed
from oapca_jax.regret.verdict import Verification, rounds_until_informative
from oapca_jax.regret.verification import verify

COLUMNS = (
    "theorem",
    "stream",
    "regret",
    "against",
    "bound",
    "ratio",
    "largest possible",
    "verdict",
)
CONTROL = "control: no share"


class Check(NamedTuple):
    theorem: int
    stream: str
    learner: Any
    outcome: Verification

    @classmethod
    def of(cls, tuning: Tuning, stream: str, xs: Any, losses: Any, limit: int | None) -> "Check":
        outcome = verify(learner := tuning.learner(), xs, losses, max_intervals=limit)
        if outcome.bounds and len(outcome.vacuous) == len(outcome.bounds):
            loss_rate = max(best_fixed(learner, xs).loss, 0) / len(xs)

            def retuned_bound(rounds: int) -> float:
                bounds = tuning.learner(rounds).bounds(tuning.n, rounds, loss_rate * rounds)
                return min(bounds.values(), default=math.inf)

            needed = rounds_until_informative(retuned_bound, len(xs), outcome.largest_regret)
            outcome = dataclasses.replace(outcome, rounds_needed=needed)
        return cls(tuning.theorem, stream, learner, outcome)

    def rows(self) -> Iterator[list[Any]]:
        outcome = self.outcome
        for name, bound in outcome.bounds.items() or [("nothing", None)]:
            verdict = {True: "holds", False: "VIOLATED", None: "open"}[outcome.within(bound)]
            if self.stream == CONTROL:
                verdict = "broken, as it should be" if verdict == "VIOLATED" else "not broken"
            yield [
                self.theorem,
                self.stream,
                outcome.regret,
                name.replace("_", " "),
                bound,
                round(outcome.regret / bound, 3) if bound else None,
                outcome.largest_regret,
                "vacuous" if name in outcome.vacuous else verdict,
            ]

    def as_json(self) -> dict[str, Any]:
        outcome = self.outcome
        fields = ("regret", "paper_bound", "sharp_bound", "certificate", "largest_regret")
        verdict = ("vacuous", "holds", "informative", "rounds_needed", "notes")
        return {
            "theorem": self.theorem,
            "stream": self.stream,
            "control": self.stream == CONTROL,
            "eta": self.learner.eta,
            "alpha": self.learner.alpha,
            "rank": getattr(self.learner, "rank", None),
            "ratios": {name: outcome.regret / at for name, at in outcome.bounds.items() if at},
            "interval": [outcome.worst.start, outcome.worst.stop],
            **{name: getattr(outcome, name) for name in (*fields, *verdict)},
        }


class Overall(NamedTuple):
    """The verdict of all the checks but the controls. It is informative if each of them is."""

    holds: bool | None
    informative: bool
    rounds_needed: int | None
    sentence: str


def overall(checks: Sequence[Check]) -> Overall:
    outcomes = [check.outcome for check in checks if check.stream != CONTROL]
    verdicts = [outcome.holds for outcome in outcomes]
    if False in verdicts:
        return Overall(False, True, None, "A bound is VIOLATED.")
    if None in verdicts:
        return Overall(None, False, None, "No verdict.")

    idle = [outcome.rounds_needed for outcome in outcomes if not outcome.informative]
    if not idle:
        return Overall(True, True, None, "Every bound holds.")
    sentence = "Nothing could have failed: every bound is vacuous."
    if others := len(outcomes) - len(idle):
        sentence = (
            f"Nothing could have failed in {len(idle)} of the {len(outcomes)} checks, where every "
            f"bound is vacuous. The other {others} passed."
        )
    needed = None if None in idle else max(filter(None, idle))
    remedy = f"About {needed:,} rounds are needed." if needed else "More rounds would not help."
    return Overall(True, False, needed, f"{sentence} {remedy}")
