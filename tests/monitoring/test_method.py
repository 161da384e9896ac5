from pathlib import Path

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.monitoring.ellipsoid import RIDGE, ellipsoid_of
from oapca_jax.sklearn import PCAMonitor
from tests.monitoring.plants import N, plant, shifted
from tests.reference import monitor as oracle
from tests.support import assert_close


def watched(rows, train=1000, **settings):
    return PCAMonitor(**settings).fit(rows[:train]).watch(rows[train:])


@pytest.mark.parametrize("walk", [0, 0.5])
def test_every_number_is_that_of_the_dense_definition(walk):
    rows, rng = plant(0, 600, factors=0.8), np.random.default_rng(0)
    rows[:, 1] += walk * rows[:, 1].std() * (rng.normal(size=600) + 0.3).cumsum()
    rows = shifted(shifted(rows, 400, 3, 80, 430), 500, 1, 80)
    rows[300:][rng.random((300, N)) < 0.1] = np.nan
    model = PCAMonitor(0.05, n_components=2).fit(rows[:300])
    found = model.watch(rows[300:])
    limit, score, t2, contributions = oracle.watch(rows[:300], rows[300:], 0.05, 2)
    assert model.limit_ == pytest.approx(limit)
    assert np.array_equal(found.alarm, score > limit)
    parts = np.column_stack([found.score, found.t2, found.spe, found.contributions])
    expected = np.column_stack([score, t2, score - t2, contributions])
    assert_close(parts / score[:, None], expected / score[:, None], 1e-6)


@pytest.mark.parametrize("count", [60, 400])
def test_a_wide_ellipsoid_is_that_of_probabilistic_pca(count):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(count, 3)) @ rng.normal(size=(3, 150)) + rng.normal(size=(count, 150))
    values, vectors = np.linalg.eigh(roots.T @ roots)
    values[:-3] = values[:-3].mean()
    dense, shape = vectors / (values + RIDGE) @ vectors.T, ellipsoid_of(roots, 3)
    assert_close(shape.pull(np.eye(150)), dense, 1e-8)
    assert_close(shape.diagonal, np.diag(dense), 1e-8)


@pytest.mark.parametrize(("factors", "noise"), [(0, 0), (0.9, 0), (0.9, 0.9)])
@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_stationary_rows_alarm_at_the_rate_asked_for(factors, noise, rate):
    plants = (plant(seed, 7000, N, factors, noise) for seed in range(4))
    found = np.mean([watched(rows, 2000, false_alarm_rate=rate).alarm for rows in plants])
    assert rate / 2 < found < 2 * rate


@pytest.mark.parametrize("column", range(N))
def test_a_fault_in_one_sensor_names_it_and_is_not_learned_away(column):
    found = watched(shifted(plant(column, 5000, factors=0.9), 1100, column, 3, 4800))
    assert found.alarm[110:3800].mean() > 0.99
    assert found.contributions[100:3800].sum(axis=0).argmax() == column
    assert found.alarm[3820:].mean() < 0.1


def test_slow_drift_is_followed_unless_frozen_and_a_fault_on_top_still_shows():
    rows = plant(0, 21_000)
    rows[1000:, 2] += np.linspace(0, 2, 20_000) * rows[:, 2].std()
    found = watched(shifted(rows, 20_000, 2, 2))
    assert found.alarm[:19_000].mean() < 0.03
    assert found.alarm[19_010:].all()
    assert watched(rows, frozen=True).alarm[-1000:].all()


def test_a_fault_that_parts_columns_which_wander_together_lasts():
    rows = plant(0, 5000)
    rows += np.linspace(0, 60, 5000)[:, None] * rows.std(axis=0)
    found = watched(shifted(rows, 2000, 4, 3))
    assert found.alarm[:1000].mean() < 0.05
    assert found.alarm[1010:].all()


@pytest.mark.parametrize("frozen", [False, True])
def test_accepting_ends_the_alarm_and_the_old_level_then_raises_one(frozen):
    rows = shifted(plant(0, 3000), 1000, 5, 20, 2500)
    model = PCAMonitor(frozen=frozen).fit(rows[:1000])
    assert model.watch(rows[1000:1500]).alarm.all()
    assert model.accept().watch(rows[1500:2500]).alarm.mean() < 0.05
    assert abs(model.mean_[5] - rows[1500:2500, 5].mean()) < 0.3 * model.scale_[5]
    assert model.watch(rows[2500:]).alarm.all()


def test_an_alarm_ends_soon_after_a_spike_of_any_size():
    rows = plant(0, 1200)
    rows[1100, 3] = 1e300
    found = watched(rows)
    assert (found.alarm[100], found.leading[100]) == (True, "x3")
    assert np.isfinite(found.contributions).all()
    assert found.alarm[120:].mean() < 0.1


def with_gaps(rows):
    rows[np.random.default_rng(0).random(rows.shape) < 0.1] = np.nan
    rows[1200:1600, 1] = rows[500] = rows[1700:1705] = np.nan


def with_a_constant(rows):
    rows[:, 1] = 0.1


def with_duplicates(rows):
    rows[:, 1] = rows[:, 2] = rows[:, 3]


def with_one_blip_in_a_flag(rows):
    rows[:, 1] = np.arange(len(rows)) == 450


def in_extreme_units(rows):
    rows *= 10.0 ** np.linspace(-200, 200, N)


@pytest.mark.parametrize(
    "spoil",
    [with_gaps, with_a_constant, with_duplicates, with_one_blip_in_a_flag, in_extreme_units],
)
def test_awkward_columns_neither_raise_alarms_nor_hide_a_fault(spoil):
    rows = shifted(plant(1, 3000, factors=0.5), 2800, 6, 3)
    spoil(rows)
    found = watched(rows)
    np.testing.assert_allclose(found.contributions.sum(axis=1), found.score, equal_nan=False)
    assert found.contributions.min() >= 0
    assert found.alarm[:1800].mean() < 0.03
    assert found.alarm[1810:].mean() > 0.95
    assert found.contributions[1800:].sum(axis=0).argmax() == 6


@pytest.mark.parametrize("value", [0, 1e-6, 7e8])
def test_a_constant_that_starts_to_move_is_named(value):
    rows = plant(0, 1200)
    rows[:, 4] = value
    rows[1100:, 4] = 1.5 * value or 1
    found = watched(rows)
    assert found.alarm[100:].all()
    assert set(found.leading[100:]) == {"x4"}


def test_rows_that_never_moved_alarm_only_when_they_do():
    rows = np.full((1100, N), 0.1)
    rows[1090:, 2] = 0.2
    assert np.flatnonzero(watched(rows).alarm).tolist() == [*range(90, 100)]


def test_more_columns_than_rows_take_a_state_linear_in_them():
    rows = shifted(plant(0, 700, 400), 600, 7, 10)
    found = watched(rows, 150)
    assert found.alarm[:450].mean() < 0.05
    assert found.alarm[450:].all()
    assert set(found.leading[450:]) == {"x7"}
    assert max(leaf.size for leaf in jax.tree.leaves(oa.Monitor().init(rows[:150]))) == 64 * 400


def test_vmap_watches_a_fleet_as_steps_watch_each_machine():
    fleet = np.stack([shifted(plant(seed, 340), 320, seed, 9) for seed in range(2)])
    fleet[0, 310, 2], fleet[1, 305, 0], monitor = np.nan, np.inf, oa.Monitor()
    _, found = jax.vmap(monitor.run)(jax.vmap(monitor.init)(fleet[:, :300]), fleet[:, 300:])
    assert found.alarm[1, 5]
    for lane, rows in enumerate(fleet):
        state = monitor.init(rows[:300])
        for t, row in enumerate(rows[300:]):
            state, one = monitor.step(state, row)
            assert one.score == pytest.approx(found.score[lane, t])


def test_float32_stays_float32():
    rows, monitor = shifted(plant(0, 340), 320, 1, 9), oa.Monitor()
    rows[310, 2] = np.nan
    short = rows.astype(np.float32)
    state, found = monitor.run(monitor.init(short[:300]), short[300:])
    assert {leaf.dtype.name for leaf in jax.tree.leaves((state, found))} == {"float32", "bool"}
    np.testing.assert_allclose(found.score, watched(rows, 300).score, rtol=1e-2)


@pytest.mark.long
def test_the_labelled_faults_are_found(data_folder):
    from experiments import monitoring

    if not Path(data_folder, "skab").exists():
        pytest.skip("needs skab, tep and smd in OAPCA_DATA (docs/results/monitor.md)")
    pump, chemical, servers = (
        monitoring.figures(monitoring.ours, list(read(Path(data_folder))))
        for read in (monitoring.skab, monitoring.tep, monitoring.smd)
    )
    assert (pump["f1"] >= 0.8, pump["false"] <= 0.135) == (True, True)
    assert (chemical["missed"] <= 0.21, chemical["false"] <= 0.02) == (True, True)
    assert (servers["precision"] >= 0.63, servers["false"] <= 0.05) == (True, True)


@pytest.mark.long
def test_a_log_with_fewer_decimals_is_judged_well(data_folder):
    from experiments import monitoring

    if not (runs := list(monitoring.arrays(Path(data_folder), "batadal"))):
        pytest.skip("needs batadal in OAPCA_DATA (docs/results/monitor.md)")
    found = monitoring.figures(monitoring.DETECTORS["`robust=True`"], runs)
    assert (found["precision"] >= 0.85, found["false"] < 0.05) == (True, True)
