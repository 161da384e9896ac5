"""The rules about one state: that its losses are those of an action, chosen before the row."""

import functools
from typing import Any

import numpy as np

from oapca_jax.core import guards
from oapca_jax.core.compiling import compiled
from oapca_jax.core.learner import Learner, defines
from oapca_jax.core.problem import Problem
from oapca_jax.learners.parts.subspace import has_components
from oapca_jax.problems import PCA, Experts, Simplex
from oapca_jax.testing.probes import BLOCK, MeanAction, Probes, ask, must_be_played
from oapca_jax.testing.rules import blaming, require
from oapca_jax.testing.trial import Trial

# Relative to an observation's size. It leaves room for a learner that works in float32 inside.
TOLERANCE, NEGLIGIBLE = 1e-5, 1e-9


class Inspection:
    """A state under the probes. `action` is its mean action, once `check` has found one."""

    def __init__(
        self, trial: Trial, rng: np.random.Generator, state: Any, recent: np.ndarray, where: str
    ) -> None:
        self.trial, self.state = trial, state
        learner, self._problem, n = trial.learner, trial.problem, trial.n
        self.rule = functools.partial(blaming, learner, where=where)
        self._room = TOLERANCE * n
        self.action: MeanAction | None = None
        self.held: np.ndarray | None = None
        if has_components(learner):
            with self.rule("components"):
                self.held = np.asarray(_components(learner, state, self._problem.unpaid(n), n))
        if isinstance(self._problem, Simplex):
            notable = np.vstack([np.ones(n), np.eye(n)[rng.permutation(n)[: BLOCK // 2]]])
        else:
            notable = np.zeros((0, n)) if self.held is None else self.held[: BLOCK // 3]
        self.centre = -trial.deviation(state, np.zeros_like(recent[0]))
        known = np.nan_to_num(self.centre), recent, np.nan_to_num(notable)
        self.probes = Probes(rng, self._problem, *known)
        seeds = np.full(len(self.probes.xs), rng.integers(2**32), np.uint32)
        self.answers = ask(learner, state, self.probes.xs, seeds)

    def check(self, *, is_warm: bool = False, is_opening: bool = False) -> None:
        """Apply the rules.

        An opening state may have no centre yet. A PCA learner that is not warm may have fewer than
        k directions, for which it pays more.
        """
        xs, answers = self.probes.xs, self.answers
        self._plays(xs, answers.valid)
        if is_opening and defines(self.trial.learner, "deviation"):
            return
        is_played = np.asarray(answers.valid, bool)
        paid_for = answers.deviation[is_played]
        self._centres(xs[is_played], paid_for, self.probes.is_basis[is_played])
        with self.rule("possible loss"):
            require_in_range(self._problem, paid_for, answers.loss[is_played], "loss")
            if answers.sampled_loss is not None:
                drawn = answers.sampled_loss[is_played]
                require_in_range(self._problem, paid_for, drawn, "drawn loss")
        if not is_played[self.probes.is_basis].all():
            return  # Its centre is outside the assumptions, and it plays nothing there.

        self.action = action = self.probes.mean_action(answers.loss)
        with self.rule("no look-ahead"):
            self._costs(action, paid_for, answers.loss[is_played])
            self._pays_in_full(action)
        total, due, _ = self._total(action)
        is_short = isinstance(self._problem, PCA) and total > due + self._room and not is_warm
        if self.held is not None and not is_short:
            with self.rule("components"):
                error = np.abs(self.held @ self.held.T - np.eye(len(self.held))).max()
                require(error <= TOLERANCE, "they are not orthonormal")
            if answers.components_loss is not None:
                self._reports(self.held, paid_for, answers.components_loss[is_played])
        with self.rule("possible loss"):
            self._is_feasible(action, is_short)
        if answers.sampled_loss is not None:
            with self.rule("draws"):
                one = self.probes.mean_action(answers.sampled_loss)
                self._costs(one, paid_for, answers.sampled_loss[is_played])
                self._pays_in_full(one)
                self._is_feasible(one, is_short)

    def check_round(self, x: np.ndarray, loss: Any, valid: Any) -> None:
        """A round that was really played from this state must agree with the probes."""
        self._plays(x[None], np.array([valid]))
        if self.action is not None and valid:
            paid_for = self.trial.deviation(self.state, x)[None]
            self._centres(x[None], paid_for, np.False_)
            with self.rule("no look-ahead"):
                self._costs(self.action, paid_for, np.array([loss]))

    def _plays(self, xs: np.ndarray, valid: np.ndarray) -> None:
        if not valid.all():
            with self.rule("skipped rows"):
                require_played(self._problem, xs, valid)

    def _centres(self, xs: np.ndarray, paid_for: np.ndarray, is_basis: Any) -> None:
        if defines(self.trial.learner, "deviation"):
            is_off = ~np.isclose(paid_for, xs - self.centre, NEGLIGIBLE, TOLERANCE / 10)
            is_off = is_off.reshape(len(xs), -1).any(axis=1)
            with self.rule("no look-ahead"):
                require(
                    not np.any(is_off & (is_basis | must_be_played(self._problem, xs))),
                    "deviation does not subtract one centre from every complete observation",
                )

    def _costs(self, action: MeanAction, xs: np.ndarray, losses: np.ndarray) -> None:
        expected = action.costs(xs)
        is_off = np.abs(losses - expected) > _slack(self._problem, xs)
        if is_off[t := is_off.argmax()]:
            raise AssertionError(
                f"it pays {losses[t]:.6g} for {_shown(xs[t])}, but the action that it plays on a "
                f"basis of observations costs {expected[t]:.6g} there; pay first, and learn after"
            )

    def _pays_in_full(self, action: MeanAction) -> None:
        total, due, what = self._total(action)
        message = f"{what} {total:.6g}, but must be {due}; pay in full first, and learn after"
        require(total >= due - self._room, message)

    def _is_feasible(self, action: MeanAction, is_short: bool) -> None:
        (total, due, what), (least, most) = self._total(action), action.values[[0, -1]]
        if isinstance(self._problem, Simplex):
            is_known = np.isclose(np.sum(action.vectors**2, axis=0), 1, 0, NEGLIGIBLE)
            entry = action.matrix[np.ix_(is_known, is_known)].min()
            require(entry >= -TOLERANCE, f"it sells short: two weights multiply to {entry:.6g}")
        given = f"it gives {'an expert' if action.is_linear else 'a direction'} a weight of"
        require(least >= -self._room, f"{given} {least:.6g}, below 0")
        require(most <= 1 + self._room, f"{given} {most:.6g}, above the cap of 1")
        require(is_short or total <= due + self._room, f"{what} {total:.6g}, but must be {due}")

    def _total(self, action: MeanAction) -> tuple[float, int, str]:
        if isinstance(self._problem, Simplex):
            return action.matrix.sum(), 1, "the square of the sum of its weights is"
        n = self.trial.n
        return action.trace, n - self._problem.unpaid(n), f"its loss on {n} orthonormal rows is"

    def _reports(self, held: np.ndarray, xs: np.ndarray, reported: np.ndarray) -> None:
        missed = np.sum((xs - xs @ held.T @ held) ** 2, axis=1)
        with self.rule("no look-ahead"):
            require(
                np.all(np.abs(reported - missed) <= _slack(self._problem, xs)),
                "components_loss is not the loss of the directions held",
            )


def require_played(problem: Problem, xs: np.ndarray, valid: np.ndarray) -> None:
    is_skipped = ~np.asarray(valid, bool) & must_be_played(problem, xs)
    if is_skipped.any():
        raise AssertionError(f"it skips {_shown(xs[is_skipped.argmax()])}, and so pays nothing")


def require_in_range(problem: Problem, xs: np.ndarray, losses: np.ndarray, name: str) -> None:
    least, most = problem.hindsight(xs).loss_range()
    slack = _slack(problem, xs)
    is_possible = (losses >= least - slack) & (losses <= most + slack)
    if not is_possible[t := is_possible.argmin()]:
        raise AssertionError(
            f"it has a {name} of {losses[t]:.6g}, outside [{least[t]:.6g}, {most[t]:.6g}], "
            f"for {_shown(xs[t])}"
        )


def _slack(problem: Problem, xs: np.ndarray) -> np.ndarray:
    entries = np.abs(xs) if xs.ndim == 3 or isinstance(problem, Experts) else xs**2
    return TOLERANCE * entries.reshape(len(xs), -1).sum(axis=1) + NEGLIGIBLE


def _shown(x: np.ndarray) -> str:
    form = {"float_kind": "{:.3g}".format}
    text = np.array2string(x, threshold=12, edgeitems=2, formatter=form)  # type: ignore[arg-type]
    return " ".join(text.split())


@functools.partial(compiled, static_argnames=["k", "n"])
def _components(learner: Learner[Any], state: Any, k: int, n: int) -> Any:
    return guards.components(learner, state, k, n)
