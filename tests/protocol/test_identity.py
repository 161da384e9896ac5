"""Stored files know which code made them."""

import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.studies import journal
from tests.own_learners import Averaging
from tests.support import assert_close, rows

XS = abs(rows(0, 8, 4))
CELL = """
import jax, jax.numpy as jnp, numpy as np, oapca_jax as oa
TABLE = np.ones(3000)
@jax.jit
def gain(x):
    return x * jnp.asarray(TABLE, x.dtype).mean()
class Mine(oa.Learner):
    eta: float = 1.0
    spare: float = 2.0
    def problem(self):
        return oa.problems.Experts(3)
    def initial_state(self, n, dtype):
        return jnp.zeros(n, dtype)
    def update(self, state, x):
        return state + gain(x), oa.Info(jax.nn.softmax(-self.eta * state) @ x)
"""
EDITS = {
    "update": ("state + gain", "state / 2 + gain"),
    "field": ("self.eta", "self.spare"),
    "start": ("jnp.zeros(n, dtype)", "jnp.arange(n, dtype=dtype)"),
    "helper": ("x * jnp", "x * x * jnp"),
    "constant": ("np.ones(3000)", "np.ones(3000); TABLE[1500] = 9"),
}


def define(cell=CELL, module="notebook"):
    names = {"__name__": module}
    exec(cell, names)
    return names["Mine"]()


def store(learner, folder):
    oa.save(folder / "c", learner, learner.init(XS[0]))
    return oa.sweep(learner, XS, {"eta": [1, 2]}, checkpoint=folder / "journal")


def resume(learner, folder):
    return oa.sweep(learner, XS, {"eta": [1, 2]}, checkpoint=folder / "journal")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    return folder, store(define(), folder)


@pytest.mark.parametrize("edit", EDITS)
def test_edited_code_is_refused_by_a_journal_and_warned_of_by_load(edit, stored):
    edited = define(CELL.replace(*EDITS[edit]))
    with pytest.raises(oa.InputError, match="differs in its code"):
        resume(edited, stored[0])
    with pytest.warns(UserWarning, match="other code than the Mine"):
        assert oa.load(stored[0] / "c")[0] == edited


def test_the_same_code_defined_again_is_accepted(stored):
    again = define("\n# A comment\n" + CELL.replace("state", "past").replace("l_past", "l_state"))
    assert_close(resume(again, stored[0]).total_loss, stored[1].total_loss, 0)
    assert oa.load(stored[0] / "c")[0] == again


def test_after_an_upgrade_a_journal_is_judged_by_its_results(stored, monkeypatch):
    monkeypatch.setattr(journal, "toolchain", lambda: "another")
    renamed = define(CELL.replace("gain", "boost"))
    assert_close(resume(renamed, stored[0]).total_loss, stored[1].total_loss, 0)
    with pytest.raises(oa.InputError, match="differs in its code"):
        resume(define(CELL.replace(*EDITS["update"])), stored[0])


def test_classes_of_one_name_stay_apart(tmp_path):
    learners = {name: define(module=name) for name in ("first", "second")}
    learners["shadow"] = define(CELL.replace("Mine", "Oja") + "Mine = Oja", "shadow")
    for name, learner in learners.items():
        oa.save(tmp_path / name, learner, learner.init(XS[0]))
    assert {name: oa.load(tmp_path / name)[0] for name in learners} == learners
    store(learners["first"], tmp_path)
    with pytest.raises(oa.InputError, match="differs in its learner"):
        resume(learners["second"], tmp_path)


def test_a_class_that_is_not_defined_is_named_and_not_imported(tmp_path, monkeypatch):
    learner = define(module="gone")
    oa.save(tmp_path / "c", learner, learner.init(XS[0]))
    define(module="other")
    monkeypatch.delitem(sys.modules[oa.Learner.__module__].DEFINED, ("gone", "Mine"))
    with pytest.raises(oa.InputError, match=r"gone\.Mine, which is not a known learner"):
        oa.load(tmp_path / "c")


def test_a_state_from_vmap_is_stored_whole(tmp_path):
    states = jax.vmap(lambda xs: oa.run(Averaging(2), xs)[0])(np.stack([XS, XS / 2, XS / 3]))
    oa.save(tmp_path / "c", Averaging(2), states)
    assert_close(oa.load(tmp_path / "c")[1], states, 0)


@pytest.mark.filterwarnings("ignore:.*another JAX or oapca_jax")
def test_a_checkpoint_of_version_2_opens():
    learner, state = oa.load(Path(__file__).parents[1] / "fixtures" / "v2" / "Averaging.npz")
    assert learner == Averaging(2, 3.0)
    assert_close(state, oa.run(learner, XS)[0])


def test_load_warns_of_an_edit_behind_a_callback(tmp_path):
    cell = CELL.replace("gain(x),", "jax.pure_callback(host, x, x),") + "def host(x): return x / 2"
    learner = define(cell)
    oa.save(tmp_path / "c", learner, learner.init(XS[0]))
    again = define(cell)
    assert oa.load(tmp_path / "c")[0] == again
    define(cell.replace("x / 2", "x / 3"))
    with pytest.warns(UserWarning, match="other code than the Mine"):
        oa.load(tmp_path / "c")
