"""Regret against the best action that may change a few times. See docs/theory/search.md."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.claims import Claims
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import Problem
from oapca_jax.regret.measure import checked_run, work_limit
from oapca_jax.regret.segments import Segments, SegmentSearch
from oapca_jax.regret.verification import claims_on


class SwitchingRegret(NamedTuple):
    """What `switching_regret` returns.

    The switching regret is the sum of the regrets on the best segments. So a bound B on the
    adaptive regret implies B times the number of segments. A bound that a learner names in
    `local_bounds()` holds on each interval with that interval's own L*, as the paper's do. It is
    summed with each segment's L*, which gives far less on a stream that switches.

    Attributes:
        value: The total loss less that of the best sequence of actions.
        changes: The first row of each new segment. A change that gains nothing is left out.
        upper: The switching regret lies between `value` and this.
        exact: False if the search reached its work limit. `bounds` then include `upper − value`.
        bounds: By name, what each bound of `verify(learner, xs)` implies for the switching regret
            of the learner's own losses. They take those bounds on trust, which `verify` tests.
        notes: Why a bound does not apply.

    >>> learner, xs = oa.SubsetOfExperts(1, 1.0, 0.01), np.repeat(np.eye(2), 20, axis=0)
    >>> found = oa.switching_regret(learner, xs, oa.run(learner, xs)[1].loss, switches=1)
    >>> found.exact, found.value <= found.bounds["sharp_bound"]
    (True, True)
    """

    value: float
    changes: tuple[int, ...]
    upper: float
    exact: bool
    bounds: dict[str, float]
    notes: tuple[str, ...]


def switching_regret(
    learner: Learner[Any] | Problem,
    xs: ArrayLike,
    losses: ArrayLike,
    switches: int,
    *,
    max_intervals: int | None = None,
) -> SwitchingRegret:
    """The total of `losses` less that of the best `switches + 1` fixed actions, played in turn.

    Args:
        learner: A problem, or a learner that names one. A learner with bounds is run once, in
            float64, to find them.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).
        switches: The most times that the action may change.
        max_intervals: The work limit, with the default of `adaptive_regret`. Beyond it the result
            holds a lower and an upper bound, and a warning says so.

    >>> xs = [[0, 1], [0, 1], [1, 0]]
    >>> found = oa.switching_regret(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5], switches=1)
    >>> found.value, found.changes
    (1.5, (2,))
    """
    problem = problem_of(learner)
    fixed, paid = checked_run(learner, xs, losses)
    switches = checks.whole_number("switches", switches, 0)
    found = SegmentSearch(fixed, switches, work_limit(fixed, max_intervals)).run()
    value = float(paid.sum() - found.losses.sum())
    if found.gap:
        warnings.warn(
            f"the search reached its work limit after {found.solved:,} intervals, so the switching "
            f"regret is only known to lie in [{value:.6g}, {value + found.gap:.6g}]: "
            "raise max_intervals",
            RuntimeWarning,
            stacklevel=2,
        )
    claims = Claims({})
    if not isinstance(learner, Problem):
        claims = _implied(learner, problem.host_stream(xs), fixed.best().loss, found)
    bounds, notes = dict(claims.bounds), claims.notes
    return SwitchingRegret(value, found.changes, value + found.gap, not found.gap, bounds, notes)


def _implied(learner: Learner[Any], xs: np.ndarray, best_loss: float, found: Segments) -> Claims:
    """Sum each bound over the segments. What better cuts might gain is added."""
    whole, *parts = claims_on(learner, xs, [best_loss, *found.losses.tolist()])
    bounds = {name: len(parts) * bound for name, bound in whole.bounds.items()}
    for name in bounds.keys() & learner.local_bounds():
        bounds[name] = min(bounds[name], sum(part.bounds.get(name, np.inf) for part in parts))
    return Claims({name: bound + found.gap for name, bound in bounds.items()}, whole.notes)
