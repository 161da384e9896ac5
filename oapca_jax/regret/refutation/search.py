"""Survey random streams, climb down from the tightest, and shrink what breaks the inequality."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oapca_jax.regret.refutation.margins import Case, Margins
from oapca_jax.regret.refutation.variations import Variations

# Beside the usual size of the margin, or 1 if that is larger: a margin above −ROUNDING is 0, one
# below −CLEAR is plain to see, and one that rounding moves by NOISY has lost half its digits.
ROUNDING, CLEAR, NOISY = 1e-10, 1e-7, 1e-7
NOISE_MULTIPLE, NOISE_GROWTH, REPLAYS = 10, 30, (3, 30)
# A margin below −JUMP is no rounding, even if the least change to the stream removes it.
JUMP = 1e-3
SURVEY_SHARE, STARTS, POLISH_STEPS = 0.3, 2, 60

Score = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""What a climb lowers, from margins, losses and observations."""


class Search:
    """`least` is the worst case so far. It `is_broken` if its margin is not rounding's doing."""

    def __init__(self, rng: np.random.Generator, margins: Margins, variations: Variations) -> None:
        self._rng, self._margins, self._variations = rng, margins, variations
        self.least = self._fragile = first = variations.new_case(1)
        self.is_broken = self._needs_ties = False
        found = margins(first.xs[:-1], *variations.last_rounds(first, are_new=True))[0]
        self._unit = max(1, float(np.median(np.abs(np.nan_to_num(found, posinf=0, neginf=0)))))

    def reliable_rounds(self, most: int) -> int:
        """The length beyond which rounding swamps the margin, as in the logarithm of e^−ηt."""
        length, before, noise_before = 1, 1, np.inf
        while length <= most:
            case = self._variations.repeated(length)
            xs, actions = self._variations.last_rounds(case, are_new=False)
            margin = float(self._margins(case.xs[:-1], xs, actions)[0][0])
            noise = self._margins.noise(self._rng, case._replace(margin=margin)) / self._unit
            if max(NOISY, NOISE_GROWTH * noise_before) < noise < 0.1:
                return before
            length, before, noise_before = math.ceil(1.4 * length), length, noise
        return most

    def attack(self, longest: int, steps: int) -> None:
        # Most margins vanish with the observation, and the least margin alone would end there.
        scores = (self._per_loss, self._per_size, _margin)
        surveyed = []
        for _ in range(math.ceil(SURVEY_SHARE * steps)):
            if self.is_broken:
                return
            case = self._variations.new_case(longest)
            surveyed.append(self._best(case, scores, are_new=True))
        each = math.ceil((1 - SURVEY_SHARE) * steps / len(scores) / (STARTS + 1))
        for score, found in zip(scores, zip(*surveyed, strict=True), strict=True):
            starts = sorted(found, key=_first)[:STARTS]
            climbed = [self._climb(case, score, longest, each) for _, case in starts]
            self._climb(min(climbed, key=_first)[1], score, longest, each)
        if self._margins.undefined is not None:
            self._note(self._margins.undefined)
        # An inequality may fail only on an exact tie or zero, which no jittered stream has.
        if not self.is_broken and self._is_jump(self._fragile):
            self.least, self.is_broken, self._needs_ties = self._fragile, True, True

    def shrink(self) -> None:
        """Make the counterexample as short as it will go, and then as bad."""
        self._climb(self.least, _margin, len(self.least.xs), POLISH_STEPS, goal=-np.inf)
        goal = max(_rank(self.least.margin), -CLEAR * self._unit)
        goal = goal if np.isfinite(self.least.margin) else -np.inf
        while len(self.least.xs) > 1 and self._shortened(goal):
            pass
        self._climb(self.least, _margin, len(self.least.xs), POLISH_STEPS, goal=-np.inf)

    def _shortened(self, goal: float) -> bool:
        """Look for a case with fewer rounds whose margin is at most `goal`, or else keep this."""
        kept, self.least = self.least, self.least._replace(margin=np.inf)
        tried = []
        for case in _without_a_stretch(kept):
            tried.append(self._best(case, [self._per_loss], are_new=False)[0])
            if self._has_reached(goal):
                return True
        shorter = len(kept.xs) - 1
        for score in self._per_loss, _margin:
            self._climb(min(tried, key=_first)[1], score, shorter, POLISH_STEPS // 2, goal)
        if not self._has_reached(goal):
            self.least = kept
        return self.least is not kept

    def _climb(
        self, case: Case, score: Score, longest: int, steps: int, goal: float | None = None
    ) -> tuple[float, Case]:
        """Keep each change that is no worse, up to the `goal` or, with none, the first break."""
        best = np.inf, case
        for step in range(steps):
            if self.is_broken if goal is None else self._has_reached(goal):
                break
            if step % 8 == 1:
                case = self._variations.fitted_action(best[1], self._margins)
            elif step % 2:
                case = self._variations.earlier_rounds(best[1], longest)
            else:
                case = best[1]
            best = min(self._best(case, [score], are_new=False)[0], best, key=_first)
        return best

    def _best(
        self, case: Case, scores: Sequence[Score], *, are_new: bool
    ) -> list[tuple[float, Case]]:
        """Try a batch of last rounds. Return the best by each score, and note the least margin."""
        xs, actions = self._variations.last_rounds(case, are_new=are_new)
        margins, losses = self._margins(case.xs[:-1], xs, actions)

        def nth(i: np.intp) -> Case:
            stream = np.concatenate([case.xs[:-1], xs[i][None]])
            return Case(stream, actions[i], case.frame, float(margins[i]))

        self._note(nth(_rank(margins).argmin()))
        ranked = [np.nan_to_num(score(margins, losses, xs), nan=np.inf) for score in scores]
        return [(float(values.min()), nth(values.argmin())) for values in ranked]

    def _note(self, case: Case) -> None:
        if _rank(case.margin) >= _rank(self.least.margin):
            return
        if case.margin >= -ROUNDING * self._unit:
            self.least = self.least if self.is_broken else case
        elif not np.isfinite(case.margin) or self._is_sturdy(case):
            self.least, self.is_broken = case, True
        elif case.margin < self._fragile.margin:
            self._fragile = case

    def _is_sturdy(self, case: Case) -> bool:
        if self._needs_ties:
            return self._is_jump(case)
        # Rounding takes few values, so a few replays may all agree by chance.
        return all(
            case.margin < -NOISE_MULTIPLE * self._margins.noise(self._rng, case, replays)
            for replays in (REPLAYS[:1] if self.is_broken else REPLAYS)
        )

    def _is_jump(self, case: Case) -> bool:
        limit = -JUMP * self._unit
        return case.margin < limit and self._margins.stepped(case) < limit

    def _has_reached(self, goal: float) -> bool:
        return bool(_rank(self.least.margin) <= goal)

    def _per_loss(self, margins: np.ndarray, losses: np.ndarray, xs: np.ndarray) -> np.ndarray:
        return (margins + ROUNDING * self._unit) / (np.abs(losses) + ROUNDING**2)

    def _per_size(self, margins: np.ndarray, losses: np.ndarray, xs: np.ndarray) -> np.ndarray:
        return self._per_loss(margins, np.sum(xs.reshape(len(xs), -1) ** 2, axis=1), xs)


def _margin(margins: np.ndarray, losses: np.ndarray, xs: np.ndarray) -> np.ndarray:
    return margins


def _rank(margins: np.ndarray | float) -> Any:
    """NaN is worse than any number."""
    return np.where(np.isnan(margins), -np.inf, margins)


def _first(scored: tuple[float, Case]) -> float:
    return scored[0]


def _without_a_stretch(case: Case) -> Iterator[Case]:
    """The case less some earlier rounds, the longest stretches first, and no stream twice."""
    earlier, tried = len(case.xs) - 1, set()
    for size in sorted({-(-earlier // 2**j) for j in range(earlier.bit_length() + 1)})[::-1]:
        for start in range(0, earlier, size):
            xs = np.delete(case.xs, range(start, min(start + size, earlier)), axis=0)
            if xs.tobytes() not in tried:
                tried.add(xs.tobytes())
                yield case._replace(xs=xs)
