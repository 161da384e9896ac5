"""The user's own stream and losses."""

from pathlib import Path
from typing import Any

import numpy as np

from oapca_jax.apps import sources
from oapca_jax.apps.verify.tuning import without_share
from oapca_jax.errors import InputError
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import require_width

# The variance problems cost O(n³) a round or an interval.
MAX_VARIANCE_WIDTH = 512


def read_observations(
    source: str, number: int, options: ReadOptions, scale: str, seed: int
) -> sources.Stream:
    """The stream, as matrices if a variance problem is given an array of shape (T, n, n)."""
    table = sources.open_source(source, options, seed)
    if number < 4:
        return sources.whole_stream(table, scale)
    if len(frame := table.frame) == 2 and frame[0] == frame[1] and options.columns is None:
        require_width(source, frame[0], MAX_VARIANCE_WIDTH)
        rows, read = sources.whole_stream(table, scale)
        return sources.Stream(rows.reshape(-1, *frame), read)
    require_width(source, len(table.columns), MAX_VARIANCE_WIDTH)
    return sources.whole_stream(table, scale)


def losses_to_check(
    learner: Any, xs: np.ndarray, path: Path | None, share: bool
) -> np.ndarray | None:
    """The user's losses, the control's, or None for the learner's own."""
    if path is None:
        return None if share else without_share(learner, xs)
    values = open_table(path).whole().values
    if not share or min(values.shape) > 1:
        raise InputError(f"--losses {path} must be one column of losses, without --no-share")
    return values.ravel()
