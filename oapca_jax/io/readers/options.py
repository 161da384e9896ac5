"""What a user can say about a file, where it cannot be told from the file itself."""

import dataclasses
from typing import Literal


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How to read a file.

    Args:
        variable: Which array of a .mat or .npz file to read, or which sheet of a workbook.
        columns: The columns of data to use, by name or by number from 1, such as a,b or 2-9.
        index: The columns that label the rows, such as a time, by name or by number from 1, or
            "none". Detected by default.
        transpose: Take each column of the file as an observation, and not each row.
        header: Whether a row of column names comes before the data. Detected by default.
        skip_rows: The number of lines to skip at the top of the file.
        delimiter: What separates the cells: one character, "tab" or "space". Detected by default.
        decimal: The decimal mark, a point or a comma. Detected by default.
        encoding: The text encoding, such as cp1250. Detected by default.
        missing: A number or word that stands for a missing value, as in --missing=-999. May be
            repeated.
        every: Average the readings over intervals of this length, such as 500ms, 1min, 2h or 1d,
            and make one row of each interval.
        tag: In a table with one line for each reading, the columns that name its sensor or asset,
            or "none" to take the lines as rows. Detected by default.
        keep_order: Take the rows in the file's order, without sorting them by time.
        switches: Read columns of words such as ON and OFF as 1 and 0, and not as labels.
        legacy: Read the file as releases without --every did: in the file's order, with counters
            as data and switches as labels.
    """

    variable: str | None = None
    columns: str | None = None
    index: str | None = None
    transpose: bool = False
    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    every: str | None = None
    tag: str | None = None
    keep_order: bool = False
    switches: bool = True
    legacy: bool = False
