"""A run's bits do not depend on its neighbours, its thread, or where its stream is cut."""

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.tracking.ordinary import played_ahead
from oapca_jax.learners.tracking.tracker import Tracked
from tests.native.forms import SETS, chosen, needs_kernel, scan, stacked, strained
from tests.support import rows

pytestmark = needs_kernel


def assert_same_bits(found, expected):
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def lane(tree, index):
    return jax.tree.map(lambda leaf: leaf[index], tree)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(
    ("n", "rank", "lanes"),
    [(7, None, 29), (21, 6, 19), (131, 5, 3), pytest.param(160, 9, 3, marks=pytest.mark.long)],
)
def test_a_lane_equals_the_run_alone(name, dtype, n, rank, lanes):
    streams = np.stack([strained(seed, 70, n, dtype) for seed in range(lanes)])
    streams[1] *= 1e15
    adapters = [oa.AdaptivePCA(2, 0.1 * 1.3**i, 0.01 * (i % 3), rank) for i in range(lanes)]
    followers = [oa.FollowTheLeader(2, 1 - i / 40, rank) for i in range(lanes)]
    for learners in (adapters, followers):
        together = scan(name, stacked(learners), streams, mapped=True)
        for i, learner in enumerate(learners):
            assert_same_bits(lane(together, i), scan(name, learner, streams[i]))


@pytest.mark.parametrize("name", SETS)
def test_nested_maps_equal_single_runs_and_a_bad_setting_spoils_only_its_own(name):
    etas, streams = np.array([0.5, -1, 2, 8, np.nan]), np.stack([rows(i, 70, 7) for i in range(3)])

    def play(eta, xs):
        learner = oa.AdaptivePCA(2, eta, 0.01)
        return learner.scan(learner.init(xs[0]), xs)

    with chosen(name):
        nested = jax.jit(jax.vmap(jax.vmap(play, (0, None)), (None, 1)))
        found = nested(etas, streams.swapaxes(0, 1))
    for i, xs in enumerate(streams):
        for j in (0, 2, 3):
            assert_same_bits(lane(found, (i, j)), scan(name, oa.AdaptivePCA(2, etas[j], 0.01), xs))
    assert np.isnan(np.asarray(found[1].loss)[:, [1, 4], 1:]).all()


@pytest.mark.parametrize(
    "learner", [oa.AdaptivePCA(2, 1.0, 0.01), oa.AutoPCA(2), oa.Tracker(oa.AutoPCA(2))], ids=repr
)
def test_cutting_a_narrow_stream_changes_no_bit(learner):
    xs, state, parts = strained(3, 300, 7), learner.init(np.zeros(7)), []
    whole = oa.run(learner, xs, state=state)
    for part in np.split(xs, 10):
        state, trace = oa.run(learner, part, state=state)
        parts.append(trace)
    assert_same_bits((state, jax.tree.map(lambda *each: np.concatenate(each), *parts)), whole)


@pytest.mark.parametrize(("n", "k", "dtype"), [(9, 3, "f"), (61, 17, "d"), (208, 2, "f")])
@pytest.mark.parametrize("name", SETS)
def test_a_tracker_among_others_equals_itself_alone_and_stops_at_a_gap(name, n, k, dtype):
    tracker = oa.Tracker(oa.AutoPCA(k))
    streams = np.stack([rows(seed, 40, n) for seed in range(3)]).astype(dtype)
    streams[1, 25, 0] = np.nan

    def ahead(xs):
        state = tracker.init(xs[0])
        record = Tracked(np.zeros((40, k), dtype), None, blank := np.zeros(40, dtype))
        carry = state._replace(seen=state.seen + 3), oa.Info(blank, blank > 0, record=record), 0
        return played_ahead(tracker, carry, xs, 38)

    with chosen(name):
        together, alone = jax.jit(jax.vmap(ahead))(streams), jax.jit(ahead)(streams[2])
    assert together[2].tolist() == [38, 25, 38]
    assert_same_bits(lane(together, 2), alone)


def test_no_rows_and_no_lanes_are_no_fault():
    learner = oa.AdaptivePCA(2, 1.0, 0.01)
    state = learner.init(np.zeros(7))
    assert_same_bits(learner.scan(state, np.zeros((0, 7)))[0], state)
    assert jax.vmap(learner.scan, (None, 0))(state, np.zeros((0, 5, 7)))[1].loss.shape == (0, 5)
