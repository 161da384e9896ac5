"""The bounds that the paper's proofs give for any η, α and start. See docs/theory/proofs.md.

L is an upper bound on the loss of the best fixed action, and d = n − k, or 1 for variance.
"""

import abc
import math
import sys
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from oapca_jax.core.claims import Claims, Evidence, Overshoot
from oapca_jax.core.info import Info
from oapca_jax.core.learner import State
from oapca_jax.core.struct import values_of
from oapca_jax.learners.parts.common import CountingLearner

# A rounded round is an exact one on an observation that is off by this many roundings, times √n.
ROUNDINGS = 16
# What a round on the simplex can cost for each unit of `Run.askew`.
ASKEW_COST = 4.25
# What `init` allows the weights of a start in float32.
START_SLACK = float(np.finfo(np.float32).eps) ** 0.5


class Run(NamedTuple):
    """A run as the theorems see it: shifted and scaled so that it meets their assumptions.

    Attributes:
        opening: The most relative entropy from any comparator to the start.
        rounding: What rounding can have added to the comparator's loss.
        askew: How far the matrices are from symmetric and positive semi-definite.
    """

    eta: float
    alpha: float
    n: int
    d: int
    rounds: int
    best_loss: float
    opening: float
    rounding: float
    askew: float
    trace: Info | None

    @property
    def paper_penalty(self) -> float:
        return self._from_the_start(paper_penalty(self.alpha, self.n, self.d, self.rounds))

    @property
    def sharp_penalty(self) -> float:
        return self._from_the_start(sharp_penalty(self.alpha, self.n, self.d, self.rounds))

    def by_loss(self, penalty: float) -> float:
        return loss_bound(self.eta, penalty, self.best_loss + self.rounding)

    def _from_the_start(self, penalty: float) -> float:
        """Only an interval that begins in the first round can cost more than from uniform."""
        return max(penalty, self.opening + sharing_cost(self.alpha, self.d, self.rounds))


class BoundedLearner(CountingLearner[State]):
    """A learner whose bounds need constant settings and a fixed share `alpha`."""

    @abc.abstractmethod
    def proved(self, run: Run) -> dict[str, float]:
        """Its bounds, if there is no `objection`."""

    def log_spectrum(self, state: State) -> np.ndarray:
        """The logarithms of a state's n weights or eigenvalues, which sum to d."""
        return np.asarray(state.log_weights)

    def objection(self, evidence: Evidence) -> str | None:
        """Why the theorems do not cover this run."""
        settings = values_of(self)
        if any(map(callable, settings.values())):
            return "the bounds assume constant settings, so they do not apply to a schedule"
        if settings["alpha"] < sys.float_info.min or settings.get("floor", 0) > 0:
            return "the theorems need alpha > 0 and no floor"
        if self._opening(evidence) is None:
            return "the state's weights are not this learner's: it had another k, or a floor"
        return None

    def bounds(self, n: int, rounds: int, best_loss: float) -> Mapping[str, float]:
        return self.claims_from(Evidence(n, rounds, best_loss)).bounds

    def claims(self, evidence: Evidence) -> Claims:
        claimed, notes = self.claims_from(evidence)
        # Whatever a subclass adds to `bounds`, or changes there, stands as it gives it.
        proved = BoundedLearner.bounds(self, *evidence[:3])
        added = {name: b for name, b in self.bounds(*evidence[:3]).items() if b != proved.get(name)}
        return Claims({**claimed, **added}, notes)

    def claims_from(self, evidence: Evidence) -> Claims:
        if objection := self.objection(evidence):
            return Claims({}, (objection,))
        n, rounds, (below, _, skew) = evidence.n, evidence.rounds, evidence.overshoot
        settings, d, unit = values_of(self), self._d(n), width(evidence.overshoot)
        run = Run(
            eta=settings["eta"] * unit,
            alpha=settings["alpha"],
            n=n,
            d=d,
            rounds=rounds,
            best_loss=(evidence.best_loss + below * d * rounds) / unit,
            opening=self._opening(evidence) or 0.0,
            rounding=ROUNDINGS * evidence.eps * math.sqrt(n) * rounds,
            askew=(below + skew) / unit,
            trace=evidence.trace,
        )
        return Claims({name: unit * bound for name, bound in self.proved(run).items()})

    def local_bounds(self) -> tuple[str, ...]:
        return "paper_bound", "sharp_bound"

    def _d(self, n: int) -> int:
        return n - self.problem().unpaid(n)

    def _opening(self, evidence: Evidence) -> float | None:
        """The most that −Tr Q ln M can be at the start. None if M is not a capped density."""
        if evidence.state is None:
            return 0.0
        logs, d = np.sort(self.log_spectrum(evidence.state)).astype(float), self._d(evidence.n)
        surplus = float(np.exp(logs).sum() - d)
        if abs(surplus) > START_SLACK * d or logs[-1] > START_SLACK:
            return None
        return max(surplus, 0) - float(logs[:d].sum())


def width(overshoot: Overshoot) -> float:
    """The length of the range that the losses lie in, where the theorems assume [0, 1]."""
    return 1 + overshoot.below + overshoot.above


def capped_bounds(run: Run) -> dict[str, float]:
    """The bounds of Algorithms 1 and 4."""
    return {
        "paper_bound": run.by_loss(run.paper_penalty),
        "sharp_bound": run.by_loss(run.sharp_penalty),
    }


def sharing_cost(alpha: float, d: int, rounds: int) -> float:
    """What the fixed share costs over an interval: |I|·d·ln(1/(1 − α))."""
    return -rounds * d * math.log1p(-alpha)


def paper_penalty(alpha: float, n: int, d: int, rounds: int) -> float:
    """The paper's D, before its own α is put in."""
    return d * (math.log(n) - math.log(alpha)) + sharing_cost(alpha, d, rounds)


def sharp_penalty(alpha: float, n: int, d: int, rounds: int) -> float:
    """D′, whose first term grows with k where that of D grows with n."""
    beta = alpha * d / n
    return -min(d, (n - d) / (1 - beta)) * math.log(beta) + sharing_cost(alpha, d, rounds)


def loss_bound(eta: float, penalty: float, best_loss: float) -> float:
    """The regret that (1 − e^−η)·loss ≤ η·L + D allows (Theorems 1, 3 and 4)."""
    return (eta * best_loss + penalty) / -math.expm1(-eta) - best_loss


def horizon_bound(eta: float, penalty: float, rounds: int) -> float:
    """D/η + η·T/2 (Theorem 5)."""
    return penalty / eta + eta * rounds / 2


def simplex_bound(eta: float, penalty: float, best_loss: float) -> float:
    """The regret that a·loss ≤ b·L + D allows, for a = η/2 and b = a/(1 − η) (Theorem 6)."""
    return best_loss * eta / (1 - eta) + 2 * penalty / eta
