import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import oapca_jax as oa
from oapca_jax.sklearn import OnlinePCA
from tests.support import assert_close, execute, orthonormal

N = 6
AXES = orthonormal(0, 2, N)


def sample(rounds=400, deviations=(3, 1.5), noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    return (
        10 + rng.normal(size=(rounds, 2)) * deviations @ AXES + noise * rng.normal(size=(rounds, N))
    )


X = sample()
FITTED = """components_ mean_ var_ explained_variance_ explained_variance_ratio_ singular_values_
noise_variance_ n_components_ n_features_in_ n_samples_seen_ n_values_filled_""".split()  # noqa: SIM905


def fitted(model):
    return {name: getattr(model, name) for name in FITTED}


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"robust": True, "auto_mean": True}], ids=str)
def test_scikit_learns_estimator_checks(options):
    results = check_estimator(OnlinePCA(2, **options), on_skip=None, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) > 40


def test_it_agrees_with_batch_pca_on_steady_data():
    ours, batch = OnlinePCA(2).fit(X), PCA(2).fit(X)
    assert_close(abs(ours.components_ @ batch.components_.T), np.eye(2), 0.03)
    assert_close(ours.mean_, batch.mean_)
    for name in ("explained_variance_", "explained_variance_ratio_", "singular_values_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(batch, name), rtol=0.02)
    back = ours.inverse_transform(ours.transform(X))
    assert_close(ours.reconstruction_error(X), np.sum((X - back) ** 2, axis=1))
    white = ours.set_params(whiten=True).transform(X)
    assert_close(white.std(axis=0), [1, 1], 0.02)
    assert_close(ours.inverse_transform(white), back)


def test_the_mean_and_the_subspace_follow_a_drift():
    later = sample(3000, seed=1)[:, ::-1] + 20
    model = OnlinePCA(2).fit(np.concatenate([X, later]))
    assert_close(model.mean_, 30, 0.3)
    assert_close(np.linalg.svd(model.components_ @ AXES[:, ::-1].T)[1], 1, 0.01)


@pytest.mark.long
def test_pipeline_grid_search_and_pandas():
    frame = pd.DataFrame(X, columns=list("abcdef"), index=range(100, 500))
    labels = (X - 10) @ AXES[1] > 0
    pipeline = make_pipeline(OnlinePCA(learner=oa.FollowTheLeader(1)), LogisticRegression())
    search = GridSearchCV(pipeline, {"onlinepca__n_components": [1, 2]}, cv=2).fit(frame, labels)
    assert search.best_params_ == {"onlinepca__n_components": 2}
    scores = OnlinePCA(2).set_output(transform="pandas").fit_transform(frame)
    assert list(scores.columns) == ["onlinepca0", "onlinepca1"]
    assert scores.index.equals(frame.index)


@pytest.mark.parametrize(
    "cuts", [range(1, 400), [1, 399], [7, 8, 250]], ids=["rows", "ends", "odd"]
)
def test_any_split_gives_the_same_result(cuts):
    model = OnlinePCA(2)
    for batch in np.split(X, cuts):
        model = pickle.loads(pickle.dumps(model.partial_fit(batch)))
    assert_close(fitted(model), fitted(OnlinePCA(2, batch_size=33).fit(X)), 0)


def test_a_second_fit_starts_afresh_and_keeps_the_arguments():
    model = OnlinePCA(2)
    arguments = model.get_params()
    assert_close(fitted(model.fit(X[::-1] * 7).fit(X)), fitted(OnlinePCA(2).fit(X)), 0)
    assert model.get_params() == arguments


def test_the_row_counter_passes_2_to_the_31():
    model, plain = OnlinePCA(2).fit(X), OnlinePCA(2).fit(X)
    model.n_samples_seen_ = 2**31 - 5
    model._state = model._state._replace(count=np.int32(2**31 - 5))
    assert model.partial_fit(X).n_samples_seen_ == 2**31 + 395
    assert_close(model.components_, plain.partial_fit(X).components_)


@pytest.mark.parametrize("dtype", [np.float16, np.int8])
def test_narrow_read_only_memory_maps_are_converted_in_chunks(dtype, tmp_path):
    narrow = (5 * sample(6000)).astype(dtype)
    np.save(tmp_path / "x.npy", narrow)
    expected, mapped = OnlinePCA(2).fit(np.float64(narrow)), np.load(tmp_path / "x.npy", "r")
    tracemalloc.start()
    model = OnlinePCA(2, batch_size=64).fit(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close(fitted(model), fitted(expected), 0)
    assert peak < 8 * narrow.size


def test_values_whose_squares_overflow():
    huge, plain = OnlinePCA(2).fit(X * 2.0**600), OnlinePCA(2).fit(X)
    assert_close(huge.components_, plain.components_)
    assert_close(huge.explained_variance_ratio_, plain.explained_variance_ratio_)
    assert_close(huge.transform(X * 2.0**600) / 2.0**600, plain.transform(X))


@pytest.mark.parametrize("row", [0, 1, 50])
def test_one_huge_outlier_does_not_ruin_the_mean(row):
    spoiled = sample(3000)
    spoiled[row] = 1e12
    model = OnlinePCA(2).fit(spoiled)
    assert_close(model.mean_, 10, 0.3)
    assert_close(abs(model.components_ @ AXES.T), np.eye(2), 0.1)


def test_sparse_input():
    dense = np.where(X > 10.5, X, 0)
    model = OnlinePCA(2).partial_fit(scipy.sparse.coo_array(dense))
    assert_close(fitted(model), fitted(OnlinePCA(2).fit(dense)), 0)
    assert_close(model.transform(scipy.sparse.csc_matrix(dense)), model.transform(dense))


@pytest.mark.parametrize("deviations", [(3, 1.5), (2, 2)], ids=["distinct", "equal"])
def test_components_neither_flip_nor_swap(deviations):
    model = OnlinePCA(2)
    history = np.array(
        [model.partial_fit(b).components_ for b in np.split(sample(3000, deviations), 150)]
    )
    assert np.sum(history[2:] * history[1:-1], axis=2).min() > 0.9


def test_gaps_are_filled_from_the_subspace_and_counted():
    is_gap = np.random.default_rng(1).random(X.shape) < 0.1
    gappy = np.where(is_gap, np.nan, X)
    model = OnlinePCA(2).fit(np.vstack([gappy, np.full(N, np.nan)]))
    assert (model.n_values_filled_, model.n_samples_seen_) == (is_gap.sum(), 400)
    errors = (model.inverse_transform(model.transform(gappy)) - X)[is_gap]
    assert errors.std() < 0.2 * (X - 10).std()


@pytest.mark.long
def test_all_components_can_be_kept():
    model = OnlinePCA().fit(X)
    assert_close(model.inverse_transform(model.transform(X)), X)
    assert_close(abs(model.components_[:2] @ AXES.T), np.eye(2), 0.1)


def test_a_refused_batch_loses_nothing():
    model, bad = OnlinePCA(2, batch_size=10).fit(X), X.copy()
    before, bad[50, 3] = fitted(model), np.inf
    for method in (model.partial_fit, model.fit):
        with pytest.raises(ValueError, match=r"X\[50, 3\] is infinity"):
            method(bad)
    with pytest.raises(ValueError, match="has changed"):
        model.set_params(n_components=3).partial_fit(X)
    assert_close(fitted(model), before, 0)


@pytest.mark.long
def test_float64_needs_no_jax_setting_and_the_import_is_light():
    script = """
import sys, jax, numpy as np, oapca_jax as oa
assert oa.run(oa.SimplexVariance(1, 0.1), np.eye(3))[1].loss.dtype == np.float32
assert not {"pandas", "matplotlib", "sklearn", "optax", "scipy.optimize"} & sys.modules.keys()
from oapca_jax.sklearn import OnlinePCA
x = np.random.default_rng(0).normal(size=(20, 4))
axes = OnlinePCA(learner=oa.FollowTheLeader(2)).fit(x).components_
print(abs(axes @ axes.T - np.eye(2)).max() < 1e-13, jax.config.jax_enable_x64)
"""
    assert execute(sys.executable, "-c", script).split() == ["True", "False"]
