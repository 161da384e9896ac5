"""One estimator shared by threads, and several estimators in one process."""

import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from oapca_jax.core.threads import one_blas_thread
from oapca_jax.sklearn import IncrementalPCA, OnlinePCA
from tests.support import assert_close, rows

X = rows(0, 200, 6) + np.linspace(0, 5, 200)[:, None]
READS = [
    lambda model: model.components_,
    lambda model: model.explained_variance_,
    lambda model: model.transform(X[:2]),
    lambda model: model.inverse_transform(X[:2, :2]),
    lambda model: model.get_covariance(),
    lambda model: pickle.loads(pickle.dumps(model)).transform(X[:2]),
]
both = pytest.mark.parametrize("kind", [OnlinePCA, IncrementalPCA])


@pytest.fixture(autouse=True)
def _frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@both
def test_a_reader_sees_only_whole_calls_and_costs_the_writer_no_row(kind):
    alone, shared, is_done = kind(2).fit(X[:10]), kind(2).fit(X[:10]), threading.Event()
    possible = {read(alone).tobytes() for read in READS}
    for row in X[10:]:
        alone.partial_fit(row[None])
        possible |= {read(alone).tobytes() for read in READS}

    def reader():
        seen = {read(shared).tobytes() for read in READS}
        while not is_done.is_set():
            seen |= {read(shared).tobytes() for read in READS}
        return seen

    with ThreadPoolExecutor(2) as pool:
        readers = [pool.submit(reader) for _ in range(2)]
        try:
            for row in X[10:]:
                shared.partial_fit(row[None])
        finally:
            is_done.set()
    assert all(one.result() <= possible for one in readers)
    assert shared.n_samples_seen_ == len(X)
    assert all(np.array_equal(read(shared), read(alone)) for read in READS)


@both
def test_writers_take_turns(kind):
    model = kind(2).fit(X[:10])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.partial_fit, X[10:, None]))
    assert model.n_samples_seen_ == len(X)
    assert_close((model.mean_, model.var_), (X.mean(axis=0), X.var(axis=0)))


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def in_a_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.fixture
def two_blas_threads():
    """threadpoolctl may heed only the thread that set a limit, for as long as that one lives."""
    limit = in_a_thread(threadpool_limits, 2, "blas")
    if blas_threads() != {2}:
        pytest.skip("this BLAS has no count of threads for the whole process")
    yield
    in_a_thread(limit.restore_original_limits)


@pytest.mark.usefixtures("two_blas_threads")
def test_fits_in_several_threads_leave_blas_as_it_was():
    with ThreadPoolExecutor(3) as pool:
        for _ in range(4):
            list(pool.map(lambda count: OnlinePCA(2).fit(np.tile(X, (count, 1))), [2, 4, 6]))
            assert blas_threads() == {2}
        with threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


@pytest.mark.usefixtures("two_blas_threads")
def test_limits_on_blas_may_end_in_any_order():
    with ThreadPoolExecutor(1) as other:
        with one_blas_thread():
            other.submit((later := one_blas_thread()).__enter__).result()
            assert blas_threads() == {1}
        other.submit(later.__exit__, None, None, None).result()
    assert blas_threads() == {2}
