"""The interval of greatest regret, by branch and bound.

Several runs on one stream are searched in step, so that they share the best losses of its intervals
and the cost of each call to NumPy. No run's result depends on the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oapca_jax.core.problem import Hindsight
from oapca_jax.core.workers import stop_if_abandoned
from oapca_jax.regret.boxes import BOX, BlockTree, Steps

LARGEST_BATCH = 2048
# So many boxes are split at once, best or not, which saves calls and keeps runs in step. As it
# wastes some solves, it is held to so many entries of their matrices, and this part of the limit.
CHEAP_BOXES, CHEAP_ENTRIES, FRUGAL = 256, 2**17, 2**10
# With more boxes than this open, one run goes on and the others wait, which bounds the memory.
CROWD = 2**15
# Differences of prefix sums are good to about this many roundings of the total.
ROUNDINGS = 16


class AdaptiveRegret(NamedTuple):
    """What `adaptive_regret` returns.

    Attributes:
        value: The regret on the worst interval found.
        start: That interval's first round, counted from 0.
        stop: One past its last round.
        upper: The adaptive regret lies between `value` and this.
        exact: False if the search reached its work limit. Otherwise `upper` equals `value`.
        solved: The number of intervals whose best action was computed.

    >>> worst = oa.adaptive_regret(oa.problems.Experts(1), [[0, 1], [0, 1]], [0.5, 0.5])
    >>> worst.exact, worst.upper
    (True, 1.0)
    """

    value: float
    start: int
    stop: int
    upper: float
    exact: bool
    solved: int


def exact_search(problem: Hindsight, losses: np.ndarray, limit: int) -> list[AdaptiveRegret]:
    """The worst interval of each row of `losses`, within `limit` intervals solved for each."""
    paid, most = np.zeros((len(losses), problem.rounds + 1)), problem.loss_range()[1]
    np.cumsum(losses, axis=1, out=paid[:, 1:])
    tolerance = ROUNDINGS * np.finfo(float).eps * (np.abs(losses) + np.abs(most)).sum(axis=1)

    def regrets(runs: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        if len(losses) == 1:
            best = problem.best_losses(starts, stops)
        else:
            distinct, index = np.unique(starts * paid.shape[1] + stops, return_inverse=True)
            best = problem.best_losses(*np.divmod(distinct, paid.shape[1]))[index]
        return paid[runs, stops] - paid[runs, starts] - best

    steps = Steps(regrets, losses - problem.least_losses(np.full(problem.rounds, np.inf)))
    smallest = min(CHEAP_BOXES, CHEAP_ENTRIES // problem.n**2, limit // FRUGAL)
    search = IntervalSearch(steps, limit, smallest, screens=True)
    found = search.run(lambda worst: worst + tolerance)
    return [one._replace(upper=one.value) if one.exact else one for one in found]


class IntervalSearch:
    """Best first, in batches of `smallest_batch` boxes or more.

    With `screens`, a box is not solved where its parent shows that it is no worse than the worst
    interval found.
    """

    def __init__(
        self, steps: Steps, max_intervals: int, smallest_batch: int = 1, *, screens: bool = False
    ) -> None:
        self._steps, self._limit = steps, max_intervals
        self._smallest, self._screens = smallest_batch, screens
        runs, likeliest = len(steps.singles), steps.singles.argmax(axis=1)
        self._worst, self._upper = np.full((2, runs), -np.inf)
        self._solved, self._start, self._stop = np.zeros((3, runs), int)
        self._is_exact = np.ones(runs, bool)
        self._regrets(np.arange(runs), likeliest, likeliest + 1)

    def run(self, enough: Callable[[np.ndarray], np.ndarray]) -> list[AdaptiveRegret]:
        """Search until no bound is above `enough` of the worst regret found in its run."""
        tree = BlockTree(self._steps._replace(regrets=self._regrets), self._limit - 1)
        boxes = tree.roots()
        while len(boxes := self._open(boxes, enough(self._worst))):
            stop_if_abandoned()
            waiting, chosen = self._choose(boxes)
            parts = tree.quartered(boxes.take(chosen), self._worst if self._screens else None)
            boxes = np.concatenate([boxes.take(waiting), parts], dtype=BOX)
        upper = np.maximum(self._upper, self._worst)
        fields = self._worst, self._start, self._stop, upper, self._is_exact, self._solved
        return list(map(AdaptiveRegret, *(field.tolist() for field in fields)))

    def _open(self, boxes: np.ndarray, enough: np.ndarray) -> np.ndarray:
        """The boxes that are worth splitting. The bounds of the others stand."""
        run, bound = boxes["run"], boxes["bound"]
        is_open = (boxes["level"] > 0) & (bound > np.maximum(enough, self._upper)[run])
        np.maximum.at(self._upper, run[~is_open], bound[~is_open])
        return boxes.compress(is_open)

    def _choose(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the boxes that wait, and of those to split. A run at its limit ends."""
        runs, bounds = boxes["run"], -boxes["bound"]
        busy = np.flatnonzero(np.bincount(runs))[: 1 if len(boxes) > CROWD else None].tolist()
        waiting, chosen = [np.flatnonzero(runs > busy[-1])], [runs[:0]]
        for run in busy:
            own = np.flatnonzero(runs == run)
            # The most promising boxes go first, in batches that are large only when there are many.
            size = max(1 + len(own) // 8, min(len(own), self._smallest))
            size = min(size, LARGEST_BATCH, (self._limit - self._solved[run]) // 4)
            if size <= 0:
                self._is_exact[run] = False
                self._upper[run] = max(self._upper[run], -bounds[own].min())
                continue
            own = own[bounds[own].argpartition(size - 1)]
            chosen.append(own[:size])
            waiting.append(own[size:])
        return np.concatenate(waiting), np.concatenate(chosen)

    def _regrets(self, runs: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Solve some intervals, and keep the worst so far of each run."""
        if not len(starts):
            return np.zeros(0)
        regrets = self._steps.regrets(runs, starts, stops)
        self._solved += np.bincount(runs, minlength=len(self._solved))
        for run in set(runs[regrets > self._worst[runs]].tolist()):
            i = np.where(runs == run, regrets, -np.inf).argmax()
            self._worst[run], self._start[run], self._stop[run] = regrets[i], starts[i], stops[i]
        return regrets
