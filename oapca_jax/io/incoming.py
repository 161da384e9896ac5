"""The bytes of a text that may still be being written: a growing file, or a pipe."""

import functools
import io
import os
import select
import sys
import time
from pathlib import Path
from typing import Any

from oapca_jax.io import interrupts

BLOCK = 2**16
# No pipe holds more, so reading this much after a signal gets all that was sent before it.
PIPE_BYTES = 2**20
POLL_SECONDS = 0.1


class Incoming(io.RawIOBase):
    """Gives whole lines. A signal that has been deferred ends a pipe, after what it has brought.

    Args:
        source: A path, or "-" for standard input. It is opened at the first read.
        keeps_tail: Give a last line that has no line end, and so may be half written.
    """

    def __init__(self, source: str | Path, *, keeps_tail: bool = True) -> None:
        self.source, self._keeps_tail = source, keeps_tail
        path = Path(source)
        self.is_pipe = source == "-" or (path.exists() and not path.is_file() and not path.is_dir())
        self.is_cut = False
        """Whether it has come to such a line."""
        self._whole, self._tail = bytearray(), bytearray()
        self._taken, self._left_after_signal = 0, PIPE_BYTES
        self._is_zipped = self._has_ended = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (self._whole or self._has_ended):
            self._receive()
        size = min(len(buffer), len(self._whole))
        buffer[:size] = self._whole[:size]
        del self._whole[:size]
        return size

    def lines_of_a_trickle(self, seconds: float) -> int | None:
        """How many lines a pipe brings in its first seconds. None if it pours, or has ended."""
        while not (self._whole or self._has_ended):
            self._receive()
        due = time.monotonic() + seconds
        while not self._has_ended and len(self._whole) < PIPE_BYTES:
            if time.monotonic() > due:
                return self._whole.count(b"\n")
            self._receive()
        return None

    def end(self) -> None:
        """Let go a thread that waits for more."""
        self._has_ended = True

    def close(self) -> None:
        if "_file" in vars(self) and self.source != "-":
            self._file.close()
        super().close()

    @functools.cached_property
    def _file(self) -> Any:
        if self.source == "-":
            return sys.stdin.buffer
        # Opening a named pipe would wait for its writer, and be deaf to signals meanwhile.
        extra = getattr(os, "O_NONBLOCK", 0) * self.is_pipe
        return open(self.source, "rb", opener=lambda name, flags: os.open(name, flags | extra))

    def _receive(self) -> None:
        is_stopped = self.is_pipe and interrupts.received() is not None
        is_ready = not self.is_pipe or self._is_ready(0 if is_stopped else POLL_SECONDS)
        if is_stopped and (not is_ready or self._left_after_signal <= 0):
            self._has_ended = True
        elif is_ready and (data := self._file.read1(BLOCK)):
            self._left_after_signal -= len(data) * is_stopped
            self._add(data)
        elif is_ready:
            self.is_cut, self._has_ended = bool(self._tail.strip(b"\0 \t")), True
            self._whole += self._tail * (self._keeps_tail and not is_stopped)

    def _is_ready(self, seconds: float) -> bool:
        try:
            return bool(select.select([self._file], [], [], seconds)[0])
        except (OSError, ValueError):  # Only a read can tell: on Windows, or for bytes in memory.
            return True

    def _add(self, data: bytes) -> None:
        self._is_zipped |= not self._taken and data.startswith(b"\x1f\x8b")
        end = len(data) if self._is_zipped else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        # In little-endian UTF-16, a zero completes the line end.
        if end and data[end : end + 1] == b"\0" and (self._taken + end) % 2:
            end += 1
        self._taken += len(data)
        if end:
            self._whole += self._tail + data[:end]
            self._tail.clear()
        self._tail += data[end:]
