"""`oapca sample`."""

from pathlib import Path

from oapca_jax.cli.options import Output
from oapca_jax.errors import InputError


def sample(*, out: Path = Path(), json: bool = False) -> None:
    """Write two made-up tables to try the other commands on: sensors.csv and prices.csv.

    Args:
        out: The folder to write them in. A file of yours with either name is never replaced.
        json: Print one JSON object instead of a description.
    """
    from oapca_jax.apps import sample as made_up
    from oapca_jax.cli.report import Report
    from oapca_jax.io.writers import csv_bytes

    tables = {"sensors.csv": made_up.machine_log(), "prices.csv": made_up.prices()}
    report = Report(Output(out, json), None, *tables)
    for name, rows in tables.items():
        path = report.path(name)
        if path.exists() and not (path.is_file() and path.read_bytes() == csv_bytes(rows)):
            raise InputError(f"{path} exists and is not the sample: choose another --out")
    for name, (header, *rows) in tables.items():
        report.table(name, header, rows)
    report.finish(
        {"fault_row": made_up.FAULT_ROW, "faulty_column": made_up.FAULTY},
        f"sensors.csv: {made_up.ROUNDS:,} minutes of a pump's {len(made_up.SENSORS)} sensors. "
        f"The first {made_up.FAULT_ROW - 1} rows are normal, and then one sensor goes wrong.",
        f"prices.csv: {made_up.DAYS} daily prices of {len(made_up.SHARES)} shares.",
    )
