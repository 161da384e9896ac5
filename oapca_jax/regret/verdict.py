"""What a verification found, and what that shows."""

import dataclasses
import math
from collections.abc import Callable

from oapca_jax.regret.search import AdaptiveRegret

# The potential bound can be tight, and then rounding alone must not break it.
RELATIVE_SLACK = 1e-9
# Lengths are tried in steps of this ratio, and the bound must clear the largest regret by as much.
GROWTH, LONGEST = 1.1, 10**12
NAMED = ("paper_bound", "sharp_bound", "certificate")


@dataclasses.dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. A bound that does not apply is None, and `notes` says why.

    Attributes:
        worst: The interval of greatest regret.
        largest_regret: The most adaptive regret that any learner could have on this stream.
        paper_bound: What the paper's proof gives for the learner's η and α.
        sharp_bound: The same with this library's smaller D′.
        certificate: The potential bound, which `AdaptivePCA` kept during the run.
        other_bounds: The learner's further claims, as pairs of a name and a bound.
        rounds_needed: If every bound is vacuous, about how many rounds like these would change
            that at the same settings. None if no number would, or if it cannot be foreseen.
    """

    worst: AdaptiveRegret
    largest_regret: float
    paper_bound: float | None = None
    sharp_bound: float | None = None
    certificate: float | None = None
    notes: tuple[str, ...] = ()
    other_bounds: tuple[tuple[str, float], ...] = ()
    rounds_needed: int | None = None

    @property
    def regret(self) -> float:
        return self.worst.value

    @property
    def bounds(self) -> dict[str, float]:
        """The bounds that apply, by name."""
        named = {name: getattr(self, name) for name in NAMED if getattr(self, name) is not None}
        return named | dict(self.other_bounds)

    @property
    def vacuous(self) -> tuple[str, ...]:
        """The names of the bounds that no learner could break on this stream."""
        return tuple(name for name, bound in self.bounds.items() if bound >= self.largest_regret)

    @property
    def holds(self) -> bool | None:
        """Whether every bound holds. None if none applies, or the work limit left it open."""
        return self.within(min(self.bounds.values(), default=None))

    @property
    def informative(self) -> bool:
        """Whether there is a verdict, and some bound could have been broken on this stream."""
        return self.holds is False or (self.holds is True and len(self.vacuous) < len(self.bounds))

    def within(self, bound: float | None) -> bool | None:
        """Whether the regret is at most `bound`. None if the work limit left that open."""
        if bound is None:
            return None
        bound += RELATIVE_SLACK * (1 + abs(bound))
        return False if self.regret > bound else True if self.worst.upper <= bound else None


def rounds_until_informative(
    bound_at: Callable[[int], float], rounds: int, largest_regret: float
) -> int | None:
    """About how long a stream like this one must be, for a bound to fall below its largest regret.

    Repeating a stream multiplies its largest regret, and `bound_at` gives the bound for a length.
    """
    length = rounds
    while (length := math.ceil(length * GROWTH)) < LONGEST:
        if GROWTH * bound_at(length) < largest_regret * length / rounds:
            unit = 10 ** max(len(str(length)) - 2, 0)
            return math.ceil(length / unit) * unit
    return None
