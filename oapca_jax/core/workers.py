"""Independent pieces of work on the host, side by side in threads."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

import jax

from oapca_jax.core.threads import one_blas_thread

T = TypeVar("T")

# Each thread holds its own arrays, and beyond this they mostly wait for the interpreter's lock.
MOST_THREADS = 4

_abandoned = contextvars.ContextVar[threading.Event | None]("abandoned", default=None)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(tasks: Sequence[Callable[[], T]], threads: int = MOST_THREADS) -> Iterator[T]:
    """Yield each task's result in order. An error or an interrupt ends the other tasks too."""
    threads = min(threads, MOST_THREADS, len(tasks))
    if threads <= 1:
        yield from (task() for task in tasks)
        return
    abandoned, is_x64 = threading.Event(), jax.enable_x64.value

    def perform(task: Callable[[], T]) -> T:
        _abandoned.set(abandoned)
        with jax.enable_x64(is_x64):  # The caller's setting may be its own thread's.
            return task()

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        try:
            yield from pool.map(perform, tasks)  # On an error, this cancels those not yet begun.
        finally:
            abandoned.set()


def stop_if_abandoned() -> None:
    """A long loop calls this at each turn, since an interrupt reaches only the main thread."""
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise CancelledError
