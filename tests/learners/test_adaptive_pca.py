import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import oapca_jax as oa
from tests.reference import paper, regret
from tests.support import assert_close, equations, losses, orthonormal, rows


def awkward(n, rounds=60):
    """Ordinary rows, then zero ones, repeated ones, ones inside the span, and coordinate axes."""
    xs = rows(0, rounds, n)
    xs[:2] = xs[20:23] = 0
    xs[10:18] = xs[9]
    xs[30:40] = np.random.default_rng(1).uniform(-0.5, 0.5, (10, 2)) @ xs[28:30]
    xs[45:50] = np.eye(n)[np.arange(5) % n]
    return xs


def in_planes(n, rounds):
    """Noise-free rows that a working rank of 8 holds exactly."""
    return rows(2, rounds, 6) @ orthonormal(3, 6, n)


@pytest.mark.parametrize(("n", "k"), [(2, 1), (7, 1), (7, 3), (7, 5), (7, 6)])
def test_every_round_equals_the_literal_algorithm(n, k):
    xs = awkward(n)
    for eta, alpha in [(1.0, 1e-5), (5.0, 1e-4), (0.3, 0.0), (0.01, 0.5)]:
        assert_close(losses(oa.AdaptivePCA(k, eta, alpha), xs), paper.pca(xs, k, eta, alpha))
    for eta, alpha in [(1000.0, 1e-5), (1000.0, 0.0), (30.0, 0.0)]:
        expected = paper.pca_in_logarithms(xs, k, eta, alpha)
        assert_close(losses(oa.AdaptivePCA(k, eta, alpha), xs), expected)


def test_a_huge_step_equals_the_literal_algorithm_in_many_digits():
    xs, eta, expected = rows(0, 4, 3), 1000, []
    with mpmath.workdps(2000):
        W = mpmath.eye(3) / 3
        for x in map(mpmath.matrix, xs.tolist()):
            expected.append(float(2 * (x.T * W * x)[0]))
            values, vectors = mpmath.eigsy(W)
            log_w = vectors * mpmath.diag(values.apply(mpmath.log)) * vectors.T
            values, vectors = mpmath.eigsy(log_w - eta * x * x.T)
            v = np.array([mpmath.exp(value) for value in values])
            W = vectors * mpmath.diag(list(paper.cap(v / v.sum(), 2))) * vectors.T
    assert_close(losses(oa.AdaptivePCA(1, eta, 0.0), xs), expected)


def test_the_floor_equals_the_literal_algorithm():
    xs = awkward(7)
    found = losses(oa.AdaptivePCA(3, 5.0, 0.0, floor=1e-3), xs)
    assert_close(found, paper.pca(xs, 3, 5.0, 0.0, floor=1e-3))
    assert np.abs(found - losses(oa.AdaptivePCA(3, 5.0, 0.0), xs)).max() > 0.01


@pytest.mark.parametrize("n", [20, 160], ids=["row by row", "in blocks"])
def test_the_low_rank_path_is_exact_where_nothing_is_discarded(n):
    xs = in_planes(n, 70)
    xs[:3], xs[40:44] = 0, xs[39]
    for eta, alpha in [(2.0, 1e-4), (0.5, 0.0)]:
        trace = oa.run(oa.AdaptivePCA(2, eta, alpha, rank=8), xs)[1]
        assert trace.discarded.max() == 0
        assert_close(trace.loss, paper.pca_in_logarithms(xs, 2, eta, alpha))


def test_too_small_a_rank_is_exact_until_it_first_discards():
    xs = rows(0, 60, 7)
    trace = oa.run(oa.AdaptivePCA(2, 1.0, 1e-3, rank=3), xs)[1]
    first, error = int(np.argmax(trace.discarded > 0)), trace.loss - paper.pca(xs, 2, 1.0, 1e-3)
    assert first > 0
    assert_close(error[: first + 1], 0)
    assert np.abs(error).max() > 1e-3


@pytest.mark.parametrize(
    "learner", [oa.AdaptivePCA(2, 3.0, 1e-3), oa.FollowTheLeader(2, 0.9), oa.AutoPCA(2)], ids=repr
)
@pytest.mark.long
def test_blocks_equal_single_steps_on_wide_rows(learner):
    xs = rows(4, 101, 600)
    xs[20, 5], xs[40:43], xs[70:75], xs[98] = np.nan, 0, xs[69], np.inf
    state, trace = oa.run(learner, xs)
    stepped, infos = jax.lax.scan(learner.step, learner.init(xs[0]), xs)
    assert_close(trace, infos)
    assert_close(learner.components(state), learner.components(stepped))
    assert state.count == stepped.count == 99

    # Row 57 is in the middle of a block.
    changed = np.concatenate([xs[:57], rows(5, 44, 600)])
    assert_close(losses(learner, changed)[:57], trace.loss[:57], 1e-13)


@pytest.mark.long
def test_dependent_rows_in_blocks_are_played_in_every_lane_of_a_large_vmap():
    xs, etas = in_planes(160, 70), np.linspace(1, 2, 16)
    found = jax.vmap(lambda eta: oa.run(oa.AdaptivePCA(2, eta, 1e-4, 8), xs)[1].loss)(etas)
    assert_close(found[-1], losses(oa.AdaptivePCA(2, 2.0, 1e-4, 8), xs))


def test_a_given_start_equals_the_literal_algorithm():
    xs, directions = rows(0, 60, 7), orthonormal(1, 2, 7)
    weights, rest = np.array([0.05, 0.02]), 0.93 / 5
    start = rest * np.eye(7) + directions.T @ np.diag(weights - rest) @ directions
    learner, expected = oa.AdaptivePCA(3, 1.0, 1e-3), paper.pca(xs, 3, 1.0, 1e-3, start)
    for given in (start, (directions, weights)):
        assert_close(losses(learner, xs, state=learner.init(xs[0], given)), expected)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.eye(5), "sum to 1"),
        (np.diag([0.6, 0.1, 0.1, 0.1, 0.1]), "must not exceed 1/4"),
        (np.triu(np.ones((5, 5))) / 5, "symmetric"),
        (np.diag([0.16, 0.18, 0.2, 0.22, 0.24]), "rank = 2"),
        ((np.ones((1, 5)), [0.1]), "orthonormal"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(oa.InputError, match=message):
        oa.AdaptivePCA(1, 1.0, 0.1, rank=2).init(np.zeros(5), start)


@pytest.mark.parametrize("rank", [4, 12])
@pytest.mark.parametrize("eta", [1.0, 0.01], ids=["trained", "mostly in the tail"])
@pytest.mark.long
def test_drawn_projections_have_rank_k_and_the_expected_loss(rank, eta):
    learner, xs = oa.AdaptivePCA(3, eta, 0.01, rank), rows(0, 40, 12)
    state, keys = oa.run(learner, xs)[0], jax.random.split(jax.random.key(0), 10_000)
    kept = np.asarray(draw_many(learner, state, keys))
    assert_close(kept @ kept.mT, np.broadcast_to(np.eye(3), (len(keys), 3, 3)), 1e-12)

    for x in (xs[-1], np.eye(12)[6]):
        info = learner.step(state, x, keys[5])[1]
        drawn = x @ x - np.sum((kept @ x) ** 2, axis=1)
        assert_close(info.sampled_loss, drawn[5], 1e-12)
        assert_close(drawn.mean(), info.loss, 4 * drawn.std() / 100)


@jax.jit
def draw_many(learner, state, keys):
    return jax.vmap(learner.sample, (None, 0))(state, keys)


def test_components_are_the_strongest_directions_in_order():
    directions = orthonormal(0, 2, 7)
    xs = np.random.default_rng(0).normal(size=(60, 2)) * [0.5, 0.2] @ directions
    learner = oa.AdaptivePCA(3, 0.3, 0.0)
    overlap = learner.components(oa.run(learner, xs)[0]) @ directions.T
    assert_close(np.abs(overlap[:2]), np.eye(2), 0.1)


@pytest.mark.long
def test_float32_agrees_with_float64_in_100_000_dimensions():
    xs = in_planes(100_000, 96) + 3e-4 * np.random.default_rng(0).normal(size=(96, 100_000))
    learner = oa.AdaptivePCA(2, 1.0, 1e-5)
    double, single = losses(learner, xs), losses(learner, xs.astype(np.float32))
    stepped = jax.lax.scan(learner.step, learner.init(np.float32(xs[0])), np.float32(xs))[1].loss
    assert single.dtype == stepped.dtype == np.float32
    assert single.sum() == pytest.approx(double.sum(), rel=1e-4)
    assert stepped.sum() == pytest.approx(double.sum(), rel=1e-4)


@pytest.mark.long
def test_the_basis_is_orthonormal_after_a_million_rounds_in_float32():
    learner = oa.AdaptivePCA(2, 1.0, 1e-5)
    xs = np.float32(np.concatenate([in_planes(50, 50_000), rows(0, 50_000, 50)]))
    state = learner.init(xs[0])
    for _ in range(10):
        state, _ = oa.run(learner, xs, state=state)
    basis = np.float64(state.spectrum.basis)
    assert state.count == 1_000_000
    assert_close(basis @ basis.T, np.eye(12), 1e-5)


@pytest.mark.parametrize("key", [None, jax.random.key(0)])
def test_no_n_by_n_array_exists_on_the_low_rank_path(key):
    def program(rank):
        traced = jax.make_jaxpr(oa.run)(oa.AdaptivePCA(2, 1.0, 0.1, rank), jnp.ones((40, 777)), key)
        return str([out.aval for step in equations(traced.jaxpr) for out in step.outvars])

    assert "777,777" not in program(None)
    assert "777,777" in program(777)


@pytest.mark.long
def test_the_toy_has_the_known_means():
    keys = jax.random.split(jax.random.key(0), 20)
    streams = np.asarray(jax.vmap(oa.data.toy)(keys))

    def mean(learner):
        return np.mean([losses(learner, xs).sum() for xs in streams])

    # Each tolerance is three standard errors of the difference of two means of 20 streams.
    assert mean(oa.AdaptivePCA(2, 1.0, 1e-5)) == pytest.approx(26.5, abs=0.9)
    assert mean(oa.AdaptivePCA(2, 1.0, 0.0)) == pytest.approx(120, abs=7)
    assert mean(oa.AdaptivePCA(2, 1.0, 0.0, floor=1e-10)) == pytest.approx(53.7, abs=1.0)
    assert mean(oa.FollowTheLeader(2)) == pytest.approx(215, abs=19)
    assert np.mean([regret.best_pca(xs, 2) for xs in streams]) == pytest.approx(213, abs=18)
