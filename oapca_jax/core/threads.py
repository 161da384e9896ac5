"""Keeping BLAS from fighting XLA for the cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_changing = threading.Lock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS at one thread, in a way that any number of threads may overlap.

    Most libraries have one count for the whole process. A count of one may be another caller's
    limit, so it is never put back: only the caller that lowered a count raises it again.
    """
    limit = contextlib.ExitStack()
    with _changing:
        many = [blas["filepath"] for blas in _blas().info() if (blas["num_threads"] or 1) > 1]
        limit.enter_context(_blas().select(filepath=many).limit(limits=1))
    try:
        yield
    finally:
        with _changing:
            limit.close()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (jaxlib's LAPACK, which can only be found once loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
