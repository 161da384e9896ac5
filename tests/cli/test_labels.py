"""A label is guarded in every CSV file, and in nothing else that a command gives."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.monitoring.plants import plant, shifted

NAMES = [*"abcdef", "=g", "b;=2+2"]


@pytest.mark.parametrize(
    "command",
    [
        "monitor --train 400",
        pytest.param("track --k 1", marks=pytest.mark.long),
        pytest.param("portfolio --input percent", marks=pytest.mark.long),
    ],
)
def test_no_file_holds_a_formula_and_the_json_no_guard(command, oapca):
    labels = pd.Index([f"=t;@{i}" for i in range(500)], name="label")
    values = shifted(plant(0, 500), 450, 7, 9, 480)
    pd.DataFrame(values / np.abs(values).max(), labels, NAMES).to_csv("in.csv")
    found = oapca.json(*command.split(), "in.csv", "--index", "label")
    assert not any(guard in json.dumps(found) for guard in ("'=", "'@"))
    if "episodes" in found:
        episode = max(found["episodes"], key=lambda one: one["alarms"])
        assert (episode["first"], episode["columns"][0]) == (labels[episode["start"]], NAMES[7])
    texts = [path.read_text() for path in Path("oapca-out").glob("*.csv")]
    assert any("b;'=2+2" in text for text in texts)
    for delimiter in ",;\t":
        rows = (row for text in texts for row in csv.reader(text.splitlines(), delimiter=delimiter))
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(("=", "@"))]
