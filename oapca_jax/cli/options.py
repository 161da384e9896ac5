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
        help="The data: a file, a folder, - for standard input, toy for the paper's synthetic "
        "stream, or a named data set such as yale-b.",
    ),
]
Scale = Annotated[
    Literal["ball", "unit", "none"],
    Parameter(
        help="How to scale the rows: ball divides them all by the largest length, if that is above "
        "1; unit gives each one length 1; none leaves them as they are."
    ),
]
Seed = Annotated[int, Parameter(help="The random seed of a synthetic stream, such as toy.")]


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
        out: The folder to write the figures and tables in.
        json: Print one JSON object instead of a table.
    """

    out: Path = Path("oapca-out")
    json: bool = False
