"""Regret against an action for each round."""

from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import Problem
from oapca_jax.errors import InputError
from oapca_jax.problems import PCA, Experts, Simplex, Sphere
from oapca_jax.regret.measure import checked_run

# Actions that were made in float32, or stored with six decimals, miss their constraints by less.
ACTION_TOLERANCE = 1e-4


class DynamicRegret(NamedTuple):
    """What `dynamic_regret` returns.

    Attributes:
        value: The total loss less that of the sequence of actions.
        path_length: How far the sequence moves: the sum of `subspace_distance` from each subspace
            or direction to the next, or of ‖v − v′‖/√2 for weights. Exchanging one direction,
            expert or asset for another counts 1.

    >>> xs, actions = [[0, 1], [0, 1], [1, 0]], [[1, 0], [1, 0], [0, 1]]
    >>> oa.dynamic_regret(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5], actions)
    DynamicRegret(value=1.5, path_length=1.0)
    """

    value: float
    path_length: float


def dynamic_regret(
    learner: Learner[Any] | Problem, xs: ArrayLike, losses: ArrayLike, actions: ArrayLike
) -> DynamicRegret:
    """The total of `losses` less that of playing `actions[t]` in each round t.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).
        actions: One for each round, in the form of `best_fixed(...).action`. That makes shape
            (T, k, n) for PCA, and otherwise (T, n). A mask of experts may hold fractions. The
            `bases` of a synthetic stream serve too.

    >>> problem = oa.problems.PCA(2)
    >>> xs, bases = oa.data.switching(jax.random.key(0), problem, n=5, rounds=40, truth=True)
    >>> found = oa.dynamic_regret(problem, xs, np.full(40, 0.5), bases)
    >>> round(found.value, 3), round(found.path_length, 3)
    (20.0, 3.0)
    """
    problem = one_of_four(learner, "dynamic_regret")
    fixed, paid = checked_run(learner, xs, losses)
    played = _checked_actions(problem, actions, fixed.rounds, fixed.n)
    value = paid.sum() - losses_of(problem, played, fixed.xs).sum()
    return DynamicRegret(float(value), float(_moves(problem, played).sum()))


def one_of_four(learner: Learner[Any] | Problem, caller: str) -> Problem:
    """A learner's problem, for a function that must know the form of its actions."""
    problem = problem_of(learner)
    if not isinstance(problem, PCA | Experts | Sphere | Simplex):
        raise InputError(f"{caller} knows the paper's four problems, and not {problem}")
    return problem


def actions_of(problem: Problem, bases: Any) -> Any:
    """The actions that favour a stream's `bases`. It takes NumPy, JAX or traced arrays."""
    if isinstance(problem, PCA):
        return bases
    if isinstance(problem, Sphere):
        return bases[:, 0]
    emphasis = (bases**2).sum(axis=1)
    return 1 - emphasis if isinstance(problem, Experts) else emphasis


def losses_of(problem: Problem, actions: Any, xs: Any) -> Any:
    """What each round's action costs. It takes NumPy, JAX or traced arrays, and checks nothing."""
    if isinstance(problem, PCA):
        return ((xs - (xs[:, None] @ actions.mT @ actions)[:, 0]) ** 2).sum(axis=1)
    if xs.ndim == 3:
        return (actions[:, None] @ xs @ actions[..., None])[:, 0, 0]
    products = (actions * xs).sum(axis=1)
    return products if isinstance(problem, Experts) else products**2


def _checked_actions(problem: Problem, actions: ArrayLike, rounds: int, n: int) -> np.ndarray:
    if checks.is_traced(actions):
        raise InputError("regret is computed on the host: call it outside jit and vmap")
    given = np.asarray(checks.as_array("actions", actions), np.float64)
    as_bases = (rounds, 1 if problem.takes_matrices else problem.unpaid(n), n)
    shapes = [as_bases] if isinstance(problem, PCA) else [(rounds, n), as_bases]
    if given.shape not in shapes:
        raise InputError(
            f"actions must hold one action of {problem} for each round, with shape "
            f"{' or '.join(map(str, shapes))}, got {given.shape}"
        )
    played = actions_of(problem, given) if given.ndim == 3 else given
    with np.errstate(invalid="ignore", over="ignore"):
        errors, meaning = _departures(problem, played)
    if not (is_action := errors <= ACTION_TOLERANCE).all():
        raise InputError(f"actions[{is_action.argmin()}] must be {meaning}")
    return played


def _departures(problem: Problem, actions: np.ndarray) -> tuple[np.ndarray, str]:
    """How far each is from being an action, and what an action is."""
    n = actions.shape[-1]
    if not problem.is_diagonal:
        rows = actions.reshape(len(actions), -1, n)
        errors = np.abs(rows @ rows.mT - np.eye(rows.shape[1])).max(axis=(1, 2))
        return errors, "orthonormal rows" if isinstance(problem, PCA) else "a unit vector"
    d, outside = n - problem.unpaid(n), np.abs(actions - actions.clip(0, 1)).max(axis=1)
    errors = np.maximum(outside, np.abs(actions.sum(axis=1) / d - 1))
    mask = f"a mask of the {d} experts that are paid for"
    return errors, mask if isinstance(problem, Experts) else "a probability vector"


def _moves(problem: Problem, actions: np.ndarray) -> np.ndarray:
    if problem.is_diagonal:
        return np.sqrt(np.sum(np.diff(actions, axis=0) ** 2, axis=1) / 2)
    rows = actions.reshape(len(actions), -1, actions.shape[-1])
    before, after = rows[:-1], rows[1:]
    # An exact projection, or the rounding of a float32 basis would add up to a path of its own.
    inside = np.linalg.solve(before @ before.mT, before @ after.mT).mT @ before
    return np.linalg.norm(after - inside, axis=(1, 2))
