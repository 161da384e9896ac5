"""`OnlinePCA` on rows with gaps and outliers, and with a level that moves."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import oapca_jax as oa
from oapca_jax.sklearn import OnlinePCA
from tests.support import assert_close, orthonormal

N = 20
AXES = orthonormal(0, 2, N)


def sample(rounds, seed=0):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(rounds, 2)) * [3, 1.5] @ AXES
    return 10 + signal + 0.05 * rng.normal(size=(rounds, N))


def with_gaps(xs, share, seed=0):
    return np.where(np.random.default_rng([seed, 1]).random(xs.shape) < share, np.nan, xs)


def test_with_nine_tenths_missing_the_mean_is_that_of_the_values_seen():
    errors = []
    for seed in range(3):
        gappy = with_gaps(sample(2000, seed), 0.9, seed)
        means = OnlinePCA(2).fit(gappy).mean_, np.nanmean(gappy, axis=0)
        errors.append(np.linalg.norm(np.array(means) - 10, axis=1))
    assert all(ours < 1.5 * plain for ours, plain in errors)


def test_impute_fills_the_gaps_and_changes_nothing_else():
    xs = sample(400)
    gappy = np.vstack([with_gaps(xs[300:], 0.3), np.full(N, np.nan)])
    model, is_gap = OnlinePCA(2).fit(xs[:300]), np.isnan(gappy)
    before, filled = pickle.dumps(model), model.impute(gappy)
    assert_array_equal(filled[~is_gap], gappy[~is_gap])
    assert_close(filled[-1], model.mean_)
    assert (filled[:-1] - xs[300:])[is_gap[:-1]].std() < 0.1
    assert_close(model.transform(filled), model.transform(gappy))
    assert_array_equal(model.impute(np.ma.masked_invalid(gappy)), filled)
    assert_array_equal(model.impute(np.int8(xs)), np.int8(xs))
    assert pickle.dumps(model) == before


@pytest.mark.long
def test_impute_keeps_the_digits_of_its_input():
    gappy = with_gaps(sample(50), 0.3)
    model, is_seen = OnlinePCA(2).fit(np.float32(gappy)), ~np.isnan(gappy)
    assert model.impute(np.float32(gappy)).dtype == np.float32
    assert_array_equal(model.impute(gappy)[is_seen], gappy[is_seen])


@pytest.mark.long
def test_gaps_do_not_inflate_the_variances_about_zero():
    xs = sample(500)
    model = OnlinePCA(2, center=False).fit(with_gaps(xs, 0.2))
    expected = np.mean((xs @ model.components_.T) ** 2, axis=0)
    assert_allclose(model.explained_variance_.sum(), expected.sum(), 0.005)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [{"robust": True}, {"auto_mean": True}, {"robust": True, "auto_mean": True}],
    ids=str,
)
def test_it_plays_the_tracker_however_the_rows_are_cut(options):
    xs, tracker = with_gaps(sample(150), 0.2), oa.Tracker(oa.AutoPCA(2), **options)
    xs[40], xs[90, 3] = 1e3, -1e4
    whole, model = OnlinePCA(2, **options).fit(xs), OnlinePCA(2, **options)
    state = oa.run(tracker, xs)[0]
    assert_close((whole.components_, whole.mean_), (state.axes, state.mean), 1e-7)
    assert_close(whole.impute(xs[:3]), [tracker.impute(state, x) for x in xs[:3]], 1e-7)
    for batch in np.split(xs, [1, 2, 3, 40, 41, 149]):
        model = pickle.loads(pickle.dumps(model.partial_fit(batch)))
        assert np.isfinite(model.explained_variance_ratio_).all()
    for name in ("components_", "mean_", "explained_variance_", "var_"):
        assert_array_equal(getattr(model, name), getattr(whole, name))


@pytest.mark.long
def test_wild_values_reach_neither_the_components_nor_the_variances():
    rng, xs = np.random.default_rng(1), sample(500)
    spoiled = xs + 100 * (rng.random(xs.shape) < 0.03)
    spoiled[0], spoiled[50::40] = 1e12, 1e3 * rng.normal(size=(12, N))
    model = OnlinePCA(2, robust=True).fit(spoiled)
    assert oa.subspace_distance(model.components_, AXES) < 0.05
    assert_close(model.mean_, xs.mean(axis=0), 0.1)
    is_kept = oa.run(oa.Tracker(oa.AutoPCA(2), robust=True), spoiled)[1].record.kept
    assert_allclose(model.var_, np.var(spoiled, axis=0, where=np.asarray(is_kept)))
    assert_allclose(model.explained_variance_, np.var(xs @ model.components_.T, axis=0), 0.15)
    assert model.noise_variance_ < 3 * 0.05**2


@pytest.mark.long
def test_auto_mean_follows_a_moving_level_and_goes_on_from_an_assigned_one():
    level = np.cumsum(0.1 * np.random.default_rng(1).normal(size=(500, N)), axis=0)
    xs = sample(500) + level
    fixed, auto = (OnlinePCA(2, auto_mean=flag).fit(xs[:-1]) for flag in (False, True))
    assert auto.reconstruction_error(xs[-1:]) < fixed.reconstruction_error(xs[-1:])
    assert_allclose(auto.explained_variance_, auto.transform(xs[:-1]).var(axis=0, ddof=1))
    auto.mean_ = np.full(N, 50.0)
    assert_close(auto.partial_fit(np.full((1, N), 50.0)).mean_, 50)
