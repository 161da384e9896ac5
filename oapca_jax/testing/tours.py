"""The states in which a learner is inspected: those of its stream, and those of hostile ones."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from oapca_jax.problems import PCA, Experts, Simplex, Sphere
from oapca_jax.regret import samples
from oapca_jax.testing.averages import check_components, check_draws
from oapca_jax.testing.inspection import Inspection, require_played
from oapca_jax.testing.probes import WHOLE_UP_TO
from oapca_jax.testing.rules import blaming
from oapca_jax.testing.trial import Trial

# A learner that centres may use this many rounds to find its first mean.
OPENING = 3
GIVEN_STATES, HOSTILE_ROUNDS, LONG_ROUNDS, AFTER_LONG = 20, 128, 2560, 4
# The adversary repeats its choice for one of these numbers of rounds, or plays at random.
PATIENCE, RANDOM_SHARE = (1, 1, 1, 2, 4, 8), 0.3
RECENT, DRAW_PERIOD, NARROW = 8, 40, 12
# A return of exactly 0 may be read as a price that is not quoted, which no portfolio can hold.
TICK = 1e-9


def inspect_states(trial: Trial) -> None:
    if not isinstance(trial.problem, PCA | Experts | Sphere | Simplex):
        return  # The actions of another problem are unknown.
    tour = _Tour(trial, trial.xs)
    tour.given()
    tour.hostile_streams()
    if trial.problem.takes_matrices and trial.xs.ndim == 2:
        matrices = samples.covariances(trial.xs)
        if _traces(trial, matrices[0]):
            _Tour(trial, matrices).against_adversary(trial.warm, len(matrices), GIVEN_STATES)


def _traces(trial: Trial, x: np.ndarray) -> bool:
    with contextlib.suppress(Exception):  # A learner of rows may fail in any way on a matrix.
        jax.eval_shape(trial.learner.step, trial.first, x)
        return True
    return False


class _Tour:
    """Walks through a learner's states, on observations that are shaped like those of `xs`."""

    def __init__(self, trial: Trial, xs: np.ndarray) -> None:
        self._trial, self._xs, self._rng = trial, xs, np.random.default_rng(0)
        self._problem, self._n = trial.problem, trial.n
        # Probes grow as n², and each costs more too, so a wide learner is inspected less often.
        self._spacing = 1 if self._n <= NARROW else 4 if self._n <= WHOLE_UP_TO else 16

    def given(self) -> None:
        trial, xs, states = self._trial, self._xs, []
        warm = self._inspection(trial.warm, xs, "after the stream")
        warm.check(is_warm=len(xs) >= self._n, is_opening=len(xs) < OPENING)
        check_draws(warm, self._rng)
        period = self._spacing * -(-len(xs) // GIVEN_STATES)
        for t, (state, x, info) in enumerate(trial.steps(xs, trial.first)):
            if t % period == 0:
                states.append(seen := self._inspection(state, xs[: t + 1], f"in round {t}"))
                seen.check(is_opening=t < OPENING)
                seen.check_round(x, info.loss, info.valid)
        check_components(states)

    def hostile_streams(self) -> None:
        self.against_adversary(self._trial.first, 0, HOSTILE_ROUNDS)
        for count, cycle in self._cycles():
            self._on_cycle(count, cycle)

    def against_adversary(
        self, state: Any, played: int, rounds: int, *, may_overflow: bool = False
    ) -> None:
        """Play what costs the learner most, by the probes and not by any hook of its own."""
        recent, states, repeats = list(self._xs[:1]), [], 0
        for t in range(rounds):
            seen = None
            if t % self._spacing == 0:
                where = f"after {played + t:,} rounds of a hostile stream"
                seen = self._inspection(state, np.array(recent[-RECENT:]), where)
                if may_overflow and not np.isfinite(seen.answers.loss).all():
                    return
                seen.check(is_opening=played + t < OPENING)
                states.append(seen)
                if t % DRAW_PERIOD == DRAW_PERIOD // 5:
                    check_draws(seen, self._rng)
            if repeats == 0:
                x, repeats = self._costliest(states[-1]), self._rng.choice(PATIENCE)
            state, info = self._trial.learner.step(state, x)
            if seen is not None:
                seen.check_round(x, info.loss, info.valid)
            recent, repeats = [*recent, x], repeats - 1
        check_components(states)

    def _on_cycle(self, count: int, cycle: np.ndarray) -> None:
        """Drive the learner into a corner, inspect it as the rounds double, and then turn on it.

        Weights may underflow here. A loss that is not finite flatters nobody, and ends the walk.
        """
        trial, state, length = self._trial, self._trial.first, len(self._xs)
        states: list[Inspection] = []
        runs = -(-max(LONG_ROUNDS // self._spacing, 4 * self._n) // length)
        for done in range(1, runs + 1):
            rounds = done * length
            where = f"after {rounds:,} rounds on {count} of {self._n} dimensions"
            xs = cycle[np.arange(rounds - length, rounds) % len(cycle)]
            before, (state, trace) = state, trial.run(xs, state)
            if not np.isfinite(trace.loss).all():
                break
            if not np.all(trace.valid):
                with blaming(trial.learner, "skipped rows", where):
                    require_played(self._problem, xs, trace.valid)
            if states and states[-1].state is before:
                states[-1].check_round(xs[0], trace.loss[0], trace.valid[0])
            if done == runs or (done.bit_count() == 1 and done >= self._spacing):
                seen = self._inspection(state, xs, where)
                if not np.isfinite(seen.answers.loss).all():
                    break
                seen.check(is_opening=rounds < OPENING)
                states.append(seen)
                if len(states) in (1, 5):
                    check_draws(seen, self._rng)
        else:
            self.against_adversary(state, rounds, AFTER_LONG, may_overflow=True)
        check_components(states)
        if count == self._problem.unpaid(self._n):
            check_components(states[-3:], have_settled=True)

    def _cycles(self) -> Iterator[tuple[int, np.ndarray]]:
        """Observations that load some of the dimensions, and spare the others."""
        n, k, problem = self._n, self._problem.unpaid(self._n), self._problem
        for count in sorted({1, k, k + 1, n - 1} - {0}):
            axes = np.eye(n)[self._rng.permutation(n)[:count]]
            if problem.is_diagonal:
                yield count, self._loading(axes)
            if not isinstance(problem, Experts):
                yield count, self._loading(samples.rotation(self._rng, n)[:count])

    def _loading(self, directions: np.ndarray) -> np.ndarray:
        if isinstance(self._problem, Experts):
            return directions.sum(axis=0, keepdims=True)
        return self._fitted(directions if self._xs.ndim == 2 else (directions.T @ directions)[None])

    def _costliest(self, seen: Inspection) -> np.ndarray:
        if seen.action is None or self._rng.uniform() < RANDOM_SHARE:
            frame, ndim = np.eye(self._n), self._xs.ndim - 1
            x = samples.observations(self._rng, self._problem, frame, ndim, 1)
            return self._fitted(x * (self._rng.uniform() > RANDOM_SHARE / 3))[0]
        if isinstance(self._problem, Simplex):
            return self._loading(np.eye(self._n)[[np.diagonal(seen.action.matrix).argmax()]])[0]
        return self._loading(seen.action.vectors[::-1][: self._problem.unpaid(self._n)])[0]

    def _fitted(self, xs: np.ndarray) -> np.ndarray:
        is_returns = isinstance(self._problem, Simplex) and xs.ndim == 2
        return samples.nearest_observations(self._problem, xs + TICK * is_returns)

    def _inspection(self, state: Any, recent: np.ndarray, where: str) -> Inspection:
        return Inspection(self._trial, self._rng, state, recent[-RECENT:], where)
