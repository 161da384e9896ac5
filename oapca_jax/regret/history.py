"""The old rounds of a stream, joined into cells whose lengths grow with their age."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.core.problem import Hindsight
from oapca_jax.regret.boxes import Steps

# The suffixes of a new cell are solved at this spacing, and bounded round by round in between.
SPACING = 8


class Cell(NamedTuple):
    """A run of rounds. Against any action, `paid` on `xs` has at least as much regret as they do.

    `regret` bounds their regret, and `suffix` that of each suffix, the empty one too.
    """

    rounds: int
    xs: np.ndarray
    paid: float
    regret: float
    suffix: float


class Stretch:
    """Some cells and the rounds that follow them, as `steps` whose regrets are rounded up."""

    def __init__(
        self, like: Hindsight, cells: Sequence[Cell], xs: np.ndarray, losses: np.ndarray
    ) -> None:
        self._fixed = like.over(np.concatenate([*(cell.xs for cell in cells), xs]))
        self._edges = np.cumsum([0, *(len(cell.xs) for cell in cells), *[1] * len(xs)])
        paid = np.concatenate([[cell.paid for cell in cells], losses])
        self._paid = np.concatenate([[0], np.cumsum(paid)])
        self.error = self._fixed.error() + summing_error(paid)
        singles = losses - like.over(xs).loss_range()[0] + self.error
        self.steps = Steps(
            lambda _, starts, stops: self.regrets(starts, stops),
            np.concatenate([[cell.regret for cell in cells], singles])[None],
            np.concatenate([[0], [cell.suffix for cell in cells], np.zeros(len(xs) - 1)]),
        )

    def regrets(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        best = self._fixed.best_losses(self._edges[starts], self._edges[stops])
        return self._paid[stops] - self._paid[starts] - best + self.error


def new_cell(like: Hindsight, xs: np.ndarray, losses: np.ndarray, rows: int) -> Cell:
    """Join rounds, whose number is a multiple of `SPACING`, into a cell of at most `rows` rows."""
    stretch, starts = Stretch(like, [], xs, losses), np.arange(0, len(xs), SPACING)
    solved = stretch.regrets(starts, np.full_like(starts, len(xs)))
    singles = stretch.steps.singles.reshape(-1, SPACING)
    leads = np.cumsum(singles[:, :0:-1], axis=1).max(axis=1, initial=0)
    suffix = max(solved[0], (leads + np.append(solved[1:], 0)).max())
    return Cell(len(xs), *_condensed(like.over(xs), losses, rows), solved[0], suffix)


def extended(
    like: Hindsight, cells: Sequence[Cell], cell: Cell, peers: int, rows: int
) -> list[Cell]:
    """Add a cell. Where more than `peers` have one length, join the oldest two."""
    cells, length = [*cells, cell], cell.rounds
    while len(same := [i for i, one in enumerate(cells) if one.rounds == length]) > peers:
        first, second = cells[same[0] : same[0] + 2]
        both, length = like.over(np.concatenate([first.xs, second.xs])), 2 * length
        xs, paid = _condensed(both, np.array([first.paid, second.paid]), rows)
        suffix = max(second.suffix, first.suffix + second.regret)
        regret = paid - _least_total(like.over(xs))
        cells[same[0] : same[0] + 2] = [Cell(length, xs, paid, regret, suffix)]
    return cells


def summing_error(terms: np.ndarray) -> float:
    """The most that rounding can do to a difference of two partial sums, and to adding it on."""
    return float(4 * np.finfo(float).eps * len(terms) * np.abs(terms).sum())


def _condensed(fixed: Hindsight, losses: np.ndarray, rows: int) -> tuple[np.ndarray, float]:
    """Fewer rounds and their total loss, less what any action must pay for the part left out."""
    kept, rest = fixed.condensed(rows)
    owed = _least_total(fixed.over(rest)) if len(rest) else 0
    return kept, float(losses.sum() - owed + fixed.error() + summing_error(losses))


def _least_total(fixed: Hindsight) -> float:
    """L* of all the rounds, rounded down."""
    return float(fixed.best_losses(np.array([0]), np.array([fixed.rounds]))[0] - fixed.error())
