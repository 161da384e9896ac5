"""A study resumes, but only as the same study."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.studies.batches import BatchRunner
from tests.own_learners import Hedge
from tests.support import rows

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


def restamp(folder, factor=1.0, shift=0.0, of="total_loss", **meta):
    """Make a journal look like one of another release, which gave other numbers."""
    for path in folder.glob("batch-*.npz"):
        stored, arrays = read_archive(path, "sweep batch")
        arrays[of] = (arrays[of] * factor + shift).astype(arrays[of].dtype)
        write_archive(path, "sweep batch", stored | (meta or {"toolchain": "older"}), arrays)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e6])
def test_after_an_upgrade_a_changed_loss_is_refused_at_any_scale_but_not_rounding(
    scale, dtype, tmp_path
):
    def sweep():
        xs = (scale * abs(rows(0, 8, 4))).astype(dtype)
        return oa.sweep(oa.SimplexVariance(1.0, 0.1), xs, {"eta": [1, 2]}, checkpoint=tmp_path)

    first, eps = sweep().total_loss, np.finfo(dtype).eps
    restamp(tmp_path, 1 + 20 * eps)
    restamp(tmp_path, shift=5 * eps, of="discarded")
    np.testing.assert_allclose(sweep().total_loss, first, 30 * eps)
    restamp(tmp_path, 1.002)
    with pytest.raises(oa.InputError, match="differs in its code"):
        sweep()


@pytest.mark.parametrize("is_generated", [False, True])
def test_after_an_upgrade_data_may_change_in_its_last_bits_only(is_generated, tmp_path):
    def sweep(factor, **options):
        def stream(key):
            return factor * jax.random.uniform(key, (8, 4))

        given = {"xs": stream, "seeds": 3} if is_generated else {"xs": stream(jax.random.key(0))}
        return oa.sweep(Hedge(1.0), **given, **options).total_loss

    sweep(1.0, checkpoint=tmp_path)
    with pytest.raises(oa.InputError, match="differs in its data"):
        sweep(1 - 1e-12, checkpoint=tmp_path)
    restamp(tmp_path)
    np.testing.assert_array_equal(sweep(1 - 1e-12, checkpoint=tmp_path), sweep(1 - 1e-12))
    with pytest.raises(oa.InputError, match="differs in its data"):
        sweep(0.999, checkpoint=tmp_path)


def test_a_loss_that_is_only_rounding_may_change(tmp_path):
    xs = np.outer(np.ones(8), [0, 1, 1, 1])
    call = {"learner": Hedge(1.0), "xs": xs, "metrics": "static_regret", "checkpoint": tmp_path}
    oa.sweep(**call)
    restamp(tmp_path, shift=1e-15, of="static_regret")
    assert oa.sweep(**call).total_loss > 0


def test_a_patched_built_in_learner_is_refused(tmp_path, monkeypatch):
    call = {"learner": oa.SimplexVariance(1.0, 0.1), "xs": np.eye(4), "checkpoint": tmp_path}
    oa.sweep(**call)
    monkeypatch.setattr(oa.SimplexVariance, "update", lambda _, state, x: (state, oa.Info(x[0])))
    with pytest.raises(oa.InputError, match="differs in its code"):
        oa.sweep(**call)


CALLBACK = """
import jax, numpy as np, oapca_jax as oa
from tests.own_learners import Hedge
LIMIT, GAINS = 99, {7: 1}
def on_host(eta):
    return np.float64(min(eta, LIMIT) * GAINS.get(int(eta), 1))
class Mine(Hedge):
    def update(self, state, x):
        like = jax.ShapeDtypeStruct((), float)
        return state, oa.Info(jax.pure_callback(on_host, like, self.eta, vmap_method="sequential"))
def study(**options):
    return oa.sweep(Mine(), np.ones((2, 4)), {"eta": [1, 7, 100, 3]}, batch_size=2, **options)
"""


@pytest.mark.parametrize("edit", [("= 99", "= 98"), ("7: 1", "7: 2"), ("min(", "max(")])
def test_an_edit_behind_a_callback_is_refused_though_it_changes_one_run(edit, tmp_path):
    first = study(CALLBACK, checkpoint=tmp_path).total_loss
    assert study(CALLBACK, checkpoint=tmp_path).total_loss.tolist() == first.tolist()
    with pytest.raises(oa.InputError, match="differs in its code"):
        study(CALLBACK.replace(*edit), checkpoint=tmp_path)


@pytest.mark.long
def test_files_move_between_the_native_round_and_that_in_jax(tmp_path, monkeypatch):
    class Wrapping(oa.Tracker):
        pass

    learner, xs = Wrapping(oa.AdaptivePCA(1, 1.0, 0.01)), rows(0, 12, 4)
    found = []
    for native in ("1", "0"):
        monkeypatch.setenv("OAPCA_NATIVE", native)
        jax.clear_caches()
        if not found:
            oa.save(tmp_path / "state", learner, learner.init(xs[0]))
        assert oa.load(tmp_path / "state")[0] == learner
        found.append(oa.sweep(learner, xs, checkpoint=tmp_path / "journal").total_loss)
    jax.clear_caches()
    assert found[0] == found[1]
