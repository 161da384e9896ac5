"""Random tables in random mixtures of forms give the clean values, or a refusal with a remedy."""

import csv
import datetime
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oapca_jax.errors import InputError
from oapca_jax.io.readers import table as tables
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions

START = datetime.datetime(2023, 2, 20)
WIDE = str.maketrans("0123456789.-", "０１２３４５６７８９．－")


def dated(pattern, hours=24):
    return lambda t: (START + datetime.timedelta(hours=hours * t)).strftime(pattern)


LABELS = [
    ("date", dated("%Y-%m-%d")),
    ("Datum", dated("%d.%m.%Y")),
    ("when", dated("%d %b %Y")),
    ("", dated("%m/%d/%y %I:%M %p", 1)),
    ("stamp", dated("%Y-%m-%dT%H:%M:%S+02:00", 5)),
    ("trade_date", dated("%Y%m%d")),
    ("as of", dated("%Y%m%d", -24)),
    ("t (s)", lambda t: t / 20),
    ("x", lambda t: round(3 + t / 30, 3)),
    ("unix", lambda t: 1_700_000_000 + 60 * t + t % 3),
    ("id", lambda t: 7919 * (t + 3) % 1009),
    ("", lambda t: t),
    ("specimen", lambda t: f"s{t}"),
]
DRESSES = [
    lambda text: f"({text[1:]})" if text[0] == "-" else text,
    lambda text: f"-${text[1:]}" if text[0] == "-" else f"${text}",
    lambda text: f"{text} €",
    lambda text: f"{text} °C",
    lambda text: f"{text} m3/h",
    lambda text: f"{text}mbar",
    lambda text: text.translate(WIDE),
    lambda text: text.replace("-", "\u2212"),
]
PREAMBLES = [
    [["Plant report, week 8"], []],
    [["Logger", 7], ["Samples", 24, 24, 24], ["Step", 0.5, 0.5, 0.5], ["***End***"]],
    [[f"setting {name}", i] for i, name in enumerate("abcdefghijklmnopqrstuvwxyz" * 2)],
    [["# exported 2023-03-01"], ["# version 2"]],
]
FOOTERS = [[[], ["Source: plant archive", "unchecked"]], [["End of data"]], [["Rows", 24]]]


class RandomTable:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        rows, width = rng.choice([12, 30, 60, 230], p=[0.3, 0.4, 0.2, 0.1]), rng.integers(3, 7)
        noise = rng.normal(size=(rows, width))
        noise = noise.cumsum(axis=0) if self.maybe(0.4) else noise
        self.values = np.round(
            noise * rng.choice([1, 10, 900], width) + rng.choice([0, 80], width), 2
        )
        self.values += 0.0
        self.kind = self.pick(["csv"] * 6 + ["xlsx", "parquet"])
        self.delimiter = self.pick(",;\t|")
        self.is_comma = self.kind == "csv" and self.maybe(0.3)
        self.missing = ("-200",) if self.maybe(0.15) else ()
        self.values[self.values == -200] = 0
        self.values[:, 1:][rng.random((rows, width - 1)) < self.pick([0, 0.05])] = np.nan
        self.names = [f"v{i}" for i in range(width)]
        if self.maybe(0.3):
            self.names[1 + rng.integers(width - 1)] = self.pick(["time", "DAY", "Id (mA)", "T"])
        self.label = self.pick(LABELS) if self.maybe(0.7) else None

    def maybe(self, chance):
        return self.rng.random() < chance

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def text(self, value, grouping=""):
        if not isinstance(value, float):
            return str(value)
        text = format(value, f"{grouping}.2f" if round(value, 2) == value else "")
        return text.translate(str.maketrans(",.", ".,")) if self.is_comma else text

    def column(self, values):
        dress, grouping = self.pick(DRESSES) if self.maybe(0.2) else None, self.pick(["", ","])
        gaps = self.missing or ["", "NA", "#REF!", "#N/A", "n/a"]
        if self.kind != "csv" and not dress:
            gap = -200.0 if self.missing else None
            return [gap if np.isnan(value) else value for value in values.tolist()]
        gap = self.pick(["", "NA"] if dress else gaps)
        return [
            gap if np.isnan(v) else (dress or str)(self.text(v, grouping)) for v in values.tolist()
        ]

    def grid(self):
        rows = [list(row) for row in zip(*map(self.column, self.values.T), strict=True)]
        header = list(self.names)
        if self.label:
            header.insert(0, self.label[0])
            rows = [[self.label[1](t), *row] for t, row in enumerate(rows)]
        if self.kind == "parquet":
            return [header, *rows]
        if self.label and self.maybe(0.3):
            for word in self.pick([["Total"], ["Average", "Max"], ["Min", "Max", "Std Dev"]]):
                rows.append([word, *np.nanmax(self.values, axis=0).tolist()])
        rows += self.pick(FOOTERS) if self.maybe(0.25) else []
        if self.maybe(0.15):
            rows.insert(5, [])
        if self.maybe(0.1):
            numbers = self.pick([range(400, 420, 2), range(2015, 2025), [600101, 202, 300303] * 3])
            header[-len(self.names) :] = [n + 7 * i for i, n in enumerate(numbers)][
                : len(self.names)
            ]
        elif self.maybe(0.15) and not (self.label and self.label[0] == "id"):
            return rows
        elif self.maybe(0.2):
            units = self.pick([["m", "kg", "s"], ["-", 1, "%"], ["", "°C", "1/min"]]) * 3
            rows.insert(0, units[: len(header)])
        elif self.maybe(0.1):
            rows.insert(8, header)
        return [*(self.pick(PREAMBLES) if self.maybe(0.3) else []), header, *rows]

    def save(self, folder):
        path, grid = folder / f"t.{self.kind}", self.grid()
        if self.kind == "parquet":
            frame = pd.DataFrame(grid[1:], columns=grid[0])
            (frame.set_index("") if "" in frame else frame).to_parquet(path)
        elif self.kind == "xlsx":
            book, margin = openpyxl.Workbook(), [None] * self.pick([0, 0, 2])
            for row in grid:
                book.active.append(margin + row)
            book.save(path)
        else:
            text = io.StringIO()
            writer = csv.writer(
                text,
                delimiter=self.delimiter,
                lineterminator=self.pick(["\n", "\r\n"]),
                quoting=self.pick([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]),
            )
            blank, spares_header = [""] * self.pick([0, 0, 0, 1, 40]), self.maybe(0.5)
            for row in grid:
                is_spared = spares_header and self.names[0] in row
                writer.writerow([*map(self.text, row), *([] if is_spared else blank)])
            path.write_bytes(text.getvalue().encode(self.pick(["utf-8", "utf-8-sig", "utf-16"])))
        return path


def outcome(seed, folder):
    """None if the table was read, which must give its values, or else the refusal."""
    made = RandomTable(seed)
    try:
        found = open_table(made.save(folder), ReadOptions(missing=made.missing)).whole().values
    except InputError as error:
        return str(error)
    is_newest_first = made.label and made.label[0] == "as of"
    np.testing.assert_array_equal(found, made.values[:: -1 if is_newest_first else 1], f"{seed=}")
    return None


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 700), marks=pytest.mark.long)]
)
def test_a_table_gives_its_clean_values_or_a_refusal_that_names_an_option(
    seeds, tmp_path, monkeypatch
):
    monkeypatch.setattr(tables, "CHUNK_ROWS", 10)
    refusals = [message for seed in seeds if (message := outcome(seed, tmp_path))]
    assert [message for message in refusals if not re.search(" --[a-z]", message)] == []
    assert len(refusals) < 0.1 * len(seeds)
