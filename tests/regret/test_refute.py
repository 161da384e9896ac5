"""`refute` finds nothing against the paper's lemmas, and breaks each once a constant is false."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from tests.own_learners import Forgetful, Hedge, InverseVariance
from tests.regret import lemmas
from tests.regret.lemmas import Constants
from tests.support import assert_close

KEY = jax.random.key(0)
STATIC = oa.SubsetOfExperts(2, 0.1, 0.0)
long = pytest.mark.long


def case(lemma, learner, n, *rest):
    marks = [long] * (lemma is not lemmas.experts)
    return pytest.param(lemma, learner, n, *rest, id=lemma.__name__, marks=marks)


def replayed(learner, inequality, found):
    learner.problem().check_assumptions(found.xs)
    after = learner.init(found.xs[0])
    for x in found.xs:
        before, (after, info) = after, learner.step(after, x)
    return float(inequality(learner, before, x, after, info, found.action))


@pytest.mark.parametrize(
    ("lemma", "learner", "n"),
    [
        case(lemmas.experts, STATIC, 6),
        case(lemmas.pca, oa.AdaptivePCA(2, 0.5, 0.01), 6),
        case(lemmas.sphere, oa.SphereVariance(0.5, 0.01), 4),
        case(lemmas.sphere_by_horizon, oa.SphereVariance(0.5, 0.01), 4),
        case(lemmas.simplex, oa.SimplexVariance(0.3, 0.001), 4),
    ],
)
def test_a_true_lemma_holds(lemma, learner, n):
    found = oa.refute(KEY, Constants(learner), lemma, n, steps=300)
    assert (found.holds, found.rounds) == (True, 128)
    assert_close(replayed(Constants(learner), lemma, found), found.margin)


@pytest.mark.parametrize(
    ("lemma", "learner", "n", "constants", "most_rounds"),
    [
        # An expert's weight must fall below 0.104 first, which takes six rounds.
        case(lemmas.experts, STATIC, 6, {"loss": 1.005}, 7),
        case(lemmas.experts, STATIC, 6, {"comparator": 0.99}, 16),
        case(lemmas.experts, oa.SubsetOfExperts(2, 0.5, 0.01), 6, {"allowance": 0.2}, 16),
        case(lemmas.pca, oa.AdaptivePCA(2, 0.1, 0.0), 6, {"loss": 1.005}, 7),
        case(lemmas.pca, oa.AdaptivePCA(2, 0.5, 0.01), 6, {"allowance": 0.2}, 16),
        case(lemmas.sphere, oa.SphereVariance(0.5, 0.0), 4, {"loss": 1.01}, 5),
        case(lemmas.sphere_by_horizon, oa.SphereVariance(0.5, 0.01), 4, {"allowance": 0.15}, 1),
        case(lemmas.simplex, oa.SimplexVariance(0.3, 0.0), 4, {"loss": 1.25}, 1),
    ],
)
def test_a_false_constant_is_refuted_in_few_rounds(lemma, learner, n, constants, most_rounds):
    learner = Constants(learner, **constants)
    found = oa.refute(KEY, learner, lemma, n)
    assert found.holds is False
    assert len(found.xs) <= most_rounds
    assert found.margin < -1e-7
    assert_close(replayed(learner, lemma, found), found.margin, 1e-11)
    assert_close(lemma(learner, *found.replay(learner), found.action), found.margin, 1e-11)

    like = oa.best_fixed(learner, found.xs).action
    assert (found.action.shape, found.action.dtype) == (like.shape, like.dtype)
    # This refuses what is no action.
    oa.dynamic_regret(learner.problem(), found.xs[-1:], [0.0], found.action[None])


@long
def test_rounding_in_the_logarithm_of_a_tiny_weight_refutes_nothing():
    learner = Constants(oa.AdaptivePCA(2, 1.0, 0.0))
    found = oa.refute(KEY, learner, lemmas.pca, 6, steps=150)
    assert found.holds
    assert 8 < found.rounds < 30


def test_the_same_key_gives_the_same_case_and_float32_mode_changes_nothing():
    learner = Constants(STATIC, loss=1.005)
    found = oa.refute(KEY, learner, lemmas.experts, 6)
    with jax.enable_x64(False):
        again = oa.refute(KEY, learner, lemmas.experts, 6)
    assert_close((again.xs, again.margin), (found.xs, found.margin), 0)


@pytest.mark.parametrize(
    ("inequality", "rounds", "margin"),
    [
        (lambda _, before, x, *rest: jnp.sqrt(2.5 - before[0]), 4, np.nan),
        (lambda _, before, x, *rest: jnp.where(before[0] > 39.5, -1.0, 40 - before[0]), 41, -1),
        (lambda _, before, x, *rest: jnp.where((before[0] == 1) & (x[1] == 1), -1, 1), 2, -1),
    ],
    ids=["NaN", "a late state", "an exact tie"],
)
def test_what_is_rare_is_reported(inequality, rounds, margin):
    found = oa.refute(KEY, Hedge(), inequality, 4)
    assert found.holds is False
    assert rounds <= len(found.xs) <= rounds + 1
    np.testing.assert_equal([found.margin, replayed(Hedge(), inequality, found)], [margin] * 2)


def test_rounding_is_no_counterexample_at_any_scale():
    def cancels(learner, before, x, after, info, action):
        return 1e9 * (after.sum() - before.sum() - x.sum())

    assert oa.refute(KEY, Hedge(), cancels, 4, steps=60, rounds=20).holds


@long
def test_an_inequality_about_rows_gets_rows():
    def riskless(learner, before, x, after, info, action):
        return (action @ x) ** 2 - info.loss

    found = oa.refute(KEY, InverseVariance(), riskless, 3)
    assert (found.holds, found.xs.shape) == (False, (1, 3))


class Choosy(Hedge):
    def is_valid(self, x):
        return x[0] < 0.9


@pytest.mark.parametrize(
    ("learner", "inequality", "message"),
    [
        (Hedge(), lambda *round: round[4].loss >= 0, "one real number.*got bool"),
        (Hedge(), lambda *round: round[2], r"one real number.*got float64\[4\]"),
        (Hedge(), lambda *round: None, "one real number.*got NoneType"),
        (Hedge(), lambda *round: max(round[4].loss, 0), "jnp.where in place of if"),
        (Hedge(), 3, "must be a function"),
        (Forgetful(4), lambda *round: 0.0, "k must be from 1"),
        (Choosy(), lambda *round: 0.0, "Choosy skipped"),
    ],
)
def test_bad_input_names_its_cause(learner, inequality, message):
    with pytest.raises(oa.InputError, match=message):
        oa.refute(KEY, learner, inequality, 4)


def test_an_edited_lemma_is_not_answered_from_the_old_program():
    allowance = 1.0

    def lemma(learner, before, x, after, info, action):
        return allowance - info.loss

    assert oa.refute(KEY, Hedge(), lemma, 4, steps=10).holds
    allowance = 0.5
    assert not oa.refute(KEY, Hedge(), lemma, 4, steps=10).holds
