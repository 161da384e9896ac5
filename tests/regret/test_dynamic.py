"""Regret against an action for each round, and the floor under every learner."""

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.problems import PCA, Experts, Simplex, Sphere
from oapca_jax.regret.dynamic import actions_of, losses_of
from tests.reference import regret as brute
from tests.regret.cases import CASES
from tests.support import LEARNERS, assert_close, losses, orthonormal, rows

KEY, ROUNDS = jax.random.key(0), 12
PAID = np.random.default_rng(0).uniform(size=ROUNDS)


@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_oracle(case):
    problem, _, stream = CASES[case]
    xs = stream(0, ROUNDS)
    actions = np.array([oa.best_fixed(problem, stream(t, 3)).action for t in range(ROUNDS)])
    expected = brute.dynamic_regret(type(problem).__name__, xs, PAID, actions)
    assert expected[1] > 0.1
    assert_close(tuple(oa.dynamic_regret(problem, xs, PAID, actions)), expected)

    xs[3].flat[0] = np.nan
    still = oa.dynamic_regret(problem, xs, PAID, [oa.best_fixed(problem, xs).action] * ROUNDS)
    assert_close(tuple(still), (oa.static_regret(problem, xs, PAID), 0))


@pytest.mark.parametrize("problem", [PCA(2), Experts(2), Sphere(), Simplex()], ids=str)
def test_the_bases_of_a_stream_are_its_best_actions(problem):
    xs, bases = oa.data.switching(KEY, problem, 5, 60, segments=3, truth=True)
    found = oa.dynamic_regret(problem, xs, np.ones(60), bases)
    assert found.path_length == pytest.approx(2)
    assert found.value > oa.static_regret(problem, xs, np.ones(60))
    traced = jax.jit(lambda: losses_of(problem, actions_of(problem, bases), xs).sum())()
    assert found.value == pytest.approx(60 - traced)


def test_another_basis_of_one_subspace_is_no_move_even_in_float32():
    bases = np.array([orthonormal(t, 2, 2) @ orthonormal(0, 2, 5) for t in range(ROUNDS)])
    assert oa.dynamic_regret(PCA(2), rows(0, ROUNDS, 5), PAID, bases).path_length < 1e-13
    still = np.repeat(bases[:1], ROUNDS, axis=0).astype(np.float32)
    assert oa.dynamic_regret(PCA(2), rows(0, ROUNDS, 5), PAID, still).path_length < 1e-13


@pytest.mark.parametrize(
    ("problem", "action", "message"),
    [
        (PCA(2), np.eye(3), r"shape \(12, 2, 3\), got \(12, 3, 3\)"),
        (PCA(2), np.ones((2, 3)), r"actions\[0\] must be orthonormal"),
        (Experts(1), [1, 0, 0], "the 2 experts that are paid for"),
        (Experts(1), [2, 0, 0], "the 2 experts that are paid for"),
        (Sphere(), [0, 0, 0], "a unit vector"),
        (Sphere(), [np.nan, 0, 1], "a unit vector"),
        (Simplex(), [1, 1, -1], "a probability vector"),
    ],
)
def test_what_is_no_action_is_refused(problem, action, message):
    with pytest.raises(oa.InputError, match=message):
        oa.dynamic_regret(problem, rows(0, ROUNDS, 3), PAID, [action] * ROUNDS)


@pytest.mark.parametrize(
    ("problem", "m"), [(PCA(2), 4), (PCA(3), 5), (Experts(2), 4), (Sphere(), 5)]
)
def test_unpredictable_rows_are_fair_draws_from_orthonormal_directions(problem, m):
    xs = np.asarray(oa.data.unpredictable(KEY, problem, 5, 4000))
    problem.check_assumptions(xs)
    directions, drawn = np.unique(xs, axis=0, return_inverse=True)
    assert_close(directions @ directions.T, np.eye(m))
    pairs = np.bincount(m * drawn[:-1] + drawn[1:]) * m**2 / 4000
    assert_close(pairs, np.ones(m**2), 0.3)


def test_the_simplex_has_no_such_stream():
    with pytest.raises(oa.InputError, match="no stream for Simplex"):
        oa.data.unpredictable(KEY, oa.AutoPortfolio(), 5, 10)


@pytest.mark.long
@pytest.mark.parametrize(
    "learner",
    [one for one in LEARNERS if one.problem() != Simplex()] + [oa.Tracker(oa.AutoPCA(2), False)],
    ids=lambda one: type(one).__name__,
)
def test_no_built_in_learner_is_below_the_floor(learner):
    problem, rounds, seeds = learner.problem(), 20, 200
    k = problem.unpaid(n := 4 if problem == Sphere() else 6)
    draw = jax.vmap(lambda key: oa.data.unpredictable(key, problem, n, rounds))
    streams = np.asarray(draw(jax.random.split(KEY, seeds)))
    regrets = [oa.static_regret(problem, xs, losses(learner, xs)) for xs in streams]
    # A learner that stays in the span of the rows meets the floor exactly, but for chance.
    chance = 3 * np.std(regrets) / np.sqrt(seeds)
    assert chance < 0.25 * (floor := brute.floor(4, k, rounds))
    assert np.mean(regrets) > floor - chance
