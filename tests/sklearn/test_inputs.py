"""Arrays on a disk, and frames whose names are not strings."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

from oapca_jax.sklearn import IncrementalPCA, OnlinePCA
from tests.support import assert_close, rows

X = rows(0, 60, 6)
both = pytest.mark.parametrize("kind", [OnlinePCA, IncrementalPCA])


class Watched:
    """An array that notes the most rows that were read at once."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.most = array, array.shape, array.dtype, 0

    def __getitem__(self, index):
        self.most = max(self.most, len(part := self.array[index]))
        return part

    def __len__(self):
        return len(self.array)

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self[:], dtype)


@both
@pytest.mark.parametrize("dtype", ["f8", ">i2"])
def test_an_array_on_a_disk_is_read_in_batches(kind, dtype, tmp_path):
    def results(xs):
        model = kind(2).fit(xs) if kind is IncrementalPCA else kind(2)
        return model.partial_fit(xs).transform(xs), model.components_, model.var_

    xs = (100 * rows(0, 6000, 6)).astype(dtype)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        stored = Watched(file.create_dataset("x", data=xs))
        assert_close(results(stored), results(xs), 0)
        assert_close(kind(2).fit_transform(file["x"]), kind(2).fit_transform(xs), 0)
    assert stored.most < len(xs)


def test_a_wide_batch_on_a_disk_and_its_faults():
    wide = X.T.copy()
    model = IncrementalPCA(2).partial_fit(Watched(wide))
    assert_close(model.components_, IncrementalPCA(2).partial_fit(wide).components_, 0)
    with pytest.raises(ValueError, match="has 6 features"):
        model.transform(Watched(X))
    wide[3, 3] = np.nan
    for method in (model.partial_fit, model.fit, model.transform):
        with pytest.raises(ValueError, match="contains NaN"):
            method(Watched(wide))


def test_masked_values_on_a_disk_are_gaps():
    masked = np.ma.masked_greater(X, 0.7)
    found, expected = (OnlinePCA(2).fit(xs) for xs in (Watched(masked), masked))
    assert found.n_values_filled_ == masked.mask.sum() > 0
    assert_close(found.components_, expected.components_, 0)


@both
@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(6),
        [101, 7, 33, 4, 5, 6],
        np.linspace(400, 402.5, 6),
        pd.date_range("2020", periods=6),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
    ],
    ids=["numbered", "integers", "floats", "dates", "tuples"],
)
def test_columns_in_another_order_are_refused(kind, labels):
    frame, rng = pd.DataFrame(X, columns=labels), np.random.default_rng(0)
    model = pickle.loads(pickle.dumps(kind(2).fit(frame)))
    for method in (model.transform, model.partial_fit):
        with pytest.raises(ValueError, match="same order"):
            method(frame.iloc[:, rng.permutation(6)])
    assert model.n_samples_seen_ == len(X)
    assert_close(model.transform(frame), model.transform(X))
    assert_close(model.fit(X).transform(frame.iloc[:, ::-1]), model.transform(X[:, ::-1]))


@both
def test_names_that_differ_in_other_ways(kind):
    def named(labels):
        return pd.DataFrame(X, columns=list(labels))

    model = kind(2).fit(named(range(1, 7)))
    assert_close(model.transform(pd.DataFrame(X)), model.transform(named(np.arange(1.0, 7))))
    with pytest.warns(UserWarning, match="column 5 of X is named 9, but was 6"):
        model.transform(named([1, 2, 3, 4, 5, 9]))
    for fitted, given in [(range(1, 7), range(2, 8)), (range(6), "543210"), ("543210", range(6))]:
        with pytest.raises(ValueError, match="same order"):
            kind(2).fit(named(fitted)).transform(named(given))
