"""A CSV file with a line for each row, whose name other runs may want too.

The name always holds the latest run's lines. What another command wrote there, or another
checkpoint counts, is moved aside, and comes back when its own log resumes.
"""

import csv
import glob
import hashlib
import itertools
import os
from pathlib import Path
from typing import IO

from oapca_jax.errors import InputError
from oapca_jax.io.files import draft_for, open_draft, remove_drafts

# The columns that tell which command wrote a scores file.
SIGNS = {"track": ",residual,turn,filled", "monitor": "row,score,limit,alarm,"}


class Output:
    """Its caller holds the lock on `path`. A new file is a draft until `publish`."""

    _file: IO[bytes]

    def __init__(self, path: Path, command: str, checkpoint: Path | None) -> None:
        self.shown, self._path, self._command = path, path.resolve(), command
        self._checkpoint = checkpoint and checkpoint.resolve()
        self._note = self._path.with_name(f".{self._path.name}.checkpoint")
        # A checkpoint may count a draft, if the run is killed just then, so it can be found again.
        self._draft = draft_for(self._path)
        if checkpoint:
            self._draft = self._aside(command, checkpoint.stem, hidden=True)
        self._now, self._written = self._draft, hashlib.sha256()
        self._is_counted = False

    def has_earlier_lines(self) -> bool:
        """Whether this command has left lines here, in place or moved aside."""
        return any(_writer_of(path) == (self._command, True) for path in self._kept())

    def find(self, size: int, digest: str) -> bool:
        """Look for the file that a checkpoint counts. Without one, another may be begun."""
        for path in filter(Path.is_file, [*self._kept(), self._draft] if size else []):
            written = hashlib.sha256()
            with path.open("rb") as file:
                while block := file.read(min(size - file.tell(), 2**20)):
                    written.update(block)
            if written.hexdigest() == digest:
                self._now, self._written, self._is_counted = path, written, True
                return True
        if size and self._path.exists() and self._writer() == self._command:
            raise InputError(
                f"{self.shown} does not hold the scores that {self._checkpoint} counts: "
                "give the --out of the earlier run, or an empty one"
            )
        return False

    def open(self, size: int, header: bytes) -> None:
        remove_drafts(self._path)
        if self._is_counted:
            self._file = self._now.open("r+b")
            self._file.truncate(self._file.seek(size))
        else:
            self._draft.unlink(missing_ok=True)
            self._file = open_draft(self._draft, self._path)
            self.write(header)

    def write(self, lines: bytes) -> None:
        self._file.write(lines)
        self._file.flush()
        self._written.update(lines)

    def sync(self) -> tuple[int, str]:
        """Put the lines on the disk, and return their size and digest."""
        os.fsync(self._file.fileno())
        self._is_counted = self._checkpoint is not None
        return self._file.tell(), self._written.hexdigest()

    def publish(self) -> Path | None:
        """Give the file its name. Return where the one that had it was moved to, if it was."""
        aside = self._make_room() if self._now != self._path else None
        if self._checkpoint is None:
            self._note.unlink(missing_ok=True)
        elif self._counter() != self._checkpoint:
            self._note.write_bytes(os.fsencode(self._checkpoint))
        if self._now != self._path:
            self._file.close()  # Windows renames no open file.
            self._now = self._now.replace(self._path)
            self._file = self._path.open("ab")
        return aside and self.shown.with_name(aside.name)

    def close(self) -> None:
        if self._now == self._draft and not self._is_counted:
            self._draft.unlink(missing_ok=True)
        if hasattr(self, "_file"):
            self._file.close()

    def _make_room(self) -> Path | None:
        if not self._path.exists():
            return None
        writer, counter = self._writer(), self._counter()
        if counter and counter != self._checkpoint and counter.exists():
            tags = itertools.chain([()], ((str(i),) for i in itertools.count(2)))
            names = (self._aside(writer, counter.stem, *tag) for tag in tags)
            return self._path.replace(next(name for name in names if not name.exists()))
        return self._path.replace(self._aside(writer)) if writer != self._command else None

    def _kept(self) -> list[Path]:
        """Where this command's files may be, the likeliest first."""
        pattern = f"{glob.escape(self._path.stem)}.{self._command}*{glob.escape(self._path.suffix)}"
        own = self._checkpoint and self._aside(self._command, self._checkpoint.stem)
        paths = [*[self._path] * self._path.is_file(), *sorted(self._path.parent.glob(pattern))]
        return sorted(paths, key=lambda path: path != own)

    def _aside(self, *tags: str, hidden: bool = False) -> Path:
        name = ".".join([self._path.stem, *tags]) + self._path.suffix
        return self._path.with_name("." * hidden + name)

    def _writer(self) -> str:
        return _writer_of(self._path)[0] or self._command

    def _counter(self) -> Path | None:
        """The checkpoint that counts the file in place."""
        return Path(os.fsdecode(self._note.read_bytes())) if self._note.exists() else None


def _writer_of(path: Path) -> tuple[str | None, bool]:
    """The command whose header a file has, and whether any line follows."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        try:
            lines = [*itertools.islice(csv.reader(file), 2)]
        except csv.Error:
            lines = []
    header = ",".join(lines[0]) if lines else ""
    # Labels come first, and may be the columns of the other command's scores.
    place, command = max((header.rfind(sign), command) for command, sign in SIGNS.items())
    return command if place >= 0 else None, len(lines) > 1
