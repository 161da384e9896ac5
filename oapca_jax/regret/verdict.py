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
    """What `verify` returns. A bound that does not apply is None.

    The paper's bounds and the sharp ones need constant settings, α > 0 and no floor.

    Attributes:
        worst: The interval of greatest regret, as from `adaptive_regret`.
        largest_regret: The most adaptive regret that any learner could have on this stream.
        paper_bound: What the paper's proof gives for the learner's η and α, with L the best loss on
            the whole stream. It applies if nothing was discarded, and on the simplex if η < 1. At a
            theorem's tuning it is at most the theorem's bound, but for the allowances for rounding
            and for a stream just outside the assumptions.
        sharp_bound: The same with the smaller D′ of docs/theory/proofs.md, for experts and PCA. It
            allows for what was discarded.
        certificate: The potential bound, which `AdaptivePCA` keeps during a run. It applies only to
            that learner's own losses, and not under a schedule.
        notes: Why a bound does not apply, or the verdict is open.
        other_bounds: The learner's further claims, as pairs of a name and a bound.
        rounds_needed: If every bound is vacuous, about how many rounds like these would change
            that at the same settings. None if no number would, or if it cannot be foreseen.

    >>> found = oa.verify(oa.SubsetOfExperts(1, 1.0, 0.01), np.eye(2))
    >>> found.holds, found.informative, found.vacuous
    (True, False, ('paper_bound', 'sharp_bound'))
    >>> found.rounds_needed > 2
    True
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
        """The adaptive regret. Unless `worst.exact`, it is only a lower bound."""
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
        """Whether every bound holds, vacuous or not. Quote it only with `informative`.

        None if no bound applies, or if the work limit left the verdict open.
        """
        return self.within(min(self.bounds.values(), default=None))

    @property
    def informative(self) -> bool:
        """Whether there is a verdict, and some bound could have been broken on this stream."""
        return self.holds is False or (self.holds is True and len(self.vacuous) < len(self.bounds))

    def within(self, bound: float | None) -> bool | None:
        """Whether the regret is at most `bound`. None if the work limit left that open.

        >>> found = oa.verify(oa.SubsetOfExperts(1, 1.0, 0.01), np.eye(2))
        >>> found.within(1.0), found.within(0.1)
        (True, False)
        """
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
