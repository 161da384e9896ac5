"""The lines of a file or a pipe, gzipped or not, in the encoding that they have."""

import codecs
import collections
import contextlib
import gzip
import io
import itertools
import weakref
from typing import Any

from oapca_jax.errors import InputError
from oapca_jax.io.incoming import BLOCK
from oapca_jax.io.readers.formats.grid import Convert
from oapca_jax.io.readers.layout.summaries import TAIL_ROWS
from oapca_jax.io.readers.table import Chunk

FALLBACK_ENCODING = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Lines:
    """An iterator that can look ahead, and reads no further than it is asked to."""

    def __init__(self, source: str, file: Any, encoding: str | None, notes: list[str]) -> None:
        self.source, self._notes = source, notes
        self.taken = 0
        self._ahead: collections.deque[str] = collections.deque()
        # A table may be refused, or left unread, before its last line.
        files = contextlib.ExitStack()
        self._close = weakref.finalize(self, files.close)
        files.enter_context(file)
        if file.peek(2).startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=file)
        self._encoding = encoding or _marked_encoding(file.peek(256)[:256])
        try:
            # Latin-1 passes every byte through, so that each line can be decoded by itself.
            text = io.TextIOWrapper(file, self._encoding or "latin-1", newline="")
        except LookupError as error:
            raise InputError(f'--encoding "{encoding}" is not a known encoding') from error
        text._CHUNK_SIZE = BLOCK  # type: ignore[attr-defined]
        self._text = files.enter_context(text)

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        if not self._ahead and not self.peek(1):
            raise StopIteration
        self.taken += 1
        return self._ahead.popleft()

    def peek(self, count: int) -> list[str]:
        """The next lines, which stay to be taken. Fewer come only at the end."""
        if (wanted := count - len(self._ahead)) > 0 and self._close.alive:
            try:
                lines = self._decoded(list(itertools.islice(self._text, wanted)))
            except UnicodeError as error:
                tried = self._encoding or f"UTF-8 or {FALLBACK_ENCODING}"
                raise InputError(
                    f"{self.source} is not {tried} text: pass its --encoding"
                ) from error
            self._ahead += lines
            if len(lines) < wanted:
                self._close()
        return list(itertools.islice(self._ahead, count))

    def offer(self, count: int, convert: Convert) -> Chunk | None:
        """Take the next lines if they can be converted, but never the last: they may be totals."""
        lines = self.peek(count + TAIL_ROWS)
        if len(lines) < count + TAIL_ROWS or not (chunk := convert(lines[:count], self.taken + 1)):
            return None
        self._ahead = collections.deque(itertools.islice(self._ahead, count, None))
        self.taken += count
        return chunk

    def _decoded(self, lines: list[str]) -> list[str]:
        if "\0" in (text := "".join(lines)):
            place = self.taken + len(self._ahead) + ["\0" in line for line in lines].index(True) + 1
            raise InputError(
                f"{self.source}, row {place}: found a NUL character, so this is not text, "
                "or not in the --encoding assumed"
            )
        if text.isascii():
            return lines
        decoded = lines if self._encoding else (_decode(line, self._notes) for line in lines)
        return [line.lstrip("\ufeff") for line in decoded]


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every other byte.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 and 0 not in start[1 - offset :: 2]:
            return encoding
    return None


def _decode(line: str, notes: list[str]) -> str:
    raw = line.encode("latin-1")
    try:
        return raw.decode("utf-8")
    except UnicodeError:
        # The code page can change how a name is spelled, but never a number.
        if (note := f"names read as {FALLBACK_ENCODING} (--encoding changes that)") not in notes:
            notes.append(note)
        return raw.decode(FALLBACK_ENCODING)
