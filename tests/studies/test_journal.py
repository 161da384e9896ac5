"""A study resumes, but only as the same study."""

from pathlib import Path

import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.studies.batches import BatchRunner

SCRIPT = """
import jax, numpy as np, oapca_jax as oa
LEVEL, OPTIONS = 0.5, {"power": 1}
class Mine(oa.Learner):
    eta: float = 1.0
    extras: dict[str, float] = None
    def problem(self):
        return oa.problems.Experts(3)
    def initial_state(self, n, dtype):
        return {"paid": np.zeros(n, dtype)}
    def update(self, state, x):
        loss = jax.nn.softmax(-self.eta * state["paid"]) @ x
        return {"paid": state["paid"] + self.extras["gain"] * x}, oa.Info(loss)
def stream(key, scale):
    seed = int(jax.random.key_data(key)[-1])
    return scale * np.random.default_rng(seed).uniform(size=(6, 4)) / (1 + 0 * (seed == 1))
def clipped(losses):
    return np.minimum(losses, 100)
def quantile(learner, xs, trace):
    return np.quantile(clipped(trace.loss), LEVEL) ** OPTIONS["power"]
def late(learner, xs, trace):
    return trace.loss[3:].sum()
def study(**options):
    learners = {"mine": Mine(1.0, {"gain": 1.0})}
    grid, conditions = {"mine": {"eta": [1, 2]}}, {"scale": [0.5, 1.0]}
    metrics = ["total_loss", "static_regret", quantile, late]
    return oa.study(learners, stream, grid, conditions, [0, 1, 2], metrics, batch_size=4, **options)
"""
EDITS = {
    "learner's code": ('state["paid"] + self', 'state["paid"] - self', "code"),
    "number in a dict": ('"gain": 1.0', '"gain": 2.0', "learner's numbers"),
    "traced metric": ("[3:]", "[4:]", "metric functions"),
    "metric's constant": ("0.5, {", "0.6, {", "metric functions"),
    "metric's helper, to no effect so far": ("100", "99", "metric functions"),
    "metric's mutable global": ('"power": 1', '"power": 2', "metric functions"),
    "metrics": ('"static_regret"', '"adaptive_regret"', "metrics"),
    "stream of a middle seed": ("0 * (seed", "1 * (seed", "stream function"),
    "condition": ("[0.5, 1.0]", "[0.5, 0.9]", "conditions"),
    "seeds": ("[0, 1, 2]", "[0, 3, 2]", "seeds"),
    "grid": ("[1, 2]}", "[1, 3]}", "grid"),
}


def study(script=SCRIPT, **options):
    exec(script, names := {"__name__": "script"})
    return names["study"](**options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("journal")
    return folder, study(checkpoint=folder)


@pytest.mark.parametrize("edit", EDITS)
def test_any_edit_is_refused(edit, stored):
    old, new, cause = EDITS[edit]
    assert SCRIPT.count(old) == 1
    with pytest.raises(oa.InputError, match=f"differs in its {cause}"):
        study(SCRIPT.replace(old, new), checkpoint=stored[0])


def test_the_same_study_runs_only_what_is_missing_and_two_checks(stored, monkeypatch):
    min(stored[0].glob("*/batch-*.npz")).unlink()
    counts, call = [], BatchRunner.__call__
    monkeypatch.setattr(BatchRunner, "__call__", lambda r, c: counts.append(len(c)) or call(r, c))
    again = study("# A comment\n" + SCRIPT.replace("losses", "paid"), checkpoint=stored[0])
    assert counts == [2, 4]
    assert again.to_pandas().equals(stored[1].to_pandas())


def test_a_result_survives_saving_and_one_of_version_1_opens(stored, tmp_path):
    result = stored[1]
    result.save(tmp_path / "study")
    for path in (tmp_path / "study", Path(__file__).parents[1] / "fixtures" / "v2" / "study.npz"):
        loaded = oa.StudyResult.load(path)
        pd.testing.assert_frame_equal(loaded.to_pandas(), result.to_pandas(), rtol=1e-9)
        tables = [one.summary("late") for one in (loaded, result)]
        # The old file did not keep what was skipped.
        assert tables[0].skipped.isna().all() == (path.suffix == ".npz")
        pd.testing.assert_frame_equal(*(t.drop(columns="skipped") for t in tables), rtol=1e-9)
        assert loaded.settings["mine"]["learner"]["type"] == "Mine"
    with pytest.raises(oa.InputError, match="holds a study result"):
        oa.SweepResult.load(tmp_path / "study")
