import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import oapca_jax as oa
from oapca_jax.sklearn import PCAMonitor
from tests.monitoring.plants import N, plant, shifted
from tests.support import assert_close

ROWS = shifted(plant(0, 1000, factors=0.5), 700, 2, 5, 800)
ROWS[[20, 450, 750], [1, 1, 4]] = np.nan
NORMAL, LATER = ROWS[:400], ROWS[400:]


@pytest.fixture
def model():
    return PCAMonitor().fit(NORMAL)


def test_any_split_and_a_pickle_give_the_same_bits_without_compiling(model, caplog):
    whole, parts = PCAMonitor().fit(NORMAL).watch(LATER), []
    with jax.log_compiles():
        PCAMonitor().fit(NORMAL[:333]).watch(LATER[:77])
        for rows in np.split(LATER, [0, 1, 2, 51, 320, 321]):
            model = pickle.loads(pickle.dumps(model))
            parts.append(model.watch(rows))
    assert not caplog.records
    for name in "score", "alarm", "t2", "spe", "contributions":
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert np.array_equal(joined, getattr(whole, name))


def test_the_detector_methods_say_what_watch_would_and_change_nothing(model):
    before = pickle.dumps(model)
    said = model.predict(LATER), model.score_samples(LATER), model.decision_function(LATER)
    assert pickle.dumps(model) == before
    found = model.watch(LATER)
    assert_close(said, (1 - 2 * found.alarm, -found.score, model.limit_ - found.score), 0)


def test_it_is_float64_whatever_jax_says(model):
    with jax.enable_x64(False):
        found = PCAMonitor().fit(NORMAL).watch(LATER)
    assert np.array_equal(found.score, model.watch(LATER).score)


def test_names_carry_through_and_are_checked():
    frame = pd.DataFrame(ROWS, columns=list("abcdefgh"))
    model = PCAMonitor().fit(frame[:400])
    with pytest.raises(ValueError, match="same order"):
        model.watch(frame.iloc[400:, ::-1])
    found = model.watch(frame[400:])
    assert (list(found.columns), found.leading[320]) == (list(frame), "c")


def test_a_mask_is_a_gap_and_units_do_not_matter(model):
    scores = model.score_samples(LATER)
    masked = np.ma.array(np.nan_to_num(LATER), mask=np.isnan(LATER))
    assert np.array_equal(model.score_samples(masked), scores)
    scaled = make_pipeline(StandardScaler(), PCAMonitor()).fit(NORMAL)
    np.testing.assert_allclose(scaled.score_samples(LATER), scores, rtol=1e-5)


def test_too_few_rows_for_the_rate_are_told_and_the_fit_before_stays(model):
    with pytest.warns(UserWarning, match="at least 100 normal rows, got 60"):
        PCAMonitor().fit(NORMAL[:60])
    scores = model.score_samples(LATER)
    with pytest.raises(oa.InputError, match="at least 10,000 normal rows, got 400"):
        model.set_params(false_alarm_rate=1e-4).fit(NORMAL[:, :3])
    assert np.array_equal(model.score_samples(LATER), scores)


def test_a_column_with_no_normal_value_is_reported_and_not_judged():
    with pytest.warns(UserWarning, match="never judged.*x2"):
        model = PCAMonitor().fit(np.where(np.arange(N) == 2, np.nan, NORMAL))
    assert model.watch(LATER).alarm.mean() < 0.05


@pytest.mark.parametrize(
    "setting", [{"false_alarm_rate": 1}, {"n_components": 9}, {"memory": 0}, {"rank": 0}], ids=str
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(oa.InputError, match=next(iter(setting)).removeprefix("n_")):
        PCAMonitor(**setting).fit(NORMAL)


def test_a_pickle_of_version_1_goes_on_and_a_newer_one_is_refused(model):
    """It was fitted on NORMAL, and has watched 100 rows of LATER."""
    stored = pickle.loads(
        (Path(__file__).parents[1] / "fixtures/v2/PCAMonitor.pickle").read_bytes()
    )
    np.testing.assert_allclose(
        stored.watch(LATER[100:]).score, model.watch(LATER).score[100:], 1e-5
    )
    with pytest.raises(oa.InputError, match="upgrade"):
        PCAMonitor().__setstate__(model.__getstate__() | {"_version": 3})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:a false-alarm rate")
def test_scikit_learns_checks_pass():
    reason = "a row is judged with the rows before it"
    excused = {f"check_methods_{kind}_invariance": reason for kind in ("subset", "sample_order")}
    results = check_estimator(PCAMonitor(), expected_failed_checks=excused, on_skip=None)
    assert {one["check_name"] for one in results if one["status"] == "xfail"} <= {*excused}
    assert len(results) > 35
