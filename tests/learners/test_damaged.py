"""`Tracker` on streams with gaps and outliers. Most tests share one shape, and so one program."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import oapca_jax as oa
from oapca_jax.learners.tracking.means import memories
from oapca_jax.testing import check_learner
from tests.support import assert_close, losses, orthonormal

K, N, ROUNDS = 2, 24, 500
PLANE, OTHER = orthonormal(0, K, N), orthonormal(1, K, N)
# This one never forgets, so whatever gets through to it lingers.
ROBUST = oa.Tracker(oa.FollowTheLeader(K), robust=True)
FORGETFUL = oa.Tracker(oa.FollowTheLeader(K, 0.95), robust=True)
PLAIN = oa.Tracker(oa.FollowTheLeader(K, 0.95))
AUTO = dataclasses.replace(PLAIN, auto_mean=True)
BOTH = dataclasses.replace(FORGETFUL, auto_mean=True)
long = pytest.mark.long
each_centring = pytest.mark.parametrize("center", [True, pytest.param(False, marks=long)])


def stream(plane=PLANE, noise=0.02, rounds=ROUNDS, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rounds, K)) @ plane + noise * random.normal(size=(rounds, N))


def chosen(share, shape=(ROUNDS, N), seed=1):
    return np.random.default_rng(seed).random(shape) < share


def distance(axes, plane=PLANE):
    return np.linalg.norm(np.float64(axes).T @ axes - plane.T @ plane)


@jax.jit
def imputed(learner, xs):
    def play(state, x):
        return learner.play(state, x)[0], learner.impute(state, x)

    return jax.lax.scan(play, learner.init(xs[0]), xs)


@pytest.mark.parametrize("missing", [0.5, 0.9])
def test_the_mean_is_that_of_the_values_seen_and_filling_beats_it(missing):
    clean, is_gap = stream() + 3, chosen(missing)
    xs = np.where(is_gap, np.nan, clean)
    state, filled = imputed(PLAIN, xs)
    assert_close(state.mean, np.nanmean(xs, axis=0))
    assert (np.asarray(filled)[~is_gap] == xs[~is_gap]).all()
    by_mean = (pd.DataFrame(xs).expanding().mean().to_numpy() - clean)[100:][is_gap[100:]]
    assert np.linalg.norm((filled - clean)[100:]) < np.linalg.norm(by_mean)


def test_filling_does_no_harm_where_nothing_can_be_predicted():
    clean, is_gap = np.random.default_rng(0).normal(size=(ROUNDS, N)), chosen(0.8)
    xs = np.where(is_gap, np.nan, clean)
    by_mean = (pd.DataFrame(xs).expanding().mean().to_numpy() - clean)[100:][is_gap[100:]]
    assert np.linalg.norm((imputed(PLAIN, xs)[1] - clean)[100:]) < 1.005 * np.linalg.norm(by_mean)


@long
def test_rounding_does_not_decide_a_gap_that_one_live_column_predicts():
    """A change of unit changes only the last bits, and with them a guess that should be zero."""
    tracker = oa.Tracker(oa.FollowTheLeader(1))
    for seed in range(4):
        rng = np.random.default_rng(seed)
        xs = np.outer(rng.normal(size=60), [0, 1, 2]) + rng.normal(size=(60, 3)) * [0, 0.1, 0.1]
        xs[20::8, 2] = np.nan
        losses = [oa.run(tracker, unit * xs)[1].loss / unit**2 for unit in (1, 3, 0.7, 11)]
        np.testing.assert_allclose(losses[1:], losses[:1] * 3, 1e-6, 1e-9)


def test_robust_filling_beats_the_last_value_on_a_smooth_stream():
    clean, is_gap = pd.DataFrame(stream()).ewm(span=40).mean().to_numpy() + 3, chosen(0.8)
    xs = np.where(is_gap, np.nan, clean)
    by_last = (pd.DataFrame(xs).ffill().to_numpy() - clean)[100:]
    assert np.linalg.norm((imputed(ROBUST, xs)[1] - clean)[100:]) < 0.9 * np.linalg.norm(by_last)


@pytest.mark.parametrize(
    "learner",
    [PLAIN, *(pytest.param(one, marks=long) for one in (BOTH, oa.Petrels(K), oa.Grasta(K)))],
)
def test_impute_changes_only_gaps_and_is_finite_on_a_row_of_them(learner):
    xs = np.float32(stream(rounds=60))
    x = np.concatenate([[np.nan, np.inf], np.full(N - 2, 1 / 3)])
    for state in (learner.init(xs[0]), oa.run(learner, xs)[0]):
        assert np.isfinite(learner.impute(state, np.full(N, np.nan))).all()
        filled = np.asarray(learner.impute(state, x))
        assert np.isfinite(filled[0])
        assert (filled[1:] == x[1:]).all()
    with pytest.raises(oa.InputError, match="shape"):
        learner.impute(state, x[1:])


@each_centring
def test_wild_rows_and_entries_are_paid_for_reported_and_not_learned(center):
    tracker, xs = dataclasses.replace(ROBUST, center=center), stream() + 3 * center
    is_wild = chosen(0.03) | chosen(0.05, (ROUNDS, 1), 2)
    is_wild[:40] = False
    random = np.random.default_rng(3)
    xs += is_wild * random.choice([-1, 1], xs.shape) * 10 ** random.uniform(1, 6, xs.shape)
    before = oa.run(tracker, xs)[0]
    assert distance(before.axes) < 0.02

    trace = oa.run(tracker, xs, state=before)[1]
    assert trace.valid.all()
    assert (trace.record.set_aside == is_wild).all()
    assert (trace.record.kept == ~is_wild).all()
    x = xs[is_wild.all(axis=1)][0]
    after, info = tracker.step(before, x)
    row = x - before.mean
    assert info.loss == pytest.approx(row @ row - np.sum((before.axes @ row) ** 2))
    assert_close((after.axes, after.mean), (before.axes, before.mean))


def test_an_error_code_that_repeats_is_still_wild():
    xs = stream()
    xs[100:103, 5] = -9999
    state, trace = oa.run(ROBUST, xs)
    assert np.argwhere(trace.record.set_aside).tolist() == [[100, 5], [101, 5], [102, 5]]
    assert distance(state.axes) < 0.02


@each_centring
@pytest.mark.parametrize(
    "where", [np.s_[0], np.s_[1], np.s_[4], np.s_[:3], np.s_[0, 2], np.s_[4, 2]]
)
@pytest.mark.parametrize("size", [5, 1e30])
def test_a_huge_start_does_not_linger(center, where, size):
    xs = stream() + 100 * center
    xs[where] += size * np.random.default_rng(2).choice([-1, 1], xs.shape)[where]
    state, trace = oa.run(dataclasses.replace(ROBUST, center=center), xs)
    assert distance(state.axes) < 0.02
    assert np.median(trace.loss[50:70]) < 3 * N * 0.02**2
    assert np.abs(state.mean - 100 * center).max() < 0.1


@pytest.mark.parametrize("factor", [1, 1e3])
def test_a_lasting_change_of_scale_and_subspace_is_learned(factor):
    xs = np.vstack([stream()[:250], factor * stream(OTHER)[250:]])
    state, trace = oa.run(FORGETFUL, xs)
    assert distance(state.axes, OTHER) < 0.05
    assert trace.record.kept[280:].mean() > 0.99


@long
def test_after_a_lasting_fall_of_scale_gaps_are_filled_and_outliers_found():
    clean = np.vstack([1e9 * stream()[:150], stream(OTHER)[150:]])
    xs, tracker = np.where(chosen(0.3), np.nan, clean), dataclasses.replace(ROBUST, center=False)
    xs[400:490:9, 0] = 50
    errors = (imputed(tracker, xs)[1] - clean)[400:][chosen(0.3)[400:]]
    assert np.median(np.abs(errors)) < 0.05
    assert oa.run(tracker, xs)[1].record.set_aside[400:490:9, 0].all()


def test_a_column_in_other_units_is_not_set_aside_for_ever():
    xs = stream() * np.where(np.arange(N) == 3, 1e4, 1)
    assert oa.run(ROBUST, xs)[1].record.kept[60:, 3].mean() > 0.9


def test_a_cut_changes_nothing_and_a_checkpoint_goes_on(tmp_path):
    xs = np.where(chosen(0.3), np.nan, stream())
    state, trace = oa.run(ROBUST, xs)
    for cut in (2, 77):
        is_early = np.arange(ROUNDS)[:, None] < cut
        oa.save(tmp_path / "a.npz", ROBUST, oa.run(ROBUST, np.where(is_early, xs, np.nan))[0])
        tracker, stored = oa.load(tmp_path / "a.npz")
        last, rest = oa.run(tracker, np.where(is_early, np.nan, xs), state=stored)
        assert_close((last.axes, rest.loss[cut:]), (state.axes, trace.loss[cut:]))


@long
@pytest.mark.parametrize("factor", [1e-25, 1, 1e25])
def test_float32_finds_the_same_at_any_scale(factor):
    xs = np.where(chosen(0.3), np.nan, stream() + 3) * factor
    xs[[0, 50], :], xs[60, 1], xs[70] = 3e38, -3e38, 0
    state, trace = oa.run(BOTH, np.float32(xs))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state))
    assert not np.isnan(trace.loss[61:]).any()
    assert distance(state.axes) < 0.08


@long
@pytest.mark.parametrize(("k", "n"), [(1, 1), (1, 2), (3, 3)])
def test_the_narrowest_streams_work(k, n):
    xs = stream(rounds=80)[:, :n]
    xs[50, 0], xs[60, 0] = 1e6, np.nan
    state, trace = oa.run(oa.Tracker(oa.FollowTheLeader(k), robust=True, auto_mean=True), xs)
    assert trace.record.set_aside[50, 0]
    assert np.abs(state.mean).max() < 1


@long
@pytest.mark.parametrize(
    ("learner", "missing", "error"),
    [
        (oa.Tracker(oa.AutoPCA(K), center=False, robust=True), 0.8, 1e-6),
        (oa.Petrels(K), 0.8, 1e-6),
        (oa.Grasta(K), 0.5, 1e-4),
        (oa.Opast(K), 0, 1e-6),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_static_subspace_is_found_with_the_default_settings(learner, missing, error):
    plane = orthonormal(0, K, 60)
    xs = np.random.default_rng(0).normal(size=(3000, K)) @ plane
    state = oa.run(learner, np.where(chosen(missing, xs.shape), np.nan, xs))[0]
    assert distance(learner.components(state), plane) < error


@pytest.mark.parametrize("wandering", [0, 0.02, 1])
def test_auto_mean_is_near_the_best_memory(wandering):
    def behind(memory):
        mean, rows = xs[0], np.zeros_like(xs)
        for t, x in enumerate(xs):
            rows[t] = x - mean
            mean = mean + rows[t] / min(t + 1, memory)
        return losses(AUTO.learner, rows)[50:].sum(), mean

    steps = np.random.default_rng(1).normal(size=(ROUNDS, N))
    xs = stream(noise=0.2) + wandering * steps.cumsum(axis=0)
    state, trace = oa.run(AUTO, xs)
    totals, means = zip(*map(behind, memories(AUTO.memory)), strict=True)
    assert trace.loss[50:].sum() < 1.02 * min(totals)
    assert_close(state.contest.means.value, np.array(means))
    assert_close(state.mean, means[np.argmin(totals)])


@long
def test_the_options_keep_the_contract():
    check_learner(BOTH)


def test_options_that_do_not_fit_are_refused():
    with pytest.raises(oa.InputError, match="needs center=True"):
        oa.Tracker(oa.AutoPCA(K), center=False, auto_mean=True)
    with pytest.raises(oa.InputError, match="robust=False"):
        ROBUST.step(PLAIN.init(np.zeros(N)), np.ones(N))
