"""Delimited text: which character splits the cells, and the rows that it gives."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator

from oapca_jax.errors import InputError
from oapca_jax.io.incoming import Incoming
from oapca_jax.io.readers.cells import dates, numerals
from oapca_jax.io.readers.formats.grid import CellReader, row_of
from oapca_jax.io.readers.formats.lines import Lines
from oapca_jax.io.readers.layout.naming import names_a_value
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import SAMPLE_ROWS, Row, Table

SNIFFED_CHARACTERS, SNIFFED_IN_ALL = 2000, 40_000
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# A header that splits as the rows do outweighs several columns of text.
HEADER_WEIGHT = 3
_UNCUT = re.compile(r"""[,;|]"?[-($]*\d""")


def read_text(
    source: str, incoming: Incoming, options: ReadOptions, live_after: int | None = None
) -> Table:
    live_after = live_after if incoming.is_pipe else None
    notes: list[str] = []
    lines = Lines(source, io.BufferedReader(incoming), options.encoding, notes)
    collections.deque(itertools.islice(lines, options.skip_rows), 0)
    delimiter = options.delimiter and {"tab": "\t", "\\t": "\t", "space": " "}.get(
        options.delimiter, options.delimiter
    )
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', "".join(lines.peek(1))):
        delimiter = delimiter or declared[1]
        next(lines)
    if not delimiter:
        head = _head(lines, live_after)
        top = "".join(head[:1]).replace('"', "").strip()
        delimiter = max(
            DELIMITERS, key=lambda one: (_fit(head, one), names_a_value(top.split(one)))
        )
    if len(delimiter) != 1:
        raise InputError(f'--delimiter must be one character, "tab" or "space", got "{delimiter}"')
    notes.append(f"split at {DELIMITERS.get(delimiter, repr(delimiter))}")
    reader = CellReader(source, _rows(lines, delimiter), options, notes, delimiter, live_after)
    return reader.table(lines.offer, is_pipe=incoming.is_pipe)


def _head(lines: Lines, live_after: int | None) -> list[str]:
    """The starts of the first lines. A live source is asked for no more than it was promised."""
    head: list[str] = []
    numeric = characters = 0
    while len(head) < SAMPLE_ROWS and characters < SNIFFED_IN_ALL:
        if len(ahead := lines.peek(len(head) + 1)) == len(head):
            break
        head.append(ahead[-1][:SNIFFED_CHARACTERS])
        characters += len(head[-1])
        if live_after is not None:
            numeric += any(_fit(head[-1:], candidate)[1] for candidate in DELIMITERS)
            if numeric >= max(live_after, 1):
                break
    return head


def _rows(lines: Lines, delimiter: str) -> Iterator[Row]:
    for line in lines:
        place = lines.taken
        try:
            yield _split(place, line, lines, delimiter)
        except csv.Error as error:
            raise InputError(
                f"{lines.source}, row {place}: {error}: check its quotes and --delimiter"
            ) from error


def _split(place: int, line: str, following: Iterator[str], delimiter: str) -> Row:
    """Cut a line into cells. A quoted cell may run on into the following lines."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    # A sheet that was saved as text can have thousands of blank cells on every line.
    blank = 0
    if line.endswith(delimiter, 0, end := len(line.rstrip("\r\n"))) and not line.count('"') % 2:
        line = line[:end].rstrip(delimiter)
        blank = end - len(line)
    source = itertools.chain([line], following)
    cells = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True), [])
    return row_of(place, cells, len(cells) + blank)


def _fit(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """Whether a delimiter splits the lines at all, and what share of the cells become numbers."""
    rows = [_split(0, line, iter(()), delimiter) for line in lines]
    counts = [sum(map(numerals.is_number, row.cells)) for row in rows]
    sizes: collections.Counter[int] = collections.Counter()
    for row, count in zip(rows, counts, strict=True):
        sizes[row.size] += count
    if not any(counts):
        return False, 0
    size = sizes.most_common(1)[0][0]
    body = [i for i, row in enumerate(rows) if counts[i] and row.size == size]
    words = [cell for i in body for cell in rows[i].cells if numerals.is_text(cell)]
    words = [cell for cell in words if not dates.is_time(cell)]
    # Dates and units hold spaces too. Cut there, a line leaves its true delimiter in the pieces.
    if delimiter == " " and sum(bool(_UNCUT.search(cell)) for cell in words) >= len(body):
        return False, 0
    has_header = body[0] > 0 and rows[body[0] - 1].size == size and delimiter != " "
    share = (size * len(body) - len(words)) / (size * len(lines))
    return size > 1, share * (HEADER_WEIGHT if has_header else 1)
