"""`oapca sample` writes what it says, and spares the user's files."""

from pathlib import Path

import numpy as np
import pandas as pd


def test_the_fault_is_where_it_is_said_to_be_and_within_the_usual_range(oapca):
    said = oapca.json("sample")
    log = pd.read_csv("sensors.csv", index_col="time").dropna()
    is_faulty = log.index >= pd.read_csv("sensors.csv").time[said["fault_row"] - 1]
    precision = np.linalg.inv(log[~is_faulty].cov())
    surprise = (log - log[~is_faulty].mean()) @ precision / np.sqrt(np.diag(precision))
    shifts = surprise[is_faulty].mean().abs()
    assert log.columns[shifts.argmax()] == said["faulty_column"]
    assert shifts.max() > 3
    column = log[said["faulty_column"]]
    assert column[is_faulty].between(*column[~is_faulty].agg(["min", "max"])).mean() > 0.9


def test_it_can_be_repeated_but_replaces_no_other_file(oapca):
    assert oapca("sample").out == oapca("sample").out
    Path("sensors.csv").unlink()
    Path("prices.csv").write_text("mine")
    assert "prices.csv exists" in oapca.error("sample")
    assert Path("prices.csv").read_text() == "mine"
    assert not Path("sensors.csv").exists()
    assert oapca.json("sample", "--out", "new")["files"] == ["new/sensors.csv", "new/prices.csv"]
