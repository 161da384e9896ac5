"""Boxes of intervals, and bounds on their regret. The proof is in docs/theory/search.md.

Cutting an interval in pieces can only help the comparator, so regret is subadditive. For starts in
one block of rounds and stops in a later one, it is at most the worst regret of a suffix of the
first, plus the regret between the blocks, plus the worst regret of a prefix of the second.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Blocks shorter than 2 to this power are bounded round by round instead of being solved.
FIRST_SOLVED_LEVEL = 4

BOX = np.dtype(
    [(name, int) for name in ("run", "level", "first", "last")]
    + [(name, float) for name in ("between", "bound")]
)
"""A run's intervals that begin in block `first` and end in block `last`, of 2^level steps each."""
_FIRST_HALF, _LAST_HALF = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])

Regrets = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""`regrets(runs, starts, stops)` gives the regret of each run on its half-open interval."""


class Steps(NamedTuple):
    """What is searched: rounds, of which the oldest may have been joined into longer steps.

    Attributes:
        regrets: The regret on intervals of steps.
        singles: A bound on the regret of each step, in a row for each run.
        leads: What an interval that begins with a step can gain from part of the step before.
        old: No interval ends in so many first steps.
    """

    regrets: Regrets
    singles: np.ndarray
    leads: np.ndarray | float = 0.0
    old: int = 0


class BlockTree:
    """Bounds on the regret of aligned blocks, and of their prefixes, suffixes and inner parts.

    Each table has a row for each block, in heap order, and a column for each run. To fill them,
    fewer than `spare` intervals of each run are solved.
    """

    def __init__(self, steps: Steps, spare: int) -> None:
        self._steps, (self._runs, self._length) = steps, steps.singles.shape
        self._leads = np.broadcast_to(steps.leads, self._length)
        self._top = max(self._length - 1, 1).bit_length()
        first, known = 2**self._top, self._solved_blocks(spare)
        tables, leaves = np.zeros((4, *known.shape)), slice(first, first + self._length)
        self._prefix, self._suffix, self._inner, self._whole = prefix, suffix, inner, whole = tables
        tables[:, leaves] = steps.singles.T
        for table in (suffix, inner):
            table[leaves] += self._leads[:, None]
        for table in (prefix, inner):
            table[first : first + steps.old] = -np.inf
        while first := first // 2:
            both = slice(first, 2 * first)
            left, right = slice(2 * first, 4 * first, 2), slice(2 * first + 1, 4 * first, 2)
            prefix[both] = np.maximum(prefix[left], whole[left] + prefix[right])
            suffix[both] = np.maximum(suffix[right], suffix[left] + whole[right])
            across = suffix[left] + prefix[right]
            inner[both] = np.maximum(np.maximum(inner[left], inner[right]), across)
            whole[both] = np.where(np.isnan(known[both]), whole[left] + whole[right], known[both])

    def roots(self) -> np.ndarray:
        """For each run, the box of all its intervals."""
        return np.array([(i, self._top, 0, 0, 0, b) for i, b in enumerate(self._inner[1])], BOX)

    def quartered(self, parents: np.ndarray, beaten: np.ndarray | None) -> np.ndarray:
        """Split boxes and bound the parts. A part that is a single interval is solved instead.

        A part is dropped unsolved if its parent shows that it cannot exceed its run's `beaten`.
        """
        level = parents["level"][:, None] - 1
        first = 2 * parents["first"][:, None] + _FIRST_HALF
        last = 2 * parents["last"][:, None] + _LAST_HALF
        is_kept = (first <= last) & (last << level < self._length)
        is_kept &= (last + 1) << level > self._steps.old
        if beaten is not None:
            run, offset = parents["run"][:, None], 2**self._top >> level
            gained = (1 - _FIRST_HALF) * self._whole[offset + (first | 1), run]
            gained += _LAST_HALF * self._whole[offset + (last & ~1), run]
            between = np.where(first + 1 < last, parents["between"][:, None] + gained, 0)
            is_kept &= self._bound(run, level, first, last, between) > beaten[run]

        parent, part = np.nonzero(is_kept)
        boxes = parents.take(parent)
        boxes["level"] = level = level[parent, 0]
        boxes["first"], boxes["last"] = first, last = first[parent, part], last[parent, part]
        run, is_single = boxes["run"], level == 0
        starts = np.where(is_single, first, (first + 1) << level)
        stops = np.where(is_single, last + 1, last << level)
        between = np.where(starts < stops, boxes["between"], 0)
        # The two halves that face each other have the parent's rounds between them.
        is_new = ~is_single & (starts < stops) & (_FIRST_HALF <= _LAST_HALF)[part]
        new = np.concatenate([np.flatnonzero(is_single), np.flatnonzero(is_new)])
        between[new] = self._steps.regrets(run[new], starts[new], stops[new])
        bound = np.minimum(boxes["bound"], self._bound(run, level, first, last, between))
        boxes["between"] = between
        boxes["bound"] = np.where(is_single, self._leads[first] + between, bound)
        return boxes

    def _bound(
        self,
        run: np.ndarray,
        level: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        between: np.ndarray,
    ) -> np.ndarray:
        offset = 2**self._top >> level
        apart = self._suffix[offset + first, run] + between + self._prefix[offset + last, run]
        return np.where(first == last, self._inner[offset + first, run], apart)

    def _solved_blocks(self, spare: int) -> np.ndarray:
        """A table of the regrets of whole blocks, with NaN for those that are not solved."""
        blocks = [np.zeros((2, 0), int)]
        for level in range(FIRST_SOLVED_LEVEL, self._top + 1):
            if 2 * (count := self._length >> level) <= spare:
                blocks.append(np.stack([np.full(count, level), np.arange(count)]))
                spare -= count
        levels, places = np.tile(np.concatenate(blocks, axis=1), self._runs)
        runs = np.arange(self._runs).repeat(len(levels) // self._runs)
        known = np.full((2 * 2**self._top, self._runs), np.nan)
        regrets = self._steps.regrets(runs, places << levels, (places + 1) << levels)
        known[(2**self._top >> levels) + places, runs] = regrets
        return known
