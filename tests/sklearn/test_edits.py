"""Parameters and attributes that are changed after a fit."""

import pickle

import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.sklearn import OnlinePCA
from tests.own_learners import Forgetful
from tests.support import assert_close, orthonormal

AXES = orthonormal(0, 2, 6)
RNG = np.random.default_rng(0)
X = 10 + RNG.normal(size=(300, 2)) * [3, 1.5] @ AXES + 0.01 * RNG.normal(size=(300, 6))
GAPPY = np.where(np.eye(6, dtype=bool), np.nan, X[:6])


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("later", [1, 200])
def test_a_new_center_applies_from_the_next_call(center, later):
    model = OnlinePCA(2, center=not center).fit(X[:90]).partial_fit(X[90:100])
    model.set_params(center=center).partial_fit(X[100 : 100 + later])
    seen = X[: 100 + later]
    assert_close(model.mean_, center * seen.mean(axis=0))
    assert_close(model.transform(X), (X - model.mean_) @ model.components_.T)
    assert_close(model.var_, np.mean((seen - model.mean_) ** 2, axis=0))
    if later > 1:
        assert model.score(X) > 1.5 * OnlinePCA(2, center=center).fit(X).score(X)


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("is_pickled", [False, True])
def test_every_method_uses_the_mean_and_the_components_that_are_shown(in_place, is_pickled):
    model, mean, axes = OnlinePCA(2).fit(X), np.arange(6.0), orthonormal(1, 2, 6)
    if in_place:
        model.mean_[:], model.components_[:] = mean, axes
    else:
        model.mean_, model.components_ = list(mean), axes
    model = pickle.loads(pickle.dumps(model)) if is_pickled else model
    scores = (X - mean) @ axes.T
    errors = np.sum((X - mean - scores @ axes) ** 2, axis=1)
    assert_close(model.transform(X), scores)
    assert_close(model.inverse_transform(scores), scores @ axes + mean)
    assert_close((model.reconstruction_error(X), model.score(X)), (errors, -errors.mean()))
    assert_close(model.transform(np.where(np.eye(6), np.nan, mean)), np.zeros((6, 2)))


def test_gaps_and_further_rows_follow_components_that_were_flipped_and_swapped():
    plain, model, turn = OnlinePCA(2).fit(X), OnlinePCA(2).fit(X), np.array([[0, 1], [-1, 0]])
    model.components_ = turn @ model.components_
    assert_close(model.transform(GAPPY), plain.transform(GAPPY) @ turn.T)
    model.partial_fit(X[:1]), plain.partial_fit(X[:1])
    assert_close(model.components_, turn @ plain.components_, 0.02)


def test_further_rows_go_on_from_an_assigned_mean():
    model = OnlinePCA(2).fit(X[:99])
    model.mean_ = np.full(6, 11.0)
    assert_close(model.partial_fit(X[99:100]).mean_, 0.99 * 11 + 0.01 * X[99])


def test_whitening_uses_assigned_variances():
    model = OnlinePCA(2).fit(X)
    scores, model.explained_variance_ = model.transform(X), np.array([4.0, 9.0])
    assert_close(model.set_params(whiten=True).transform(X), scores / [2, 3])
    assert_close(model.inverse_transform(scores / [2, 3]), scores @ model.components_ + model.mean_)


def test_fewer_components_transform_but_cannot_be_learned_from():
    model = OnlinePCA(2).fit(X)
    scores, model.components_ = model.transform(X), model.components_[:1]
    assert_close(model.transform(X), scores[:, :1])
    assert model.inverse_transform(model.transform(GAPPY)).shape == GAPPY.shape
    assert list(model.get_feature_names_out()) == ["onlinepca0"]
    with pytest.raises(oa.InputError, match="components_ has 1 rows, not 2"):
        model.partial_fit(X)
    del model.components_
    assert model.partial_fit(X).n_samples_seen_ == 2 * len(X)


@pytest.mark.parametrize(
    ("name", "value"), [("mean_", np.ones(5)), ("mean_", np.nan), ("components_", np.ones(6))]
)
def test_a_bad_attribute_is_refused_by_name(name, value):
    setattr(model := OnlinePCA(2).fit(X), name, value)
    for method in (model.transform, model.partial_fit):
        with pytest.raises(oa.InputError, match=name):
            method(X)


@pytest.mark.long
def test_components_of_another_subspace_start_the_learner_again():
    model, axes = OnlinePCA(2).fit(X), orthonormal(1, 2, 6)
    model.components_ = 3 * axes
    assert_close(model.partial_fit((model.mean_ + axes[0])[None]).components_, axes, 0.05)
    own = OnlinePCA(learner=Forgetful(2)).fit(X)
    own.components_ = axes
    with pytest.raises(oa.InputError, match="another subspace, but Forgetful takes no start"):
        own.partial_fit(X)
