"""Logs that nobody has cleaned, on synthetic plants."""

import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import oapca_jax as oa
from oapca_jax.sklearn import PCAMonitor
from tests.monitoring.plants import N, plant, shifted
from tests.support import assert_close

TRAIN, FAULT, ROWS = 1000, 2700, 3000
NOISE = np.random.default_rng(0).normal(size=ROWS)


def faulty(seed=0):
    rows = plant(seed, ROWS, factors=0.5)
    return shifted(rows / rows.std(axis=0), FAULT, 6, 3)


def watched(rows, robust=True, **settings):
    """What was found in the later rows, and what was said."""
    frame = pd.DataFrame(rows, columns=[*"abcdefgh"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = PCAMonitor(robust=robust, **settings).fit(frame[:TRAIN]).watch(frame[TRAIN:])
    return found, " ".join(str(warning.message) for warning in caught)


def rates(found):
    """Of false alarms, and of the fault's rows found."""
    return found.alarm[: FAULT - TRAIN].mean(), found.alarm[FAULT - TRAIN :].mean()


def put(where, values):
    def spoil(rows):
        rows[where] = values(rows[where]) if callable(values) else values

    return spoil


def ramped_shutdown(rows):
    running = np.interp(np.arange(ROWS), [300, 310, 400, 410], [1, 0, 0, 1])
    rows[:, :7] = rows[:, :7] * running[:, None] + 0.01 * NOISE[:, None] * (running[:, None] < 1)


def rounded(decimals):
    def spoil(rows):
        rows[:, 1] *= 10.0**-decimals / 2
        rows[TRAIN:] = rows[TRAIN:].round(decimals if decimals else 0)

    return spoil


COUNT = np.cumsum(5 + 0.5 * NOISE)
SPOILS = {
    "shutdown": (put(np.s_[300:400], 0), "shutdown"),
    "shutdown of most rows": (put(np.s_[100:700], 0), "shutdown"),
    "shutdown with ramps": (ramped_shutdown, "shutdown"),
    "sentinels": (put(np.s_[100:900:200, 6], -9999), '"g": wild'),
    "many sentinels": (put(np.s_[:TRAIN:8, 6], 32767), '"g": wild'),
    "counter": (put(np.s_[:, 1], COUNT % 7000), '"b": a counter'),
    "daily counter": (put(np.s_[:, 1], COUNT - np.repeat(COUNT[::24], 24)), '"b": a counter'),
    "slow counter": (put(np.s_[:, 1], np.cumsum(NOISE > 0.3) % 512), '"b": a counter'),
    "clock": (put(np.s_[:, 1], 0.1 * np.arange(ROWS) % 150), '"b": a counter'),
    "countdown": (put(np.s_[:, 1], 7000 - COUNT % 7000), '"b": a counter'),
    "wind": (put(np.s_[:, 1], (340 + 8 * NOISE) % 360), '"b": an angle'),
    "radians": (put(np.s_[:, 1], np.angle(np.exp(3j + 0.06j * NOISE))), '"b": an angle'),
    "shaft": (put(np.s_[:, 1], np.cumsum(1 + NOISE) % 360), '"b": an angle'),
    "decimals": (rounded(2), '"b": fewer decimals'),
    "whole numbers": (put(np.s_[TRAIN:], np.round), "fewer decimals"),
    "decimals from midway": (put(np.s_[1500:], np.round), "fewer decimals"),
    "stuck": (put(np.s_[1500:, 1], np.mean), '"b": stuck or missing'),
    "missing": (put(np.s_[1500:, 1], np.nan), '"b": stuck or missing'),
}


@pytest.mark.parametrize("name", SPOILS)
def test_the_fault_is_found_without_false_alarms_and_the_default_warns(name):
    (spoil, words), rows = SPOILS[name], faulty()
    spoil(rows)
    found, said = watched(rows)
    false, hit = rates(found)
    assert (false <= 0.05, hit >= 0.9) == (True, True), (false, hit)
    assert found.contributions[FAULT - TRAIN :].sum(axis=0).argmax() == 6
    np.testing.assert_allclose(found.contributions.sum(axis=1), found.t2 + found.spe)
    assert ("left out" in said) == ("shutdown" in words or "wild" in words)
    assert found.dead.any() == ("stuck" in words)
    said = watched(rows, robust=False)[1]
    assert (words in said, "robust=True" in said) == (True, True)


def test_a_clean_plant_draws_no_remark_and_the_same_alarms():
    (found, said), (plain, plainly) = watched(faulty()), watched(faulty(), robust=False)
    assert (said, plainly) == ("", "")
    assert np.array_equal(found.alarm, plain.alarm)


def test_a_robust_score_is_the_geometric_mean_of_its_three_parts():
    rows, monitor = faulty(), oa.Monitor(frozen=True, robust=True)
    state, plain = monitor.init(rows[:TRAIN]), watched(rows, robust=False, frozen=True)[0]
    modes, standard = state.modes, (rows - rows[:TRAIN].mean(axis=0)) / rows[:TRAIN].std(axis=0)
    offsets = standard[TRAIN:, None] - modes.centres
    inverse = modes.shape.axes.T @ np.diag(modes.shape.weights) @ modes.shape.axes
    nearest = np.einsum("tci,ij,tcj->tc", offsets, inverse, offsets).min(axis=1) / modes.limit
    limits = plain.score / state.normal.limit
    both = lfilter([1], [10, -9], np.minimum(limits, 64))
    both *= lfilter([1], [6, -5], np.minimum(nearest, 4))
    held = np.where(plain.alarm, np.maximum(both, 1), np.minimum(both, 1))
    score = monitor.run(state, rows[TRAIN:])[1].score
    assert_close(score, state.normal.limit * np.cbrt(limits * held), 1e-6)


@pytest.mark.parametrize(
    "later", [COUNT + 6 * np.maximum(np.arange(ROWS) - 2000, 0), np.minimum(COUNT, COUNT[2000])]
)
def test_a_counter_that_speeds_up_or_stops_is_an_alarm(later):
    rows = faulty()
    rows[:, 1] = later
    found = watched(rows)[0]
    assert found.alarm[1005:1700].all()
    assert set(found.leading[1005:1700]) == {"b"}


def test_rounding_explains_no_more_than_a_step():
    rows = faulty()
    rounded(2)(rows)
    rows[2000:2200, 1] += 0.04
    assert watched(rows)[0].alarm[1005:1200].mean() > 0.9


def test_a_sensor_is_dead_from_its_31st_quiet_row_but_a_set_point_or_lab_value_is_not():
    rows = faulty()
    rows[1499:1800, 0], rows[2000:2100, 1] = rows[1499, 0], np.nan
    rows[:, 2] = np.where((np.arange(ROWS) // 100) % 2 * (np.arange(ROWS) < TRAIN), 5, 6)
    rows[:, 3] = np.where(np.arange(ROWS) % 240, np.nan, rows[:, 3])
    rows[:, 4] = np.repeat(rows[::100, 4], 100)
    expected = np.zeros((ROWS, N), bool)
    expected[1530:1800, 0] = expected[2030:2100, 1] = True
    assert np.array_equal(watched(rows)[0].dead, expected[TRAIN:])


@pytest.mark.parametrize("value", [np.nan, "the last"])
def test_an_outage_is_an_alarm_that_is_never_accepted(value):
    rows = faulty()
    rows[1500:2000] = rows[1499] if value == "the last" else value
    found = watched(rows, accept_after=100)[0]
    assert found.alarm[535:1000].all()
    assert found.dead[535:1000].all()
    assert not found.accepted[:1700].any()
    assert found.alarm[1030:1700].mean() < 0.05


@pytest.mark.parametrize("robust", [False, True])
def test_an_alarm_that_has_stood_long_enough_becomes_normal(robust):
    rows = shifted(faulty(), 1200, 2, 8)
    assert watched(rows, robust)[0].alarm[200:].all()
    found = watched(rows, robust, accept_after=350)[0]
    (row,) = np.flatnonzero(found.accepted)
    assert 540 <= row <= 549
    assert found.alarm[200 : row + 1].all()
    assert found.alarm[row + 1 : 1700].mean() <= 0.05
    assert rates(found)[1] >= 0.9


def test_a_row_between_a_plants_modes_is_an_alarm_and_a_dead_sensor_there_is_not():
    rng = np.random.default_rng(0)
    centres, mode = 3 * rng.normal(size=(4, N)), np.arange(ROWS) // 50 % 4
    rows = centres[mode] + 0.3 * rng.normal(size=(ROWS, N))
    rows[FAULT:] += 0.4 * (centres[(mode[FAULT:] + 1) % 4] - centres[mode[FAULT:]])
    rows[1500:2000, 0] = np.nan
    false, hit = rates(watched(rows)[0])
    assert (false <= 0.05, hit >= 0.9) == (True, True), (false, hit)
    assert rates(watched(rows, robust=False)[0])[1] < 0.2


@pytest.mark.long
def test_any_split_a_pickle_and_a_checkpoint_give_the_same_result(tmp_path):
    rows = faulty()
    for name in "counter", "decimals from midway":
        SPOILS[name][0](rows)
    rows[1700:1800, 2] = rows[2000:2050] = np.nan
    model, parts = PCAMonitor(robust=True, accept_after=90).fit(rows[:TRAIN]), []
    whole = pickle.loads(pickle.dumps(model)).watch(rows[TRAIN:])
    for part in np.split(rows[TRAIN:], [0, 1, 502, 720, 1003, 1750]):
        parts.append((model := pickle.loads(pickle.dumps(model))).watch(part))
    for name in "score", "contributions", "dead", "accepted":
        assert np.array_equal(np.concatenate([vars(p)[name] for p in parts]), vars(whole)[name])

    monitor = oa.Monitor(robust=True, accept_after=90)
    oa.save(tmp_path / "c", monitor, monitor.run(monitor.init(rows[:TRAIN]), rows[1000:2000])[0])
    loaded, state = oa.load(tmp_path / "c")
    score, *_ = found = loaded.run(state, rows[2000:])[1]
    assert (loaded, len(found)) == (monitor, 5)
    assert_close((score, found.dead), (whole.score[1000:], whole.dead[1000:]), 1e-6)
    with pytest.raises(oa.InputError, match="robust=True"):
        oa.Monitor().step(state, rows[0])


@pytest.mark.parametrize("shape", [(10, 1), (12, 3), (40, 100), (300, 2)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_odd_normal_rows_give_a_finite_model_or_a_refusal(shape):
    rng = np.random.default_rng(0)
    for _ in range(8):
        odd = rng.choice([0, 1, np.nan, -9999, 1e300, 1e-300], rng.integers(1, 4))
        is_odd = rng.random(shape) < rng.random(shape[1]) ** rng.choice([0, 1, 3])
        rows = np.where(is_odd, rng.choice(odd, shape), rng.normal(size=shape))
        try:
            state = oa.Monitor(0.2, robust=True).init(rows)
        except oa.InputError as error:
            assert "too few samples" in str(error)  # noqa: PT017
        else:
            assert not any(np.isnan(a).any() for a in jax.tree.leaves((state.normal, state.modes)))


def test_a_fleet_starts_in_float64_inside_a_block_that_asks_for_it():
    """Now and then, XLA calls back on a thread that the block does not cover."""
    fleet, monitor = np.stack([plant(seed, 300) for seed in range(8)]), oa.Monitor()
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            start = jax.jit(jax.vmap(monitor.init))
            *_, states = jax.device_get([start(fleet) for _ in range(8)])
            alone = monitor.init(fleet[1])
    finally:
        jax.config.update("jax_enable_x64", True)
    for lanes, leaf in zip(*map(jax.tree.leaves, (states, alone)), strict=True):
        np.testing.assert_array_equal(lanes[1], leaf, strict=True)


def test_numbered_columns_in_another_order_are_refused():
    frame = pd.DataFrame(faulty(), columns=range(101, 101 + N))
    with pytest.raises(ValueError, match="same order"):
        PCAMonitor().fit(frame[:TRAIN]).watch(frame.iloc[TRAIN:, ::-1])
