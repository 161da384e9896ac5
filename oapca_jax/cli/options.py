"""Arguments that several commands take."""

import dataclasses
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from oapca_jax.io.readers.options import ReadOptions

Source = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="toy, a named data set such as yale-b, a file, a folder, or - for a pipe.",
    ),
]
Scale = Annotated[
    Literal["ball", "unit", "none"],
    Parameter(
        help="ball divides all rows by the largest norm, if that is above 1; "
        "unit gives each row length 1."
    ),
]
Seed = Annotated[int, Parameter(help="The seed of a synthetic stream.")]


@Parameter(name="*", group="Reading a file")
@dataclasses.dataclass(frozen=True)
class Reading(ReadOptions):
    __doc__ = ReadOptions.__doc__

    header: Annotated[bool | None, Parameter(negative="--no-header")] = None
    switches: Annotated[bool, Parameter(negative="--no-switches")] = True


@Parameter(name="*", group="Output")
@dataclasses.dataclass(frozen=True)
class Output:
    """Where results go.

    Args:
        out: The folder for figures and data.
        json: Print one JSON object instead of a table.
    """

    out: Path = Path("oapca-out")
    json: bool = False
