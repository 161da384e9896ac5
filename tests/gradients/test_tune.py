import dataclasses
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import oapca_jax as oa
from oapca_jax.studies.search_space import learner_at, numbers_of, point_of
from oapca_jax.studies.tune import tune
from tests.own_learners import Forgetful
from tests.support import assert_close, losses, rows

XS = rows(0, 30, 4)
long = pytest.mark.long


class Bowl(oa.Learner):
    """Its loss is least at 3, −2, 0.2, −5 and (1, −1), of which 3 is out of range."""

    inside: Annotated[float, oa.Range(at_least=1, below=2)] = 1.0
    free: float = 0.0
    positive: Annotated[float, oa.Range(above=0)] = 100.0
    negative: Annotated[float, oa.Range(at_most=0)] = -1.0
    pair: jax.Array = (0.5, 0.5)
    off: Annotated[float, oa.Range(at_least=0)] = 0.0

    def problem(self):
        return oa.problems.Simplex()

    def initial_state(self, n, dtype):
        return jnp.zeros(n, dtype)

    def update(self, state, x):
        numbers = jnp.hstack([self.inside, self.free, self.positive, self.negative, self.pair])
        misses = numbers - jnp.array([3, -2, 0.2, -5, 1, -1], x.dtype)
        return state, oa.Info(misses @ misses + (self.off - 1) ** 2)


def total(learner, xs=XS):
    return losses(learner, xs).sum()


def test_each_number_ends_at_its_best_within_its_range():
    found = tune(Bowl(), XS)
    assert 1.999 < found.inside < 2
    assert_close(np.hstack(jax.tree.leaves(found)[1:]), [-2, 0.2, -5, 1, -1, 0], 0.02)


def test_only_the_named_fields_move_and_only_by_the_optimiser():
    found = tune(Bowl(), XS, optax.sgd(1e-3), steps=1, fields=["free"])
    assert found.free == pytest.approx(np.sinh(-1e-3 * 4 * len(XS)))
    assert dataclasses.replace(found, free=0.0) == Bowl()


@long
def test_a_line_search_works_and_a_number_that_is_off_can_be_named():
    found = tune(Bowl(off=0.5), XS, optax.lbfgs(), steps=20, fields=["free", "off"])
    assert_close(np.array([found.free, found.off]), [-2, 1], 1e-4)
    assert tune(Bowl(), XS, fields="off").off == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("rate", [-1.0, 1e9, np.nan])
def test_a_bad_optimiser_cannot_make_it_worse(rate):
    assert tune(Bowl(), XS, optax.sgd(rate), steps=3, fields=["free"]) == Bowl()


def test_it_tunes_a_learner_whose_gradient_is_nan():
    xs = np.vstack([np.eye(1, 4), XS[1:]])
    assert np.isnan(jax.grad(lambda d: oa.run(Forgetful(2, d), xs)[1].loss.sum())(0.1))
    best = min(total(Forgetful(2, decay), xs) for decay in np.linspace(0.05, 1, 20))
    assert total(Forgetful(2, 0.1), xs) > 1.01 * best
    assert total(tune(Forgetful(2, 0.1), xs), xs) < 1.001 * best
    assert total(tune(Forgetful(2, 0.1), xs, optax.adam(0.1)), xs) < total(Forgetful(2, 0.1), xs)


@long
def test_a_gradient_that_is_finite_and_wrong_is_not_followed():
    class Misleading(Bowl):
        def update(self, state, x):
            miss = 2 * jax.lax.stop_gradient(self.free) - self.free - 1
            return state, oa.Info(miss**2)

    found = tune(Misleading(), XS, optax.sgd(1e-3), fields=["free"])
    assert found.free == pytest.approx(1, abs=0.01)


@long
def test_it_tunes_a_learner_that_refuses_a_gradient():
    xs = rows(0, 200, 4).astype(np.float32)
    best = min(total(oa.FollowTheLeader(2, each), xs) for each in np.linspace(0.5, 1, 26))
    assert total(tune(oa.FollowTheLeader(2), xs), xs) < 1.001 * best


def test_the_numbers_of_an_inner_learner_are_found_and_put_back():
    tracker = oa.Tracker(oa.AdaptivePCA(2, 3.0, 0.25))
    assert ("learner", "floor") not in [number.path for number in numbers_of(tracker, None)]
    numbers = numbers_of(tracker, ["learner.eta", "learner.alpha"])
    moved = learner_at(tracker, numbers, point_of(tracker, numbers) + np.log(3)).learner
    assert (moved.eta, moved.alpha) == pytest.approx((9, 0.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tune(Bowl(), XS, fields=["eta"]), "no number 'eta' to tune: choose fields from"),
        (lambda: tune(oa.AutoPCA(2), XS), "AutoPCA has no number to tune"),
        (lambda: tune(Bowl(), XS, optax.adam), "optimizer must be"),
        (lambda: tune(Bowl(), XS, steps=0), "steps"),
        (lambda: jax.jit(tune)(Bowl(), XS), "outside jit"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(oa.InputError, match=message):
        call()


@long
def test_from_a_poor_start_it_matches_a_grid_on_a_market(data_folder):
    xs, poor = oa.data.load_named("djia"), oa.SimplexVariance(1e-3, 0.5)
    grid = [(eta, alpha) for eta in np.logspace(-2, 2, 8) for alpha in np.logspace(-8, -0.5, 8)]
    best = min(total(oa.SimplexVariance(*settings), xs) for settings in grid)
    assert total(tune(poor, xs), xs) < 1.01 * best < total(poor, xs)


def test_a_learner_that_checks_its_own_numbers_is_tuned_within_that_check():
    class Checked(Bowl):
        def __post_init__(self):
            if self.free < -1:
                raise ValueError("free must be at least -1")

    assert -1 <= tune(Checked(), XS, steps=5, fields=["free"]).free < -0.99
