"""One estimator among threads: a reader sees it before a call or after it, and never half-way.

A call learns on a shallow copy, whose attributes it replaces and never changes in place.
"""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from typing import Any, TypeVar

Estimator = TypeVar("Estimator")

# A lock cannot be pickled, so it lives here, for as long as a call holds it or waits for it.
_turns: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_turns_lock = threading.Lock()


def snapshot(estimator: Estimator) -> Estimator:
    """The estimator as it is now, whatever another thread does next."""
    made = object.__new__(type(estimator))
    made.__dict__ = vars(estimator).copy()
    return made


@contextlib.contextmanager
def draft_of(estimator: Estimator) -> Iterator[Estimator]:
    """Yield a copy, whose changes become the estimator's unless it raises. Writers take turns."""
    with _turns_lock:
        turn = _turns.setdefault(id(estimator), threading.RLock())
    with turn:
        before = vars(draft := snapshot(estimator)).copy()
        yield draft
        # Only what changed, so that a parameter which was set meanwhile stays set.
        after = vars(draft)
        changed = {n: v for n, v in after.items() if n not in before or before[n] is not v}
        merged = vars(estimator) | changed
        for name in before.keys() - after.keys():
            merged.pop(name, None)
        estimator.__dict__ = merged
