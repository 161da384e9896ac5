"""`oapca sweep` on any learner."""

import dataclasses
import shutil
from pathlib import Path

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.apps.sweep.grids import choose
from oapca_jax.cli.hosts import Hosts
from oapca_jax.learners.catalogue import BUILT_IN
from tests.reference import paper, regret
from tests.support import assert_close, losses, rows

XS = rows(0, 12, 4)
NEEDED = {"Oja": ["optimizer=sgd:0.1"], "PerturbedLeader": ["sigma=1"]}


@pytest.fixture(autouse=True)
def _stream(oapca):
    np.save("x.npy", XS)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_learner_and_field_can_be_named(name):
    learner = choose(name, NEEDED.get(name, ())).learner
    assert type(learner) is BUILT_IN[name]
    for field in dataclasses.fields(learner):
        if isinstance(value := vars(learner)[field.name], int | float | None):
            others = [word for word in NEEDED.get(name, ()) if not word.startswith(field.name)]
            assert choose(name, [*others, f"{field.name}={value}"]).grid[field.name] == [value]


def test_words_become_values():
    words = ["learner=adaptive-pca", "learner.rank=3:12:3,none", "center=true,false"]
    choice = choose("tracker", words, 1, {"eta": ["1", "2:8:3"], "alpha": ["0"]})
    inner = {"learner.eta": [1, 2, 4, 8], "learner.alpha": [0], "learner.rank": [3, 6, 12, None]}
    assert choice.grid == inner | {"center": [True, False]}
    assert choice.learner.k == 1


@pytest.mark.long
def test_the_best_regret_for_each_k_and_settings_that_ran(oapca):
    words = "sweep x.npy --set k=1,2 --eta 1,9 --alpha 0.1 --metrics static_regret"
    found = oapca.json(*words.split())["best_for_each_k"]
    for k, best in zip((1, 2), found, strict=True):
        regrets = {e: paper.pca(XS, k, e, 0.1).sum() - regret.best_pca(XS, k) for e in (1, 9)}
        eta = min(regrets, key=regrets.get)
        assert best.pop("static_regret") == pytest.approx(regrets[eta])
        assert best == ({"k": k, "eta": eta, "alpha": 0.1})
    settings = oa.SweepResult.load("oapca-out/sweep.npz").settings["learner"]
    assert (settings["k"], settings["eta"], settings["alpha"]) == ([1, 2], [1, 9], 0.1)


@pytest.mark.long
def test_an_optimiser_inside_a_tracker(oapca):
    words = "sweep x.npy --learner Tracker --set learner=Oja --set learner.optimizer=adam:0.1"
    assert "Best: learner.optimizer = adam:0.1, loss" in oapca(*words.split()).out
    total = losses(oa.Tracker(oa.Oja(2, optax.adam(0.1))), XS).sum()
    assert_close(pd.read_csv("oapca-out/sweep.csv").total_loss[0], total)


def test_a_journal_of_the_released_command_resumes(oapca):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v1" / "command-journal", "journal")
    np.save("x.npy", xs := np.tile(np.eye(4), (3, 1)))
    found = oapca.json(
        *["sweep", "x.npy", "--eta", "2,3", "--alpha", "0.1", "--checkpoint", "journal"]
    )
    assert_close(found["best"]["loss"], min(paper.pca(xs, 2, eta, 0.1).sum() for eta in (2, 3)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--learner Nobody", "not a built-in learner"),
        ("--learner Oja", "add --set optimizer="),
        ("--learner Oja --set optimizer=newton:1", "NAME:RATE"),
        ("--learner SphereVariance --k 2", "no field 'k'"),
        ("--learner Tracker --set center=3", "true or false"),
        ("--set eta", "FIELD=VALUES"),
        ("--set eta=1 --eta 2", "keep one"),
        ("--set k=1.5", "k must be a whole number"),
        ("--metrics subspace_distance", "needs the true subspace"),
        ("--coordinator 127.0.0.1 --processes 2 --process-id 0", "HOST:PORT"),
    ],
)
def test_bad_input_is_named(oapca, words, message):
    assert message in oapca.error("sweep", "x.npy", *words.split())


@pytest.mark.parametrize("variable", ["", "127.0.0.2:7"])
def test_the_coordinator_listens_where_the_variable_says_or_else_at_its_name(variable, monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: calls.append(options))
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", variable)
    Hosts(False, "127.0.0.1:7", 2, 0).join()
    assert calls == [{"coordinator_bind_address": variable or "127.0.0.1:7"}]
