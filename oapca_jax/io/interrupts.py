"""Signals that ask a command to stop, held until it has put its work away."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
# Signals belong to the whole process, so this does too.
_received: list[signal.Signals] = []


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Take note of these signals, and carry on. A second Ctrl-C acts at once."""

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in _received:
            raise KeyboardInterrupt
        request(signal.Signals(number))

    with contextlib.ExitStack() as undo:
        undo.callback(_received.clear)
        for name in _NAMES if threading.current_thread() is threading.main_thread() else ():
            # One that is ignored, as under nohup, stays so.
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                undo.callback(signal.signal, number, signal.signal(number, note))
        yield


def request(number: signal.Signals) -> None:
    _received.append(number)


def received() -> signal.Signals | None:
    return _received[0] if _received else None
