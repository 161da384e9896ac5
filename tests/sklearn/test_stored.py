"""Stored estimators and tracker states go on. Those of version 2 stopped after 70 rows."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners import streaming
from oapca_jax.sklearn import OnlinePCA, online_pca
from tests.support import XS, assert_close, rows

FIXTURES = Path(__file__).parents[1] / "fixtures"
REPORTED = "components_", "mean_", "explained_variance_", "singular_values_", "noise_variance_"


def reported(model):
    return tuple(getattr(model, name) for name in REPORTED)


def test_an_estimator_of_version_1_reports_what_it_did_and_goes_on(monkeypatch):
    stored, restore = [], OnlinePCA.__setstate__

    def spy(model, state):
        stored.append(tuple(state[name] for name in REPORTED))
        restore(model, state)

    monkeypatch.setattr(OnlinePCA, "__setstate__", spy)
    model, scores = pickle.loads((FIXTURES / "v1/held.pickle").read_bytes())["estimators"][0]
    assert_close(reported(model), stored[0])
    assert_close(model.partial_fit(XS[10:]).transform(XS), scores)
    later = rows(1, 5000, 6)
    afresh = OnlinePCA(2).fit(XS).partial_fit(later)
    assert_close(reported(model.partial_fit(later)), reported(afresh), 1e-5)


@pytest.mark.parametrize("n", [6, 100])
def test_an_estimator_of_version_2_goes_on(n):
    model, xs = pickle.loads((FIXTURES / f"v2/OnlinePCA-{n}.pickle").read_bytes()), rows(0, 150, n)
    assert_close(reported(model.partial_fit(xs[70:])), reported(OnlinePCA(2).fit(xs)))


def test_an_earlier_estimator_gains_the_new_parameters():
    model = pickle.loads((FIXTURES / "v2/OnlinePCA-6.pickle").read_bytes())
    assert model.get_params() == OnlinePCA(2).get_params()
    with pytest.raises(oa.InputError, match="call fit"):
        model.set_params(robust=True).partial_fit(XS)


def test_a_tracker_of_version_2_goes_on():
    (tracker, state), xs = oa.load(FIXTURES / "v2/Tracker.npz"), rows(0, 150, 6)
    assert np.any(state.mean_rest)
    assert_close(streaming.feed(tracker, state, xs[70:])[0].axes, OnlinePCA(2).fit(xs).components_)


def test_a_newer_pickle_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(online_pca, "PICKLE_VERSION", 99)
        stored = pickle.dumps(OnlinePCA(2))
    with pytest.raises(oa.InputError, match="version 99, newer"):
        pickle.loads(stored)


def test_waiting_rows_are_copied_and_survive_a_pickle_and_a_refusal():
    xs, model, row = rows(0, 20, 6), OnlinePCA(2), np.empty((1, 6))
    for row[0] in xs:
        model.partial_fit(row)
    with pytest.raises(oa.InputError, match="infinity"):
        model.partial_fit(np.inf * abs(xs))
    with jax.enable_x64(False):
        model = pickle.loads(pickle.dumps(model))
    assert model.n_samples_seen_ == 20
    assert_close(reported(model), reported(OnlinePCA(2).fit(xs)), 0)


@pytest.mark.long
def test_a_new_memory_applies_from_the_next_row():
    xs = rows(0, 40, 6)
    waiting = OnlinePCA(2).fit(xs[:10]).partial_fit(xs[10:20]).set_params(memory=5)
    direct = OnlinePCA(2).fit(xs[:20]).set_params(memory=5)
    assert_close(reported(waiting.partial_fit(xs[20:])), reported(direct.partial_fit(xs[20:])), 0)
