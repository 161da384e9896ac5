"""Each table in tests/fixtures/cases gives what its expected.json says."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oapca_jax.cli import app
from oapca_jax.cli.report import Report
from tests.support import assert_close

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
RESULTS = {
    "track": ("rows", "features", "loss", "filled", "skipped"),
    "portfolio": ("rows", "assets", "volatility", "turnover", "periods"),
}


def next_weights():
    return np.loadtxt("oapca-out/next_weights.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_what_its_clean_twin_does(name, oapca, capsys, monkeypatch):
    monkeypatch.setattr(Report, "figure", lambda *_: None)
    case = EXPECTED[name]
    status = app.main([case["command"], str(CASES / name), *case.get("flags", ()), "--json"])
    printed = capsys.readouterr()
    if "may_refuse" in case and (status or "twin" not in case):
        assert status == 2
        assert case["may_refuse"] in printed.err.replace(str(CASES / name), "")
        return
    assert status == 0, printed.err
    found, weights = json.loads(printed.out), case["command"] == "portfolio" and next_weights()
    twin = oapca.json(case["command"], CASES / case["twin"], *case.get("twin_flags", ()))
    if case.get("compare") == "next_weights":
        assert_close(weights, next_weights(), 0.1)
    else:
        for key in RESULTS[case["command"]]:
            assert found[key] == pytest.approx(twin[key], rel=1e-9)


LOGS = json.loads((CASES / "logs" / "expected.json").read_text())
MONITOR = ("monitor", "--train", "20", "--false-alarm-rate", "0.1")


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize(
    "command", [("track",), pytest.param(MONITOR, marks=pytest.mark.long)], ids=lambda one: one[0]
)
def test_a_log_gives_what_its_clean_twin_does(name, command, oapca, monkeypatch):
    monkeypatch.setattr(Report, "figure", lambda *_: None)
    case, path = LOGS[name], CASES / "logs" / name
    if case.get("may_refuse") == "unit":
        assert "in one unit" in oapca.error(*command, path)
        return
    found = oapca.json(*command, path, *case.get("flags", ()), "--out", "found")
    twin = oapca.json(*command, CASES / "logs" / case["twin"], "--out", "twin")
    for key in RESULTS.get(command[0], ("rows", "alarms", "limit")):
        assert found[key] == twin[key]
    if command == ("track",):
        ours, theirs = (pd.read_csv(f"{out}/components.csv") for out in ("found", "twin"))
        assert all(short in long for short, long in zip(theirs, ours, strict=True))
        assert ours.to_numpy().tolist() == theirs.to_numpy().tolist()


@pytest.mark.long
@pytest.mark.parametrize("command", [("track",), MONITOR], ids=lambda one: one[0])
@pytest.mark.parametrize("name", ["long-with-quality.csv", "own-instants-long.csv"])
def test_a_long_table_that_grows_between_runs_is_scored_as_if_whole(
    name, command, oapca, monkeypatch
):
    monkeypatch.setattr(Report, "figure", lambda *_: None)
    text, flags = (CASES / "logs" / name).read_text(), LOGS[name].get("flags", ())
    oapca(*command, CASES / "logs" / name, *flags, "--out", "whole")
    for size in [*range(len(text) * 3 // 4, len(text), 113), len(text)]:
        Path("log.csv").write_text(text[:size])
        oapca(*command, "log.csv", *flags, "--checkpoint", "saved.npz", "--out", "grown")
    assert Path("grown/scores.csv").read_text() == Path("whole/scores.csv").read_text()
