"""SOURCE as a stream."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.io import named
from oapca_jax.io.incoming import Incoming
from oapca_jax.io.readers.arrays import table_of_array
from oapca_jax.io.readers.formats import open_table, refuse_options
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Table
from oapca_jax.streams import synthetic

CHANGES = {"toy": (200, 400), "yale-b": tuple(range(64, 1280, 64))}
PAPER_SETTINGS = {"toy": (1.0, 1e-5), "yale-b": (5.0, 1e-4)}
# The best fixed action needs a dense eigendecomposition of the stream's smaller side.
MAX_SIDE = 8192


class Stream(NamedTuple):
    rows: np.ndarray
    read: str
    """What was read, and how it was scaled."""


def open_source(
    source: str,
    options: ReadOptions,
    seed: int = 0,
    *,
    unit_rows: bool = True,
    live_after: int | None = None,
    incoming: Incoming | None = None,
) -> Table:
    """Open a named stream, or whatever `open_table` does, which explains the last two."""
    if source == "toy":
        rows = np.asarray(synthetic.toy(key_of(seed)))
    elif source in named.NAMES:
        rows = named.load_named(source, unit_rows=unit_rows)
    elif source == "-" or Path(source).exists():
        return open_table(source, options, live_after=live_after, incoming=incoming)
    else:
        raise InputError(
            f"{source}: no such file or folder, and not one of toy, {', '.join(named.NAMES)}"
        )
    refuse_options(
        source, options, {field.name for field in dataclasses.fields(options)} - {"columns"}
    )
    table = table_of_array(source, rows.shape, rows.__getitem__, options)
    if unit_rows and source != "toy":
        table.notes.append("each row scaled to length 1")
    return table


def whole_stream(table: Table, scale: str) -> Stream:
    """All the rows, scaled as the `--scale` option says."""
    source, width = table.source, len(table.columns)

    def require_a_short_side(rows: int) -> None:
        if min(rows, width) > MAX_SIDE:
            raise InputError(
                f"{source} is {'' if table.rows else 'at least '}{rows:,} x {width:,}, and one "
                f"side must be at most {MAX_SIDE:,}: use --columns, or stream it with oapca track"
            )

    rows = table.whole(require_a_short_side).values
    is_finite = np.isfinite(rows).all(axis=1)
    if not is_finite.any():
        raise InputError(
            f"{source}: every row has a missing or infinite value; oapca track fills gaps"
        )
    if scale == "none":
        return Stream(rows, table.summary())
    if not is_finite.all():
        table.left_out["incomplete row"] = int((~is_finite).sum())
    largest = named.row_norms(rows[is_finite]).max()
    if scale == "unit":
        rows = named.to_unit_length(rows)
        table.notes.append("each row scaled to length 1")
    elif largest > 1 + 1e-12:
        rows = rows / largest
        table.notes.append(f"scaled into the unit ball by the largest norm, {largest:.6g}")
    else:
        table.notes.append("in the unit ball as it is")
    return Stream(rows, table.summary())


def key_of(seed: int) -> jax.Array:
    if checks.whole_number("--seed", seed, 0) >= 2**32:
        raise InputError(f"--seed must be below 2**32, got {seed}")
    return jax.random.key(seed)
