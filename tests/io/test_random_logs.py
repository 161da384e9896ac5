"""Random logs in mixtures of the forms that recorders export, and cases with damaged bytes."""

import csv
import datetime
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oapca_jax.errors import InputError
from oapca_jax.io.readers import table as tables
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.series import spool

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
TAGS = ["flow", "level", "power", "temp", "valve"]
SERIAL_START, UNIX_START = datetime.datetime(1899, 12, 30), datetime.datetime(1970, 1, 1)


def spelled(*patterns):
    return lambda time: [time.strftime(pattern) for pattern in patterns]


CLOCKS = [
    (["time"], spelled("%Y-%m-%d %H:%M:%S")),
    (["last_changed"], spelled("%Y-%m-%dT%H:%M:%S.000Z")),
    (["_time"], spelled("%Y-%m-%dT%H:%M:%S.000000000+02:00")),
    (["Zeit"], spelled("%d.%m.%Y %H:%M:%S")),
    (["Timestamp"], spelled("%m/%d/%y %I:%M:%S %p")),
    (["Timestamp"], spelled("%d-%b-%y %H:%M:%S")),
    (["DateTime"], spelled("%d/%m/%Y %H.%M.%S")),
    (["stamp"], spelled("%Y%m%d_%H%M%S")),
    (["Date", "Time"], spelled("%d/%m/%Y", "%H.%M.%S")),
    (["Date", "Time"], spelled("%Y%m%d", "%H:%M:%S")),
    (["Year", "DOY", "HHMMSS"], spelled("%Y", "%j", "%H%M%S")),
    (["YY", "MM", "DD", "hh", "mm", "ss"], spelled("%Y", "%m", "%d", "%H", "%M", "%S")),
    (["timestamp"], lambda time: [round((time - SERIAL_START).total_seconds() / 86400, 7)]),
    (["t_stamp"], lambda time: [int((time - UNIX_START).total_seconds()) * 1000]),
]
# The names of the tag, the value and the quality, and how a good and a bad reading are marked.
HISTORIANS = [
    ("entity_id", "state", None, None, "unavailable"),
    ("Tag", "Value", None, None, "I/O Timeout"),
    ("Messstelle", "Messwert", None, None, ""),
    ("what", "x", None, None, "Bad Input"),
    ("TagName", "Value", "Quality", "Good", "Bad"),
    ("tagpath", "floatvalue", "dataintegrity", 192, 0),
    ("Name", "Value", "Good", "True", "False"),
    ("VarName", "VarValue", "Validity", 1, 0),
]
EXTRAS = [
    ("RECORD", lambda t: 4200 + t),
    ("BatchID", lambda t: 310 + t // 8),
    ("n", lambda t: 17 + t),
    ("Comment", lambda t: ""),
    ("Operator", lambda t: "checked" * (t == 3)),
    ("site", lambda t: "north"),
]


class RandomLog:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        rows = self.pick([24, 40, 40, 230])
        self.values = np.round(rng.normal([40, 60, 900, 20, 0], 5, (rows, 5)), 2)
        self.values[:, 4] = rng.integers(2, size=rows)
        self.values[:, :4][rng.random((rows, 4)) < self.pick([0, 0.05])] = np.nan
        self.kind = self.pick(["csv"] * 8 + ["parquet", "xlsx"])
        self.delimiter = self.pick(",;\t")
        self.has_commas = self.kind == "csv" and self.delimiter != "," and self.maybe(0.4)
        self.minutes = self.pick([1, 10, 60])
        start = datetime.datetime(self.pick([2023, 2024]), self.pick([1, 7, 12]), 31, 22)
        self.times = [start + datetime.timedelta(minutes=self.minutes * t) for t in range(rows)]
        self.every = f"{self.minutes}min" if self.maybe(0.35) else None
        self.clock_names, self.clock = self.pick(CLOCKS)
        self.switch = self.pick([(0, 1), ("OFF", "ON"), ("False", "True"), ("off", "on")])

    def maybe(self, chance):
        return self.rng.random() < chance

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def stamp(self, row, column):
        own = datetime.timedelta(seconds=(2 + 11 * column) * bool(self.every))
        return self.clock(self.times[row] + own)

    def cell(self, row, column):
        value = float(self.values[row, column])
        return self.switch[int(value)] if column == 4 else "" if np.isnan(value) else value

    def long(self):
        tag, value, quality, good, bad = self.pick(HISTORIANS)
        self.switch = (0, 1) if value == "x" else self.switch
        header, has_units = [*self.clock_names, tag, value], self.maybe(0.3)
        lines = []
        for row, column in np.ndindex(self.values.shape):
            cell = self.cell(row, column)
            marked = [cell, good] if cell != "" else [0.0, bad]
            lines.append([*self.stamp(row, column), TAGS[column]])
            lines[-1] += (marked if quality else [bad if cell == "" else cell]) + [
                ["l/min", "%", "W", "°C", ""][column]
            ] * has_units
        if self.maybe(0.4):
            lines.sort(key=lambda line: line[len(self.clock_names)], reverse=self.maybe(0.5))
        return [[*header, *[quality] * bool(quality), *["Unit"] * has_units]], lines

    def wide(self):
        extras = [extra for extra in EXTRAS if self.maybe(0.2)]
        groups = [[column] for column in range(5)] if self.every else [range(5)]
        lines = [
            [
                *self.stamp(row, group[0]),
                *(self.cell(row, i) if i in group else "" for i in range(5)),
            ]
            for row in range(len(self.values))
            for group in groups
        ]
        lines = [[*line, *(cell(t) for _, cell in extras)] for t, line in enumerate(lines)]
        header = [[*self.clock_names, *TAGS, *(name for name, _ in extras)]]
        if self.kind != "parquet" and self.maybe(0.4):
            left, right = [""] * len(self.clock_names), [""] * len(extras)
            below = [["l/min", "%", "W", "Deg C", "-"], ["Avg", "Smp", "Avg", "Avg", "Smp"]]
            below = self.pick([below, below[::-1], below[:1], [["Analog"] * 5, *below]])
            above = self.pick([[], [["TOA5", "Rig", "CR1000", 1001]], [[*left, *["Rig 5"] * 5]]])
            header = [*above, *header, *([*left, *row, *right] for row in below)]
        return header, lines

    def save(self, folder):
        header, lines = self.long() if self.maybe(0.5) else self.wide()
        order = self.pick(["as is"] * 3 + ["newest first", "late block", "shuffled"])
        if order == "late block":
            lines = lines[:7] + lines[15:] + lines[7:15]
        elif order == "shuffled" and "'n'" not in str(header):
            lines = [lines[i] for i in self.rng.permutation(len(lines))]
        lines = lines[::-1] if order == "newest first" else lines
        path = folder / f"log.{self.kind}"
        if self.kind == "parquet":
            frame = pd.DataFrame(lines, columns=header[0]).replace("", None).infer_objects()
            mixed = frame.select_dtypes("object", "str").columns
            frame.astype(dict.fromkeys(mixed, "string")).to_parquet(path)
        elif self.kind == "xlsx":
            book = openpyxl.Workbook()
            for line in header + lines:
                book.active.append(line)
            book.save(path)
        else:
            text = io.StringIO()
            csv.writer(text, delimiter=self.delimiter).writerows(
                [
                    str(c).replace(".", ",") if self.has_commas and type(c) is float else c
                    for c in line
                ]
                for line in header + lines
            )
            path.write_bytes(text.getvalue().encode(self.pick(["utf-8", "cp1252", "utf-16"])))
        return path


def outcome(seed, folder):
    """None if the log was read, which must give its clean columns, or else the refusal."""
    made = RandomLog(seed)
    try:
        table = open_table(made.save(folder), ReadOptions(every=made.every))
        found = table.whole().values
    except InputError as error:
        return f"{seed}: {error}"
    assert list(table.columns) == TAGS, f"{seed=}"
    np.testing.assert_array_equal(found, made.values, f"{seed=}")
    return None


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 300), marks=pytest.mark.long)])
def test_a_log_gives_its_clean_columns_in_order_of_time(seeds, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 64)
    monkeypatch.setattr(spool, "PILE_ROWS", 100)
    refusals = [message for seed in seeds if (message := outcome(seed, tmp_path))]
    assert [message for message in refusals if not re.search(" --[a-z]", message)] == []
    assert len(refusals) < 0.05 * len(seeds), refusals


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        at, length = rng.integers(len(content) + 1), int(rng.choice([1, 1, 3, 40]))
        other = rng.integers(len(content) + 1)
        content[at : at + length * rng.integers(2)] = [
            rng.bytes(length),
            bytes(rng.choice(list(b'0123456789,;:.-/"\n eE'), length).tolist()),
            content[other : other + length],
            b"",
        ][rng.integers(4)]
    return content[: rng.integers(len(content) + 1)] if rng.random() < 0.2 else content


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 20), marks=pytest.mark.long)])
def test_a_damaged_case_gives_a_table_or_a_refusal_of_our_own(seeds, tmp_path):
    files = [path for path in sorted(CASES.rglob("*.csv")) if "clean" not in path.name]
    read = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for case in [*files, *sorted(CASES.rglob("*.parquet"))]:
            (path := tmp_path / case.name).write_bytes(damaged(case.read_bytes(), rng))
            every = "1min" if "own" in case.name or rng.random() < 0.2 else None
            try:
                table = open_table(path, ReadOptions(every=every))
                whole = table.whole()
            except InputError as error:
                refusal = error
            else:
                assert whole.values.shape == (len(whole.labels), len(table.columns))
                assert {*map(len, whole.labels)} == {len(table.label_names)}
                read += 1
                continue
            # Only a library's complaint about its own format may be passed on as it is.
            is_ours = isinstance(refusal.__cause__, UnicodeError | csv.Error | None)
            assert is_ours or case.suffix == ".parquet", (seed, case.name)
            assert case.name in str(refusal)
    assert read > 5 * len(seeds)
