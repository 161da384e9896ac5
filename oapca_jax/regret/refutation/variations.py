"""The streams and comparators that the search tries: random ones, and changes to a good one."""

import contextlib
import functools

import numpy as np

from oapca_jax.core.problem import Problem
from oapca_jax.problems import Experts
from oapca_jax.problems.programme import minimum_variance
from oapca_jax.regret import samples
from oapca_jax.regret.refutation.margins import BATCH, Case, Margins, copies

SMALLEST_STEP = 1e-3
# Fitting the margin as a function of the action takes n²/2 trials, which is too many above this n.
FITTED_UP_TO, LIFT = 16, 1e3


class Variations:
    def __init__(self, rng: np.random.Generator, problem: Problem, shape: tuple[int, ...]) -> None:
        self._rng, self._problem, self._shape, self._n = rng, problem, shape, shape[0]

    def new_case(self, longest: int) -> Case:
        """A stream of a few observations that come in blocks, in turn or at random."""
        rng, length = self._rng, self._any_scale(longest)
        is_aligned = self._problem.is_diagonal or rng.uniform() < 0.25
        frame = np.eye(self._n) if is_aligned else samples.rotation(rng, self._n)
        size, t = self._any_scale(2 * self._n), np.arange(length)
        palette = self._observations(frame, size)
        if rng.uniform() < 0.3:
            size = self._any_scale(self._n)
            palette = self._along(frame[rng.permutation(self._n)[:size]])
        at_random = rng.integers(size, size=length)
        order = [np.sort(at_random), t % size, at_random][rng.integers(3)]
        return Case(palette[order], samples.actions(rng, self._problem, frame, 1)[0], frame)

    def repeated(self, length: int) -> Case:
        """One observation again and again, which is the quickest way to a tiny weight."""
        frame = np.eye(self._n) if self._problem.is_diagonal else self._generic_frame
        rough = np.random.default_rng(0).uniform(size=(1, *self._action_shape))
        action = samples.nearest_actions(self._problem, rough)[0]
        return Case(np.repeat(self._along(frame[:1]), length, axis=0), action, frame)

    def earlier_rounds(self, case: Case, longest: int) -> Case:
        """The same last round, after a changed stream."""
        rng, (earlier, last) = self._rng, np.split(case.xs, [-1])
        start = int(rng.integers(len(earlier) + 1))
        stop = min(start + self._any_scale(max(len(earlier), 1)), len(earlier))
        times = self._any_scale(max(len(earlier), 4))
        match rng.integers(6):
            case 0:
                part = earlier[:0]
            case 1:
                part = np.concatenate([earlier[start:stop]] * 2)
            case 2:
                start, stop, part = len(earlier), len(earlier), np.repeat(last, times, axis=0)
            case 3:
                stop = rng.choice([start, stop])
                part = np.repeat(self._observations(case.frame, 1), times, axis=0)
            case 4:
                part = self._nudged(earlier[start:stop])
            case _:
                # Repeats move together, or a long block could only change by a row at a time.
                row = case.xs[start]
                is_same = (case.xs == row).all(axis=tuple(range(1, case.xs.ndim)), keepdims=True)
                return case._replace(xs=np.where(is_same, self._nudged(row[None]), case.xs))
        xs = np.concatenate([earlier[:start], part, earlier[stop:], last])
        return case._replace(xs=xs[-longest:])

    def last_rounds(self, case: Case, *, are_new: bool) -> tuple[np.ndarray, np.ndarray]:
        """A batch of last observations and comparators. The first pair is the case's own."""
        rng, xs, actions = self._rng, copies(case.xs[-1]), copies(case.action)
        seen = case.xs[rng.integers(len(case.xs), size=BATCH)]
        choices = [xs, self._nudged(xs), self._observations(case.frame, BATCH), seen]
        # An expert's place in the comparator changes only in a large step.
        least = 0.3 if isinstance(self._problem, Experts) else SMALLEST_STEP
        nudged = samples.nearest_actions(self._problem, actions + self._steps(actions.shape, least))
        others = [actions, nudged, samples.actions(rng, self._problem, case.frame, BATCH)]
        which = rng.choice([2, 2, 3] if are_new else [0, 0, 1, 1, 1, 2, 3], BATCH)
        whose = rng.choice([2] if are_new else [0, 0, 0, 1, 1, 2], BATCH)
        which[0] = whose[0] = 0
        return np.array(choices)[which, range(BATCH)], np.array(others)[whose, range(BATCH)]

    def fitted_action(self, case: Case, margins: Margins) -> Case:
        """The worst comparator, if the margin is quadratic in it, as most margins are."""
        if isinstance(self._problem, Experts) or self._n > FITTED_UP_TO:
            return case
        batches, solver = self._design
        found = [margins(case.xs[:-1], copies(case.xs[-1]), batch)[0] for batch in batches]
        if not np.isfinite(found).all():
            return case
        form = (solver @ np.ravel(found)).reshape(self._n, self._n)
        if not self._problem.is_diagonal:
            lowest = np.linalg.eigh(form)[1].T[: case.action.size // self._n]
            return case._replace(action=lowest.reshape(case.action.shape))
        # A constant in every entry costs all portfolios the same, and makes the form convex.
        with contextlib.suppress(ArithmeticError):
            return case._replace(action=minimum_variance(form + LIFT * np.abs(form).max())[0])
        return case

    @functools.cached_property
    def _design(self) -> tuple[np.ndarray, np.ndarray]:
        """Batches of random actions, and the least squares that fit a form to their margins."""
        count = BATCH * (1 + self._n * (self._n + 1) // 2 // BATCH)
        rough = self._rng.normal(size=(count, *self._action_shape))
        rough = np.exp(rough) if self._problem.is_diagonal else rough
        rows = samples.nearest_actions(self._problem, rough).reshape(count, -1, self._n)
        solver = np.linalg.pinv((rows.mT @ rows).reshape(count, -1), 1e-10)
        return rows.reshape(-1, BATCH, *self._action_shape), solver

    @functools.cached_property
    def _action_shape(self) -> tuple[int, ...]:
        return samples.actions(self._rng, self._problem, np.eye(self._n), 1).shape[1:]

    @functools.cached_property
    def _generic_frame(self) -> np.ndarray:
        return samples.rotation(self._rng, self._n)

    def _observations(self, frame: np.ndarray, count: int) -> np.ndarray:
        return samples.observations(self._rng, self._problem, frame, len(self._shape), count)

    def _along(self, rows: np.ndarray) -> np.ndarray:
        xs = rows if len(self._shape) == 1 else samples.covariances(rows)
        return samples.nearest_observations(self._problem, xs)

    def _nudged(self, xs: np.ndarray) -> np.ndarray:
        """Each observation scaled, or with noise on some of its entries, or both."""
        scale = np.exp(3 * self._steps((len(xs), *[1] * len(self._shape)), SMALLEST_STEP))
        noise = self._steps(xs.shape, SMALLEST_STEP) * self._rng.integers(4, size=scale.shape) / 3
        moved = scale * xs + noise
        if xs.ndim == 3:
            # Added noise would nearly always raise a covariance's rank, and this does not.
            turn, keeps_rank = np.eye(self._n) + noise, self._rng.uniform(size=scale.shape) < 0.7
            moved = np.where(keeps_rank, scale * turn @ xs @ turn.mT, moved)
        return samples.nearest_observations(self._problem, moved)

    def _steps(self, shape: tuple[int, ...], least: float) -> np.ndarray:
        """Noise of any scale from `least` to 1, and of any sparsity, for each item of a batch."""
        scale, density = self._rng.uniform(size=(2, shape[0], *[1] * (len(shape) - 1)))
        is_moved = self._rng.uniform(size=shape) < 0.2 + density
        return least**scale * is_moved * self._rng.normal(size=shape)

    def _any_scale(self, most: int) -> int:
        return min(int((most + 1) ** self._rng.uniform()), most)
