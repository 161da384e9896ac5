"""An upper bound on the adaptive regret of any losses, in one pass.

See docs/theory/certificates.md.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import Hindsight, Problem
from oapca_jax.errors import InputError
from oapca_jax.regret.history import Cell, Stretch, extended, new_cell
from oapca_jax.regret.measure import checked_run, interval_regret
from oapca_jax.regret.search import AdaptiveRegret, IntervalSearch

# A search stops once its bound is within this share of a regret that it found, or this many errors.
SHARE, ERRORS = 0.05, 256
SOLVED_A_ROUND = 4
# Early searches have no bound yet to prune with. They get up to so many more intervals, or so many
# entries of their matrices, and that fades as the rounds go on.
EARLY_INTERVALS, EARLY_ENTRIES = 10**5, 10**8
# Above this dimension, or this size of a matrix, less is held, and cells keep only strong rows.
WIDE, LARGE, SPARE_ROWS = 128, 1024, 12


class Retention(NamedTuple):
    """A new cell's length in rounds, the number of cells of one length, and the rows in each."""

    length: int
    peers: int
    rows: int

    @classmethod
    def of(cls, fixed: Hindsight) -> "Retention":
        if fixed.n <= WIDE and fixed.xs[0].size <= LARGE:
            return cls(128, 8, fixed.n)
        return cls(32, 4, 2 * fixed.k + SPARE_ROWS)

    @property
    def overlap(self) -> int:
        """So many of the latest rounds are always held whole, and at most three times as many."""
        return self.length * self.peers

    def work_limit(self, n: int, rounds: int) -> int:
        held, early = 3 * self.overlap, min(EARLY_INTERVALS, EARLY_ENTRIES // n**2)
        return SOLVED_A_ROUND * held + early * held // max(rounds, held)


Plan = Retention  # The name in released pickles.


def regret_certificate(learner: Learner[Any] | Problem, xs: ArrayLike, losses: ArrayLike) -> float:
    """A number that is at least the adaptive regret of `losses`, in time about linear in `xs`.

    It assumes nothing of the algorithm or of the scale of the stream. `RunningCertificate` gives
    the same number from chunks. docs/theory/certificates.md has the proof. How far it lies above
    the regret is measured, and not proved.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).

    >>> xs = [[0, 1], [0, 1], [1, 0]]
    >>> round(oa.regret_certificate(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5]), 6)
    1.0
    """
    return RunningCertificate(learner).add(xs, losses).value


def narrowed(
    problem: Problem, xs: np.ndarray, losses: np.ndarray, found: AdaptiveRegret
) -> AdaptiveRegret:
    """An unfinished search, with the certificate and its worst interval where those are better."""
    upper, start, stop = RunningCertificate(problem).add(xs, losses).findings()
    if (value := float(interval_regret(problem, xs, losses, start, stop))) > found.value:
        found = found._replace(value=value, start=start, stop=stop)
    return found._replace(upper=max(min(found.upper, upper), found.value))


class RunningCertificate:
    """`regret_certificate` of a stream that comes in chunks, in memory logarithmic in its length.

    Neither the split nor reading `value` on the way changes a bit of the result. It can be pickled.

    Args:
        learner: A problem, or a learner that names one.

    Attributes:
        problem: The learner's problem.
        rounds: The number of rounds added.

    >>> running = oa.RunningCertificate(oa.problems.Experts(1))
    >>> for x in [0, 1], [0, 1], [1, 0]:
    ...     print(round(running.add([x], [0.5]).value, 6))
    0.5
    1.0
    1.0
    """

    _learner: Learner[Any] | Problem | None = None

    def __init__(self, learner: Learner[Any] | Problem) -> None:
        self.problem, self.rounds, self._learner = problem_of(learner), 0, learner
        self._cells: list[Cell] = []
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._held_rounds, self._upper = 0, -np.inf
        self._worst = (-np.inf, 0, 0)

    def __getstate__(self) -> dict[str, Any]:
        """The learner is kept only to refuse the rows that it skips, and may not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_learner"}

    def add(self, xs: ArrayLike, losses: ArrayLike) -> Self:
        """Take the next rounds, and return this certificate. A refused chunk changes nothing.

        Args:
            xs: The next m observations, in shape (m, n) or (m, n, n).
            losses: Their losses, in shape (m,).

        >>> oa.RunningCertificate(oa.problems.PCA(1)).add(np.eye(3), np.ones(3)).rounds
        3
        """
        xs, losses = checks.as_array("xs", xs), checks.as_array("losses", losses)
        if xs.shape[:1] == losses.shape == (0,):
            return self
        fixed, paid = checked_run(self._learner or self.problem, xs, losses)
        self._check(fixed.xs, paid)
        if not self.rounds:
            self._like, self._plan = fixed.over(fixed.xs[:1].copy()), Retention.of(fixed)
        first, full = 0, 3 * self._plan.overlap
        while first < len(paid):
            # The work is done at fixed rounds, so it is the same for every split.
            part = slice(first, min(first + full - self._held_rounds, len(paid)))
            self._held.append((fixed.xs[part].copy(), paid[part].copy()))
            self._held_rounds += part.stop - first
            self.rounds += part.stop - first
            first = part.stop
            if self._held_rounds == full:
                self._search()
                self._retire()
        return self

    @property
    def value(self) -> float:
        """An upper bound on the adaptive regret of the rounds so far.

        Each reading searches the latest rounds, so read it once a chunk and not once a row.
        """
        return self.findings()[0]

    def findings(self) -> tuple[float, int, int]:
        """`value`, and the start and the stop of the worst interval that was met.

        >>> running = oa.RunningCertificate(oa.problems.Experts(1))
        >>> running.add([[0, 1], [0, 1], [1, 0]], [0.5, 0.5, 0.5]).findings()[1:]
        (0, 2)
        """
        if not self.rounds:
            raise InputError("the certificate has no rounds yet: a stream needs at least one")
        now = copy.copy(self)
        now._search()
        return float(now._upper), *now._worst[1:]

    def _check(self, xs: np.ndarray, losses: np.ndarray) -> None:
        if self.rounds and xs.shape[1:] != (shape := self._like.xs.shape[1:]):
            raise InputError(
                f"the observations so far have shape {shape}, and these have {xs.shape[1:]}: "
                "give one stream, in one form"
            )
        # Below this, squares can be summed over any stream that could be played.
        most = np.finfo(float).max ** 0.4
        if max(xs.max(), -xs.min(), np.abs(losses).max() ** 0.5) > most:
            raise InputError(f"xs must be below {most:.0e}, and losses below its square: rescale")

    def _search(self) -> None:
        """Cover the intervals that end in a round which no earlier search has seen."""
        seen = self._plan.overlap if self._cells else 0
        if self._held_rounds == seen:
            return
        stretch = Stretch(self._like, self._cells, *self._whole())
        steps = stretch.steps._replace(old=len(self._cells) + seen)
        slack = ERRORS * stretch.error
        [found] = IntervalSearch(steps, self._plan.work_limit(self._like.n, self.rounds)).run(
            lambda worst: np.maximum(worst + SHARE * abs(worst) + slack, self._upper)
        )
        self._upper = max(self._upper, found.upper)
        rounds = np.cumsum([0, *(cell.rounds for cell in self._cells), *[1] * self._held_rounds])
        start, stop = int(rounds[found.start]), int(rounds[found.stop])
        self._worst = max(self._worst, (found.value, start, stop))

    def _retire(self) -> None:
        """Turn all but the overlap into cells."""
        (xs, losses), (length, peers, rows) = self._whole(), self._plan
        self._held_rounds = overlap = self._plan.overlap
        for first in range(0, len(xs) - overlap, length):
            part = slice(first, first + length)
            cell = new_cell(self._like, xs[part], losses[part], rows)
            self._cells = extended(self._like, self._cells, cell, peers, rows)
        self._held = [(xs[-overlap:].copy(), losses[-overlap:].copy())]

    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        xs, losses = zip(*self._held, strict=True)
        return np.concatenate(xs), np.concatenate(losses)
