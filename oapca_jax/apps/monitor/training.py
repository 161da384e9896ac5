"""The normal rows of a monitored log."""

import warnings

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import Table, listed
from oapca_jax.learners.monitoring.monitor import Monitor, MonitorState
from oapca_jax.learners.monitoring.remarks import Remarks


def learn(monitor: Monitor, rows: np.ndarray, table: Table, remarks: Remarks) -> MonitorState:
    """The first state. What is odd about the rows goes into the table's notes and warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        state, found = monitor.init_and_survey(rows)
    table.warnings += [str(warning.message) for warning in caught] + remarks.on_normal_rows(found)
    table.notes += remarks.on_kinds(found) if monitor.robust else []
    known = np.where(np.isfinite(rows), rows, np.nan)
    spans = np.fmax.reduce(known) - np.fmin.reduce(known)
    for is_odd, remark in [
        (np.isnan(spans), "no value in the normal rows, so never judged"),
        (spans == 0, "constant in the normal rows. Leave out any label with --columns"),
    ]:
        if names := [table.columns[i] for i in np.flatnonzero(is_odd).tolist()]:
            table.warnings.append(f"{listed(names)}: {remark}")
    return state


def normal_rows(normal: Table, table: Table) -> np.ndarray:
    """The rows of `normal`, with their columns in the order of `table`."""
    rows = normal.whole().values
    table.notes.append(f"{len(rows):,} normal rows from {normal.source}")
    table.warnings += [f"{normal.source}: {warning}" for warning in normal.warnings]
    if list(normal.columns) == list(table.columns):
        return rows
    places = {name: i for i, name in enumerate(normal.columns)}
    if lacking := [name for name in table.columns if name not in places]:
        raise InputError(
            f"{normal.source} lacks {listed(lacking)} of {table.source}: pass --columns or --index"
        )
    if len(places) < len(normal.columns):
        raise InputError(
            f"{normal.source} repeats a column's name, so it must be in the same order"
        )
    return rows[:, [places[name] for name in table.columns]]
