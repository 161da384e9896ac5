"""The reader for a file, chosen by what the file holds."""

import contextlib
import dataclasses
import importlib
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.incoming import Incoming
from oapca_jax.io.readers.cells.sentinels import mark_gaps, warn_of_sentinels
from oapca_jax.io.readers.formats import matrices
from oapca_jax.io.readers.formats.folders import IMAGE_SUFFIXES, files_in, parquet_parts
from oapca_jax.io.readers.formats.text import read_text
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.series import arrange
from oapca_jax.io.readers.table import Chunk, Table, numbered

_TEXT_OPTIONS = {"header", "skip_rows", "delimiter", "decimal", "encoding"}
_TIMED_OPTIONS = {"every", "tag"}
_UNUSED_OPTIONS = {
    "text": {"variable"},
    "sheet": {"delimiter", "encoding"},
    "parquet": {"variable", *_TEXT_OPTIONS} - {"decimal"},
    "images": {"variable", "index", *_TEXT_OPTIONS, *_TIMED_OPTIONS},
    "npy": {"variable", *_TEXT_OPTIONS, *_TIMED_OPTIONS},
    "npz": _TEXT_OPTIONS | _TIMED_OPTIONS,
    "mat": _TEXT_OPTIONS | _TIMED_OPTIONS,
}
# These only turn a rule off, which does no harm where there is no such rule.
_HARMLESS_OPTIONS = {"keep_order", "switches", "legacy"}
_LABELLED = ("text", "sheet", "parquet")


def open_table(
    source: str | Path,
    options: ReadOptions | None = None,
    *,
    live_after: int | None = None,
    incoming: Incoming | None = None,
) -> Table:
    """Open a file, a folder of images or of Parquet files, or "-" for text on standard input.

    Args:
        live_after: For a pipe whose rows must not wait for later ones. The layout is decided from
            this many rows at most (and at least one), and each later row is a chunk of its own as
            soon as its line ends. A file is read as usual.
        incoming: The source's bytes, if it is text and they are to be read in another way.
    """
    incoming = incoming or Incoming(source)
    options, path = options or ReadOptions(), Path(source)
    name = "standard input" if source == "-" else str(source)
    if source != "-" and not path.exists():
        raise InputError(f"{source}: no such file or folder")
    if options.skip_rows < 0:
        raise InputError(f"--skip-rows must not be negative, got {options.skip_rows}")
    with _as_input_errors(name):
        kind = "text" if source == "-" else _kind(path)
        refuse_options(name, options, _UNUSED_OPTIONS[kind])
        if kind == "text":
            table = read_text(name, incoming, options, live_after)
        elif kind in ("npy", "npz", "mat"):
            table = getattr(matrices, f"read_{kind}")(path, options)
        else:
            # Each of these loads a library that the other formats can do without.
            module = importlib.import_module(f"{__package__}.{kind}")
            table = getattr(module, f"read_{kind}")(path, options)
    table.chunks = _guarded(name, table.chunks)
    if options.transpose and kind in _LABELLED:
        table = _transposed(table)
    table.incoming = incoming
    mark_gaps(table, options)
    if kind in _LABELLED:
        is_live = incoming.is_pipe and live_after is not None
        with _as_input_errors(name):
            arrange(table, options, is_pipe=incoming.is_pipe, is_live=is_live)
        table.chunks = _guarded(name, table.chunks)
    elif kind != "images":
        warn_of_sentinels(table)
    return table


def refuse_options(source: str, options: ReadOptions, unused: set[str]) -> None:
    for field in dataclasses.fields(options):
        if (
            field.name in unused - _HARMLESS_OPTIONS
            and getattr(options, field.name) != field.default
        ):
            raise InputError(f"--{field.name.replace('_', '-')} does not apply to {source}")


def _kind(path: Path) -> str:
    if path.is_dir():
        images = sum(file.suffix.lower() in IMAGE_SUFFIXES for file in files_in(path))
        return "parquet" if len(parquet_parts(path)) > images else "images"
    if not path.is_file():  # A pipe cannot be read twice.
        return "text"
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path} is empty")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "sheet"
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if all(member.endswith(".npy") for member in members):
            return "npz"
        if any(member.startswith("xl/") or member == "content.xml" for member in members):
            return "sheet"
        raise InputError(f"{path} is a zip archive of another kind: unpack it, or export it as CSV")
    by_suffix = {".npy": "npy", ".npz": "npz", ".mat": "mat", ".parquet": "parquet"}
    by_start = {b"\x93NUM": "npy", b"PAR1": "parquet"}
    return by_start.get(start[:4]) or by_suffix.get(path.suffix.lower(), "text")


@contextlib.contextmanager
def _as_input_errors(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise InputError(f"{source} cannot be read: {error or type(error).__name__}") from error


def _guarded(source: str, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    with _as_input_errors(source):
        yield from chunks


def _transposed(table: Table) -> Table:
    values, labels, _ = table.whole()
    has_names = list(table.columns) != numbered(len(table.columns))
    columns = [" ".join(label) for label in labels] if table.label_names else numbered(len(values))
    named = [(name,) * has_names for name in table.columns]
    chunk = Chunk(values.T.copy(), named, np.arange(len(named)) + 1)
    notes = [*table.notes, "transposed"]
    return Table(
        table.source,
        columns,
        iter([chunk]),
        ["name"] * has_names,
        len(named),
        notes,
        table.left_out,
    )
