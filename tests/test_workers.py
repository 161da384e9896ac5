import functools
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.core import workers
from tests.support import PROCESS_TIMEOUT, rows


def test_tasks_run_at_once_and_come_back_in_order():
    barrier = threading.Barrier(3, timeout=PROCESS_TIMEOUT)
    tasks = [functools.partial(lambda i: (barrier.wait(), i)[1], i) for i in range(6)]
    assert list(workers.side_by_side(tasks, 3)) == list(range(6))


@pytest.mark.parametrize(("is_x64", "dtype"), [(True, np.float64), (False, np.float32)])
def test_tasks_have_the_precision_of_their_caller(is_x64, dtype):
    with jax.enable_x64(is_x64):
        assert list(workers.side_by_side([lambda: jnp.zeros(()).dtype] * 2)) == [dtype] * 2


def test_an_interrupt_ends_a_search_in_another_thread():
    started, finished = threading.Event(), []

    def interrupted():
        started.wait(PROCESS_TIMEOUT)
        raise KeyboardInterrupt

    def search():
        started.set()
        workers._abandoned.get().wait(PROCESS_TIMEOUT)
        finished.append(oa.adaptive_regret(oa.problems.PCA(2), rows(0, 50, 5), np.full(50, 0.2)))

    with pytest.raises(KeyboardInterrupt):
        list(workers.side_by_side([interrupted, search]))
    assert started.is_set()
    assert not finished
