"""An array as a table. One of more than two axes is a stack of frames along its first."""

import collections
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.layout.columns import choose_columns
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import (
    MAX_WIDTH,
    Chunk,
    Table,
    chunk_rows,
    numbered,
    require_width,
)

Shape = tuple[int, ...]
Take = Callable[[tuple[Any, ...]], Any]


def table_of_array(source: str, shape: Shape, take: Take, options: ReadOptions) -> Table:
    """`take(index)` returns that part of the array. Transposed, rows run along its last axis."""
    if not shape or 0 in shape:
        raise InputError(f"{source} is empty: its array has shape {shape}")
    rows = shape[-1] if options.transpose else shape[0]
    width, left_out = math.prod(shape) // rows, collections.Counter[str]()
    if options.columns is None:
        other_way = math.prod(shape) // (shape[0] if options.transpose else shape[-1])
        turn = f", or {'drop' if options.transpose else 'pass'} --transpose to get {other_way:,}"
        require_width(
            source, width, remedy="choose some with --columns" + turn * (other_way <= MAX_WIDTH)
        )
    names = numbered(width)
    data, labels = choose_columns(source, names, options, left_out)

    def chunks() -> Iterator[Chunk]:
        for first in range(0, rows, chunk_rows(width)):
            span = slice(first, min(first + chunk_rows(width), rows))
            part = np.moveaxis(take((..., span)), -1, 0) if options.transpose else take((span,))
            if part.dtype.kind not in "biuf":
                raise InputError(f"{source} holds {part.dtype} values, not real numbers")
            part = part.reshape(len(part), width)
            values = np.array(
                part if options.columns is None and not labels else part[:, data], float, order="C"
            )
            named = [tuple(map(str, row)) for row in part[:, labels].tolist()]
            yield Chunk(values, named, np.arange(span.start, span.stop) + 1)

    notes = ["transposed"] * options.transpose + [f"flattened from {shape}"] * (len(shape) > 2)
    columns, label_names = [names[i] for i in data], [names[i] for i in labels]
    frame = shape[:-1] if options.transpose else shape[1:]
    return Table(source, columns, chunks(), label_names, rows, notes, left_out, frame)
