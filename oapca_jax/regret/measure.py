"""The static and adaptive regret of any sequence of losses."""

import collections
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import BestFixed, Hindsight, Problem
from oapca_jax.core.workers import cores, side_by_side
from oapca_jax.errors import InputError
from oapca_jax.regret.search import AdaptiveRegret, exact_search
from oapca_jax.regret.skipping import require_paid

# A float32 loss from the blocked scan can be off by ε^(2/3) = 2.4e-5 of the most that the round can
# cost. Six decimals in a text file lose 5e-7 more, on a stream that is scaled to about 1.
ROUND_TOLERANCE, STREAM_TOLERANCE = 1e-4, 1e-6
# So many runs are searched in step, or fewer if they would hold more rounds than this in all.
RUNS_IN_STEP, ROUNDS_IN_STEP = 32, 2**17


def best_fixed(learner: Learner[Any] | Problem, xs: ArrayLike) -> BestFixed:
    """The best single action in hindsight, which is the comparator of the static regret.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).

    Returns:
        The `action`, its `losses` in shape (T,), their total `loss`, and a `gap`. For PCA the
        action is k orthonormal rows, in shape (k, n). Otherwise it has shape (n,), and is a boolean
        mask of the experts paid for, a unit vector on the sphere, or a probability vector on the
        simplex. `gap` is how far `loss` can be above the optimum. It is 0 except on the simplex,
        where it is at most 1e-10 of the largest asset's total variance, plus any negative
        eigenvalue.

    >>> best = oa.best_fixed(oa.problems.Experts(1), [[0, 1], [0, 1], [1, 0]])
    >>> print(best.action, best.losses, best.loss)
    [ True False] [0. 0. 1.] 1.0
    """
    return problem_of(learner).best_fixed(xs)


def static_regret(learner: Learner[Any] | Problem, xs: ArrayLike, losses: ArrayLike) -> float:
    """The total of `losses` less that of the best fixed action on the whole stream.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).

    >>> oa.static_regret(oa.problems.Experts(1), [[0, 1], [0, 1], [1, 0]], [0.5, 0.5, 0.5])
    0.5
    """
    fixed, paid = checked_run(learner, xs, losses)
    return float(paid.sum() - fixed.best().loss)


def adaptive_regret(
    learner: Learner[Any] | Problem,
    xs: ArrayLike,
    losses: ArrayLike,
    *,
    max_intervals: int | None = None,
) -> AdaptiveRegret:
    """The greatest static regret over all non-empty intervals, and an interval that has it.

    The search is an exact branch and bound, which docs/theory/search.md describes.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).
        max_intervals: The work limit. By default a million intervals up to 20 dimensions, falling
            with the square of the dimension (or of T, if that is less) to 10,000. Beyond it the
            result holds a lower and an upper bound, and a warning says so.

    >>> xs = [[0, 1], [0, 1], [1, 0]]
    >>> worst = oa.adaptive_regret(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5])
    >>> worst.value, worst.start, worst.stop
    (1.0, 0, 2)
    """
    return _warned(worst_interval(*checked_run(learner, xs, losses), max_intervals))


def adaptive_regrets(runs: Sequence[tuple[Problem, np.ndarray, ArrayLike]]) -> list[float]:
    """`adaptive_regret(*run).value` for each run. Those with the same array share their work."""
    alike = collections.defaultdict(list)
    for i, (problem, xs, _) in enumerate(runs):
        alike[problem, id(xs), len(xs)].append(i)
    groups: list[list[int]] = []
    for (*_, rounds), members in alike.items():
        size = int(np.clip(ROUNDS_IN_STEP // rounds, 1, RUNS_IN_STEP))
        groups += (members[first : first + size] for first in range(0, len(members), size))

    def search(group: list[int]) -> list[AdaptiveRegret]:
        problem, xs, _ = runs[group[0]]
        fixed = problem.on(xs)
        losses = np.stack([checked_losses(fixed, runs[i][2]) for i in group])
        return exact_search(fixed, losses, work_limit(fixed, None))

    values = np.zeros(len(runs))
    tasks = [functools.partial(search, group) for group in groups]
    for group, found in zip(groups, list(side_by_side(tasks, cores())), strict=True):
        values[group] = [_warned(regret).value for regret in found]
    return values.tolist()


def interval_regret(
    learner: Learner[Any] | Problem,
    xs: ArrayLike,
    losses: ArrayLike,
    starts: ArrayLike,
    stops: ArrayLike,
) -> np.ndarray:
    """The static regret on each interval `xs[start:stop]`.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).
        starts, stops: Whole numbers with 0 ≤ start < stop ≤ T. They broadcast together, to the
            shape of the result.

    >>> xs = [[0, 1], [0, 1], [1, 0]]
    >>> oa.interval_regret(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5], 0, [1, 2, 3])
    array([0.5, 1. , 0.5])
    """
    problem, each = checked_run(learner, xs, losses)
    paid = np.concatenate([[0], np.cumsum(each)])
    r, s = np.broadcast_arrays(np.asarray(starts), np.asarray(stops))
    if {r.dtype.kind, s.dtype.kind} - set("iu") or not np.all((r >= 0) & (r < s) & (s < len(paid))):
        raise InputError(f"intervals must be whole numbers, 0 <= start < stop <= {problem.rounds}")
    return paid[s] - paid[r] - problem.best_losses(r.ravel(), s.ravel()).reshape(r.shape)


def worst_interval(problem: Hindsight, losses: np.ndarray, limit: int | None) -> AdaptiveRegret:
    return exact_search(problem, losses[None], work_limit(problem, limit))[0]


def work_limit(problem: Hindsight, limit: int | None) -> int:
    if limit is None:
        return int(np.clip(4e8 / min(problem.n, problem.rounds) ** 2, 1e4, 1e6))
    return checks.whole_number("max_intervals", limit)


def unfinished(regret: AdaptiveRegret) -> str:
    return (
        f"the search reached its work limit after {regret.solved:,} intervals, so the adaptive "
        f"regret is only known to lie in [{regret.value:.6g}, {regret.upper:.6g}]: "
        "raise max_intervals"
    )


def _warned(regret: AdaptiveRegret) -> AdaptiveRegret:
    if not regret.exact:
        warnings.warn(unfinished(regret), RuntimeWarning, stacklevel=3)
    return regret


def checked_run(
    learner: Learner[Any] | Problem, xs: ArrayLike, losses: ArrayLike
) -> tuple[Hindsight, np.ndarray]:
    """The fixed actions on a stream, and losses that can fairly be compared with theirs."""
    fixed = problem_of(learner).on(xs)
    paid = checked_losses(fixed, losses)
    require_paid(learner, xs, fixed, paid)
    return fixed, paid


def checked_losses(problem: Hindsight, losses: ArrayLike) -> np.ndarray:
    values = np.asarray(checks.as_array("losses", losses), dtype=np.float64)
    if values.shape != (problem.rounds,):
        raise InputError(f"losses must have shape ({problem.rounds},), got {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"losses[{np.isfinite(values).argmin()}] is not finite")
    return values


def require_possible(
    problem: Hindsight, losses: np.ndarray, is_free: np.ndarray, whose: str
) -> None:
    """Refuse a loss that no action could have. A free round may cost anything from 0 up."""
    least, most = problem.least_losses(losses), problem.loss_range()[1]
    scale = np.maximum(np.abs(least), np.abs(most))
    slack = ROUND_TOLERANCE * scale + STREAM_TOLERANCE * min(scale.max(), 1)
    slack += np.finfo(np.float32).tiny
    least, most = np.where(is_free, np.minimum(least, 0), least), np.where(is_free, np.inf, most)
    if (is_impossible := (losses < least - slack) | (losses > most + slack)).any():
        t = is_impossible.argmax()
        side, limit = ("more", most[t]) if losses[t] > most[t] else ("less", least[t])
        raise InputError(
            f"in round {t} (counting from 0) {whose} is {losses[t]:.7g}, but no action costs "
            f"{side} than {limit:.7g} there: losses must be those of this problem, on this stream "
            "at this scale"
        )
