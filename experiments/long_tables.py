"""CPU time and peak memory of `oapca track` on a long table, as its readings grow tenfold.

With `--reader`, the table is only read. With `--by-tag`, it has to be put in order first.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from experiments.common import ROOT, markdown

TAGS, BLOCK_ROWS = 20, 50_000
MEASURED = """
import sys, time
from experiments.memory import peak_megabytes
{work}
print(time.process_time(), peak_megabytes())
"""
TRACKING = """
from oapca_jax.cli.app import main
assert main(["track", sys.argv[1], "--out", sys.argv[2]]) == 0
"""
READING = """
from oapca_jax.io.readers.formats import open_table
for chunk in open_table(sys.argv[1]):
    pass
"""


def write(path: Path, readings: int, *, by_tag: bool) -> None:
    rows, rng = readings // TAGS, np.random.default_rng(0)
    names = pa.array([f"sensor.{i}" for i in range(TAGS)])
    schema = pa.schema({"time": pa.timestamp("s"), "tag": pa.string(), "value": pa.float64()})
    with csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_style="none")) as file:
        for first in range(0, readings, BLOCK_ROWS):
            lines = np.arange(first, min(first + BLOCK_ROWS, readings))
            row, tag = np.divmod(lines, rows)[::-1] if by_tag else np.divmod(lines, TAGS)
            values = np.round(np.sin(row / 50 + tag) + rng.normal(0, 0.1, len(lines)), 3)
            times = np.datetime64("2024-01-01", "s") + row
            file.write(pa.table([times, names.take(tag), values], schema=schema))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10**7)
    parser.add_argument("--reader", action="store_true")
    parser.add_argument("--by-tag", action="store_true")
    asked, lines = parser.parse_args(), []
    script = MEASURED.format(work=READING if asked.reader else TRACKING)
    for readings in (asked.readings // 10, asked.readings):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "long.csv"), readings, by_tag=asked.by_tag)
            command = [sys.executable, "-c", script, str(path), folder]
            seconds, peak = map(float, subprocess.check_output(command, cwd=ROOT).split()[-2:])
        lines.append([f"{readings:,}", f"{seconds:.1f}", f"{peak:.0f}"])
    print(markdown(["Readings", "CPU seconds", "Peak MB"], lines))


if __name__ == "__main__":
    main()
