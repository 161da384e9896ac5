"""The kernel against the JAX round and the dense oracles, in every instruction set that runs."""

import dataclasses

import jax
import numpy as np
import pytest

import oapca_jax as oa
from tests.native.forms import SETS, chosen, matrix_of, needs_kernel, scan, strained
from tests.reference import paper
from tests.support import assert_close, rows

pytestmark = needs_kernel
TOLERANCE = {np.float64: 1e-10, np.float32: 3e-4}
DTYPES = pytest.mark.parametrize("dtype", TOLERANCE)
LONG = pytest.mark.long
# Full rank, a small rank, one direction left out, rows that fill vectors, and frames of both sizes.
SIZES = [
    (7, 2, None),
    (21, 3, 6),
    (131, 2, 5),
    pytest.param(2, 1, None, marks=LONG),
    pytest.param(5, 4, None, marks=LONG),
    pytest.param(32, 5, None, marks=LONG),
    pytest.param(160, 9, 20, marks=LONG),
    pytest.param(1100, 2, None, marks=LONG),
]


def adaptive(seed, k, rank):
    rng = np.random.default_rng(seed)
    alpha, floor = rng.choice([0, 1e-5, 0.2]), rng.choice([0, 0, 1e-3])
    return oa.AdaptivePCA(k, 10 ** rng.uniform(-1, 1), alpha, rank, floor)


def assert_same_infos(found, expected, tolerance):
    for name, value in expected._asdict().items():
        if name == "components_loss" or value is None:
            continue
        size = max(np.abs(value).max(), 1)
        assert_close(np.float64(getattr(found, name)), np.float64(value), tolerance * size)


@DTYPES
@pytest.mark.parametrize(("n", "k", "rank"), SIZES)
def test_adaptive_pca_equals_its_definition(n, k, rank, dtype):
    for seed in range(12):
        learner, xs = adaptive(seed, k, rank), strained(seed, 70, n, dtype)
        state, trace = scan("0", learner, xs)
        for name in SETS:
            found, info = scan(name, learner, xs)
            assert_same_infos(info, trace, TOLERANCE[dtype])
            assert found.count == state.count
            assert_close(*(matrix_of(s.spectrum, np.exp) for s in (found, state)), TOLERANCE[dtype])


@DTYPES
@pytest.mark.parametrize(("n", "k", "rank"), SIZES)
def test_follow_the_leader_equals_its_definition(n, k, rank, dtype):
    for seed in range(12):
        learner = oa.FollowTheLeader(k, [1.0, 0.9][seed % 2], rank)
        xs = np.concatenate([rows(seed, 2 * k, n), strained(seed, 70, n)]).astype(dtype)
        state, trace = scan("0", learner, xs)
        for name in SETS:
            found, info = scan(name, learner, xs)
            assert_same_infos(info, trace, TOLERANCE[dtype])
            assert_close(*(matrix_of(s.spectrum) for s in (found, state)), 10 * TOLERANCE[dtype])


@DTYPES
@pytest.mark.parametrize("name", SETS)
def test_both_learners_equal_the_dense_oracles(name, dtype):
    for seed in range(12):
        xs, eta = strained(seed, 70, 7, dtype, extremes=False), 0.5 + seed
        alpha = [0.0, 1e-3][seed % 2]
        expected = paper.pca_in_logarithms(np.float64(xs), 2, eta, alpha)
        assert_close(
            scan(name, oa.AdaptivePCA(2, eta, alpha), xs)[1].loss, expected, TOLERANCE[dtype]
        )
        expected = paper.follow_the_leader(np.float64(xs), 2, 0.9)
        found = scan(name, oa.FollowTheLeader(2, 0.9), xs)[1].loss
        assert_close(found[2:], expected[2:], TOLERANCE[dtype])


@DTYPES
@pytest.mark.parametrize("name", ["0", *SETS])
def test_eigenpairs_are_right_to_rounding_beside_clusters_of_ties_and_tiny_couplings(name, dtype):
    n, cases, rng = 12, 5000, np.random.default_rng(0)

    def spread(decades):
        sizes = 10 ** rng.uniform(-rng.uniform(0, decades, (cases, 1)), 0, (cases, n))
        return sizes * (rng.random((cases, n)) > 0.15)

    values = np.sort(-np.cumsum(spread(18), axis=1)).astype(dtype)
    xs = (spread(12) * 10 ** rng.uniform(-3, 2, (cases, 1))).astype(dtype)
    xs[:, -1] += 1e-3 * xs.max(axis=1)
    learner = oa.FollowTheLeader(2, 1.0, n)
    first = learner.init(xs[0])._replace(unit=dtype(1))

    def play(values, x):
        held = dataclasses.replace(first.spectrum, values=values)
        return learner.play(first._replace(spectrum=held), x)[0]

    with chosen(name):
        state = jax.tree.map(np.float64, jax.jit(jax.vmap(play))(values, xs))
    basis, found = state.spectrum.basis, state.spectrum.values * state.unit[:, None] ** 2
    matrices = values[:, :, None] * np.eye(n) - np.float64(xs)[:, :, None] * xs[:, None, :]
    errors = abs(basis @ matrices - found[:, :-1, None] * basis).max(axis=(1, 2))
    # Parting n tied poles moves them by several roundings each.
    assert (errors <= 50 * n * np.finfo(dtype).eps * abs(matrices).max(axis=(1, 2))).all()


@DTYPES
@pytest.mark.parametrize(
    "learner", [oa.AdaptivePCA(2, 1.0, 0.01), oa.FollowTheLeader(2, 0.9)], ids=repr
)
def test_the_rounds_agree_at_the_edges_of_each_dtype(learner, dtype):
    info, ordinary = np.finfo(dtype), rows(0, 70, 7)
    low = [info.smallest_subnormal, info.tiny / 4, 8 * info.tiny, info.tiny**0.5, info.tiny**0.3]
    for size in [*low, info.max**0.3, info.max**0.49, info.max**0.6, info.max / 2]:
        for where in (slice(None), slice(30, 31)):
            xs = ordinary.copy()
            xs[where] *= float(size)
            with np.errstate(under="ignore"):
                xs = xs.astype(dtype)
            expected = scan("0", learner, xs)[1]
            for name in SETS:
                state, trace = scan(name, learner, xs)
                assert trace.valid.all()
                assert_close(
                    state.spectrum.basis @ state.spectrum.basis.T, np.eye(6), 100 * info.eps
                )
                assert np.isfinite(state.spectrum.values).all()
                # What a huge row leaves of the earlier ones is rounding, in either form.
                known = slice(32 if size > 1 and where.stop else None)
                with np.errstate(all="ignore"):
                    allowed = TOLERANCE[dtype] * np.sum(np.float64(xs) ** 2, axis=1) + 8 * info.tiny
                    error = np.abs(np.float64(trace.loss) - expected.loss)
                is_same = (trace.loss == expected.loss) | (error <= allowed)
                assert is_same[known][: 31 if size > 1 and where.stop else None].all(), (
                    size,
                    where,
                )


@pytest.mark.parametrize(
    ("n", "k", "dtype"),
    [
        (7, 2, np.float64),
        pytest.param(3, 1, np.float64, marks=LONG),
        pytest.param(33, 5, np.float64, marks=LONG),
        pytest.param(208, 2, np.float64, marks=LONG),
        pytest.param(61, 17, np.float64, marks=LONG),
        pytest.param(18, 3, np.float32, marks=LONG),
    ],
)
def test_a_tracker_and_its_pool_equal_their_definitions(n, k, dtype):
    """The streams outlast the window of sizes, and have gaps, outliers and a dead column."""
    tolerance = {np.float64: 1e-8, np.float32: 1e-2}[dtype]
    for seed in range(4):
        rng, xs = np.random.default_rng(seed), 5 * rows(seed, 330, n)
        xs[rng.integers(20, 330, 3)] *= 300 if dtype == np.float64 else 3
        xs[rng.integers(330, size=4), rng.integers(n, size=4)] = [np.nan, np.nan, np.inf, np.nan]
        xs[100], xs[:, 0] = 0, 0 if seed == 1 else xs[:, 0]
        tracker = oa.Tracker(oa.AutoPCA(k), memory=50)
        for learner, stream in (oa.AutoPCA(k), xs.astype(dtype)), (tracker, (xs + 3).astype(dtype)):
            state, trace = scan("0", learner, stream)
            for name in SETS:
                found, info = scan(name, learner, stream)
                assert (info.valid == trace.valid).all()
                assert found.count == state.count
                np.testing.assert_allclose(info.loss, trace.loss, tolerance, 25 * tolerance)
                np.testing.assert_allclose(found.sizes, state.sizes, tolerance)
                assert_close(learner.components(found), learner.components(state), tolerance)
                if learner is tracker:
                    np.testing.assert_allclose(
                        info.record.scores, trace.record.scores, tolerance, 25 * tolerance
                    )
                    assert_close(np.cos(info.record.turn), np.cos(trace.record.turn), tolerance)
                    for one, other in zip(
                        *(jax.tree.leaves(s[1:]) for s in (found, state)), strict=True
                    ):
                        np.testing.assert_allclose(one, other, tolerance, tolerance)
                else:
                    assert_close(found.hedge, state.hedge, 30 * tolerance)


@LONG
def test_a_tracker_without_centring_equals_its_definition_through_a_right_angle():
    xs = np.zeros((120, 6))
    xs[:60, :2], xs[60:, 2:4] = rows(0, 60, 2), 50 * rows(1, 60, 2)
    tracker = oa.Tracker(oa.AutoPCA(2), center=False)
    expected = scan("0", tracker, xs)[1]
    assert np.isclose(expected.record.turn[5:].max(), np.pi / 2)
    for name in SETS:
        found = scan(name, tracker, xs)[1]
        assert_close(found.loss, expected.loss, 1e-8)
        assert_close(abs(found.record.scores), abs(expected.record.scores), 1e-8)


@LONG
def test_the_longer_frames_of_very_wide_rows_equal_the_definition():
    learner, xs = oa.AdaptivePCA(2, 5.0, 1e-3), rows(0, 100, 8201)
    for name in SETS:
        assert_same_infos(scan(name, learner, xs)[1], scan("0", learner, xs)[1], 1e-10)
