"""Keeping BLAS from fighting XLA for the cores."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS at one thread, in a way that any number of threads may overlap.

    Most libraries have one count for the whole process. A count of one may be another caller's
    limit, so it is never put back: only the caller that lowered a count raises it again.
    """
    lowered = [(blas, count) for blas in _libraries() if (count := blas.num_threads or 1) > 1]
    try:
        for blas, _ in lowered:
            blas.set_num_threads(1)
        yield
    finally:
        for blas, count in lowered:
            blas.set_num_threads(count)


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (jaxlib's LAPACK, which can only be found once loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
