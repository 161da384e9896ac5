"""Writing a file so that no failure leaves it half written, and no two runs write it at once."""

import contextlib
import glob
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

from oapca_jax.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Write a file that takes the place of `path` only once it is whole and on the disk.

    It has the permissions of the file that it replaces, from its first byte.
    """
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = draft_for(target)
    try:
        with open_draft(draft, target) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def draft_for(target: Path) -> Path:
    return target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")


def open_draft(draft: Path, target: Path) -> IO[bytes]:
    """A new file with the permissions of the one that it is to replace."""
    old = target.stat() if target.exists() else None
    mode = 0o666 if old is None else 0o600
    file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    if old is not None:
        _copy_access(old, draft)
    return file


def _copy_access(old: os.stat_result, path: Path) -> None:
    # Only root can give a file away, and some file systems have no permissions at all.
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(path, owner, group)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def locked(*paths: PathLike | None) -> Iterator[None]:
    """Be the only writer of some files, or be refused. The locks die with their process."""
    import filelock

    with contextlib.ExitStack() as held:
        for path in filter(None, paths):
            target = Path(path).resolve()
            new_folders = [folder for folder in target.parents if not folder.exists()]
            target.parent.mkdir(parents=True, exist_ok=True)
            # One object for each path lets a thread take again a lock that it holds.
            lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), is_singleton=True)
            try:
                held.enter_context(lock.acquire(blocking=False))
            except filelock.Timeout:
                raise InputError(
                    f"{path} is in use by another run, so this one changed nothing: "
                    "try again when that has ended"
                ) from None
            held.callback(_remove_if_unused, new_folders)
        yield


def _remove_if_unused(folders: list[Path]) -> None:
    """A run that wrote nothing leaves none of the folders that were made for its locks."""
    with contextlib.suppress(OSError):
        for folder in folders:
            paths = [*folder.iterdir()]
            if all(path.match(".*.lock") for path in paths):
                for lock in paths:
                    lock.unlink()
                folder.rmdir()


def remove_drafts(path: PathLike) -> None:
    """Delete what killed writers of `path` left behind."""
    target = Path(path).resolve()
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.part"):
        draft.unlink(missing_ok=True)
