"""What a user can say about a file, where it cannot be told from the file itself."""

import dataclasses
from typing import Literal


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """How to read a file.

    Args:
        variable: The array of a .mat or .npz file, or the sheet of a workbook.
        columns: The columns to use, by name or number from 1, such as a,b or 2-9.
        index: The columns that label the rows, written likewise, or "none".
        transpose: The file holds one observation a column.
        header: Whether a row of names comes before the data. Detected by default.
        skip_rows: The number of lines to pass over at the top.
        delimiter: One character, "tab" or "space". Detected by default.
        decimal: The decimal mark. Detected by default.
        encoding: The text encoding, such as cp1250. Detected by default.
        missing: A number or word that stands for a missing value, such as -999. May be repeated.
        every: Make one row of the mean readings in each interval, such as 500ms, 1min, 2h or 1d.
        tag: The columns that say what each row is a reading of, or "none". Detected by default.
        keep_order: Take the rows as the file has them, whatever their times.
        switches: Read columns of words such as ON and OFF as 1 and 0, and not as labels.
        legacy: Choose rows and columns as versions without --every did, to go on with their logs.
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
