"""The pure `init` and `step` behind `IncrementalPCA`."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import IncrementalPCA as Theirs

from oapca_jax.errors import InputError
from oapca_jax.learners.batched import mini_batch_pca
from oapca_jax.learners.batched.mini_batch_pca import MiniBatchPCA
from tests.reference.weighted_pca import weighted_pca
from tests.sklearn.spectra import drifting, errors, with_spectrum

K, BATCH, BATCHES = 3, 16, 5
ROWS = BATCH * BATCHES
NAMES = [*vars(weighted_pca(np.eye(2))), "noise_variance"]
shapes = pytest.mark.parametrize("n", [6, 40], ids=["tall", "wide"])


@jax.jit
def scan(pca, rows):
    return jax.lax.scan(pca.step, pca.init(rows), rows.reshape(BATCHES, BATCH, -1))


def assert_oracle(state, rows, half_life):
    for name, value in vars(weighted_pca(rows, half_life)).items():
        found = getattr(state, name)
        assert_allclose(found, value[: len(found)], 1e-9, 1e-10, err_msg=name)


@shapes
def test_a_scan_gives_scikit_learns_numbers_and_pays_before_it_learns(n):
    rows, theirs = drifting(0, ROWS, n, n), Theirs(K, batch_size=BATCH)
    state, info = scan(MiniBatchPCA(K), rows)
    last = rows[-BATCH:]
    residual = last - theirs.fit(rows[:-BATCH]).inverse_transform(theirs.transform(last))
    assert_allclose(info.loss[-1], np.sum(residual**2, axis=1), 1e-9)
    theirs.partial_fit(last)
    for name in NAMES:
        assert_allclose(getattr(state, name), getattr(theirs, f"{name}_"), 1e-9, 1e-11, True, name)


@shapes
def test_rows_that_are_not_finite_are_skipped(n):
    rows = drifting(0, ROWS, n, K)
    is_bad = np.random.default_rng(0).random(ROWS) < 0.3
    is_bad[: 2 * BATCH - 1] = is_bad[3 * BATCH : 4 * BATCH] = True
    rows[is_bad, 1] = np.resize([np.nan, np.inf], is_bad.sum())
    state, info = scan(MiniBatchPCA(K), rows)
    assert_array_equal(info.valid.ravel(), ~is_bad)
    assert not np.any(info.loss.ravel()[is_bad])
    assert_oracle(state, rows[~is_bad], None)


@shapes
def test_each_lane_of_a_vmap_forgets_at_its_own_rate_and_a_bad_one_stops_no_other(n):
    rows, lives = drifting(1, ROWS, n, K), np.array([3, -1, 50, np.inf])
    rows[[5, 20, ROWS - 1]] = np.nan
    states = jax.vmap(lambda life: scan(MiniBatchPCA(K, life), rows)[0])(lives)
    assert states.explained_variance_ratio.shape == states.explained_variance.shape == (4, K)
    assert np.isnan(states.components[1]).all()
    for lane in (0, 2, 3):
        state = jax.tree.map(lambda leaf, lane=lane: np.asarray(leaf)[lane], states)
        assert_oracle(state, rows[np.isfinite(rows[:, 0])], lives[lane])


@shapes
def test_a_vmap_makes_no_batch_of_lapack_calls(n):
    lanes = jax.jit(jax.vmap(scan, (None, 0))).lower(MiniBatchPCA(K), np.ones((7, ROWS, n)))
    calls = [line for line in lanes.as_text().splitlines() if "custom_call @lapack" in line]
    assert calls
    assert not [line for line in calls if "tensor<7x" in line]


def test_new_sizes_and_half_lives_do_not_keep_compiling():
    rows, before = drifting(2, 200, 5, K), mini_batch_pca._step._cache_size()
    for half_life in (4, 30.5):
        pca = pickle.loads(pickle.dumps(MiniBatchPCA(K, half_life)))
        state = pca.init(rows)
        for batch in np.split(rows, np.arange(9, 17).cumsum())[:-1]:
            state, info = pca.step(state, batch)
            assert info.loss.shape == (len(batch),)
        assert_oracle(state, rows[:100], half_life)
    assert mini_batch_pca._step._cache_size() == before + 1


def test_single_rows_and_tall_batches_give_the_weighted_oracle():
    rows, pca = drifting(3, 200, 12, K), MiniBatchPCA(K, 25)
    state = pca.init(rows)
    for batch in np.split(rows, np.cumsum([1, 1, 40, 1, 64, 33, 1])):
        state, _ = pca.step(state, batch)
    assert_oracle(state, rows, 25)


@shapes
@pytest.mark.parametrize(
    ("dtype", "condition", "offset", "scale"),
    [
        *((np.float64, condition, 0, 1) for condition in (7, 1e3, 1e6, 1e12)),
        *((np.float32, condition, 0, 1) for condition in (7, 15, 100, 1e3, 1e5)),
        *((np.float64, 10, *place) for place in [(1e8, 1), (0, 1e-200), (0, 1e200)]),
        *((np.float32, 10, *place) for place in [(10, 1), (0, 1e-25), (0, 1e25)]),
    ],
)
def test_errors_are_those_of_an_svd_in_the_same_dtype(n, dtype, condition, offset, scale):
    """Rounding the rows alone moves the least value by about eps·(σ₁ + offset)."""
    values = np.geomspace(1, 1 / condition, K)
    rows, vectors = with_spectrum(0, ROWS, n, values)
    state, _ = scan(MiniBatchPCA(K), ((rows + offset) * scale).astype(dtype))
    assert {leaf.dtype for leaf in state} == {np.dtype(dtype)}
    estimate = np.asarray(state.singular_values, float) / scale, state.components
    found = errors(*estimate, values, vectors) / np.finfo(dtype).eps
    assert np.all(found[:2] < 10 * condition * (1 + offset))
    assert found[2] < 30


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MiniBatchPCA(0), "k must be a whole number"),
        (lambda: MiniBatchPCA(2, 0), "half_life must be positive"),
        (lambda: MiniBatchPCA(3).init(np.ones(2)), "at least k = 3 columns"),
        (lambda: MiniBatchPCA(1).step(MiniBatchPCA(1).init([1, 2]), [1, 2]), r"shape \(rows, 2\)"),
        (lambda: MiniBatchPCA(2).step(MiniBatchPCA(1).init([1, 2]), [[1, 2]]), "with this init"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_its_own_methods_take_it_apart_and_put_it_together():
    leaves, static = MiniBatchPCA(2, 5.0).tree_flatten()
    assert leaves == [5.0]
    assert MiniBatchPCA.tree_unflatten(static, [7.0]) == MiniBatchPCA(2, 7.0)
