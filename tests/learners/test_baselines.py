"""The published rivals against their oracles, on ordinary rows and on awkward ones."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.streams.adversaries import greedy_adversary, play
from tests.reference import baselines as oracle
from tests.support import RIVALS, assert_close, losses, orthonormal, over, rows

K, ROUNDS, N = 2, 60, 7
XS = rows(1, ROUNDS, N)
AWKWARD = XS.copy()
AWKWARD[[0, 1, 20, 21]] = 0
AWKWARD[3:6], AWKWARD[30:40] = AWKWARD[2], AWKWARD[29]
AWKWARD[45] *= 1e-100
AWKWARD[50] *= 3
# Until the rows span k dimensions, the components of some learners are arbitrary.
SETTLED = 8
GRADIENT, PERTURBED, SKETCH, AVERAGING, GROUSE, PETRELS, OPAST, GRASTA = RIVALS
each = pytest.mark.parametrize("learner", RIVALS, ids=lambda one: type(one).__name__)


def last(learner):
    """Grasta's long first steps double any rounding error every other round."""
    return 22 if isinstance(learner, oa.Grasta) else ROUNDS


def expected(learner, xs):
    settings = vars(learner)
    match learner:
        case oa.ProjectedGradient():
            return oracle.projected_gradient(xs, K, learner.eta, learner.rank)[0]
        case oa.PerturbedLeader():
            noise = np.asarray(learner.init(xs[0]).noise)
            return oracle.perturbed_leader(xs, K, learner.sigma, noise)
        case oa.FrequentDirections():
            return oracle.frequent_directions(xs, K, learner.size)[0]
        case oa.CCIPCA():
            return oracle.ccipca(xs, K, learner.amnesia)[0]
    start = np.asarray(learner.components(learner.init(xs[0])))
    match learner:
        case oa.Petrels():
            return oracle.petrels(xs, start, learner.forgetting)[0]
        case oa.Opast():
            return oracle.opast(xs, start, learner.forgetting)[0]
        case oa.Grasta():
            return oracle.grasta(xs, start, learner.angle)[0]
    return oracle.grouse(xs, start, settings["step"])[0]


@pytest.mark.parametrize(
    "learner",
    [
        *RIVALS,
        dataclasses.replace(GRADIENT, eta=0.02),
        dataclasses.replace(GRADIENT, eta=30.0),
        oa.PerturbedLeader(K, 2.0),
        oa.CCIPCA(K, 0.0),
        oa.CCIPCA(K, 12.5),
        oa.Grouse(K),
        oa.Grouse(K, 5.0),
        oa.Petrels(K, 1.0),
        oa.Opast(K, 1.0),
        oa.Grasta(K, 0.1),
    ],
    ids=repr,
)
def test_losses_equal_the_oracle_also_on_zero_repeated_and_tiny_rows(learner):
    for xs in (XS, AWKWARD):
        found, wanted = losses(learner, xs), expected(learner, xs)
        first = SETTLED * isinstance(learner, oa.FrequentDirections | oa.CCIPCA)
        assert_close(found[first : last(learner)], wanted[first : last(learner)])


@each
def test_float32_follows_float64_and_no_size_of_row_spoils_the_state(learner):
    xs = AWKWARD.astype(np.float32)
    compared = slice(2, SETTLED) if learner is GRASTA else slice(SETTLED, None)
    assert_close(losses(learner, xs)[compared], losses(learner, AWKWARD)[compared], 1e-4)
    for stream in (XS.copy(), XS.astype(np.float32)):
        info = np.finfo(stream.dtype)
        stream[[0, 9]] *= info.tiny
        stream[[1, 20]] *= info.max**0.5
        stream[30] = info.max
        state, trace = oa.run(learner, stream)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state))
        assert not np.isnan(trace.loss).any()
        assert (np.asarray(trace.loss[31:]) <= np.sum(stream[31:] ** 2, axis=1) + 1e-5).all()


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_a_stream_in_other_units_gives_the_same_losses_in_float32(scale):
    xs = (XS * scale).astype(np.float32)
    for unscaled, learner in [
        (GRADIENT, dataclasses.replace(GRADIENT, eta=GRADIENT.eta / scale**2)),
        (PERTURBED, dataclasses.replace(PERTURBED, sigma=PERTURBED.sigma * scale**2)),
        (SKETCH, SKETCH),
        (GROUSE, oa.Grouse(K, vars(GROUSE)["step"] / scale**2)),
    ]:
        found = losses(learner, xs) / scale**2
        assert_close(found[SETTLED:], losses(unscaled, XS)[SETTLED:], 1e-4)
    wanted = expected(AVERAGING, XS * scale) / scale**2
    assert_close(losses(AVERAGING, xs)[SETTLED:] / scale**2, wanted[SETTLED:], 1e-4)


@pytest.mark.parametrize("size", [4, N, N + 1])
def test_the_sketch_is_the_oracles_and_what_it_discards_bounds_its_error(size):
    state, trace = oa.run(oa.FrequentDirections(K, size), XS)
    _, shrinks, sketch = oracle.frequent_directions(XS, K, size)
    assert_close(trace.discarded, shrinks)
    basis, values = np.asarray(state.spectrum.basis), -state.spectrum.values * state.unit**2
    held = basis.T @ np.diag(values[:-1] - values[-1]) @ basis + values[-1] * np.eye(N)
    assert_close(held, sketch.T @ sketch)
    assert np.linalg.norm(XS.T @ XS - held, 2) <= shrinks.sum() + 1e-9


def test_the_noise_is_symmetric_gaussian_and_follows_the_seed_alone():
    def noise(seed, dtype):
        return np.asarray(oa.PerturbedLeader(K, 1.0, seed).init(np.zeros(200, dtype)).noise)

    drawn = noise(0, np.float64)
    assert_close(drawn, drawn.T, 0)
    assert np.var(drawn[np.triu_indices(200, 1)]) == pytest.approx(1 / 2, rel=0.04)
    assert np.var(np.diag(drawn)) == pytest.approx(1, rel=0.3)
    assert_close(noise(0, np.float32), drawn, 1e-6)
    assert abs(np.corrcoef(drawn.ravel(), noise(2**32 - 1, np.float64).ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("learner", [GROUSE, oa.Grouse(K), PETRELS, GRASTA], ids=repr)
def test_losses_equal_the_oracle_on_gaps_even_with_fewer_entries_than_components(learner):
    xs = np.where(np.random.default_rng(0).random(XS.shape) < 0.3, np.nan, XS)
    xs[10] = np.where(np.arange(N) == 3, 0.5, np.nan)
    assert_close(losses(learner, xs)[: last(learner)], expected(learner, xs)[: last(learner)])


def test_grouse_recovers_a_plane_from_rows_that_all_have_gaps():
    plane, random = orthonormal(0, K, N), np.random.default_rng(0)
    xs = random.normal(size=(5, ROUNDS, K)) @ plane
    xs[random.permuted(np.broadcast_to(np.arange(N), xs.shape), axis=2) < 2] = np.nan
    held = np.asarray(oa.run(oa.Grouse(K), xs.reshape(-1, N))[0].basis)
    assert_close(held.T @ held, plane.T @ plane, 1e-8)


def test_greedy_grouse_takes_in_a_row_that_is_orthogonal_to_it():
    learner = oa.Grouse(K)
    state = learner.init(XS[0])._replace(basis=np.eye(K, N))
    found = losses(learner, np.tile(np.eye(N)[-1], (ROUNDS, 1)), state=state)
    assert_close(found, np.eye(ROUNDS)[0])


def test_the_field_step_survives_beside_the_method():
    assert repr(dataclasses.replace(GROUSE, k=3)) == "Grouse(k=3, step=0.5)"
    assert pickle.loads(pickle.dumps(GROUSE)) == GROUSE != oa.Grouse(K)
    assert GROUSE.step.__func__ is oa.Learner.step


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oa.ProjectedGradient(2, 0.0), "eta must be positive"),
        (lambda: oa.ProjectedGradient(2, 1.0, 2).init(XS[0]), r"rank must be from k \+ 1"),
        (lambda: oa.PerturbedLeader(2, -1.0), "sigma must be positive"),
        (lambda: oa.PerturbedLeader(2, 1.0, 2**32), "seed must be in"),
        (lambda: oa.FrequentDirections(2, 2), r"size must be at least k \+ 1 = 3"),
        (lambda: oa.CCIPCA(2, -1.0), "amnesia must be in"),
        (lambda: oa.Grouse(2, 0.0), "step must be positive"),
    ],
)
def test_a_bad_setting_is_named(call, message):
    with pytest.raises(oa.InputError, match=message):
        call()


@over([GRADIENT, PERTURBED, AVERAGING, GROUSE, PETRELS, OPAST, oa.Grasta(K, 0.1)])
def test_a_traced_setting_out_of_range_gives_nan_in_its_own_lane(learner):
    lanes = jax.tree.map(lambda value: np.array([value, -1.0]), learner)
    found = jax.vmap(lambda one: oa.run(one, XS)[1].loss.sum())(lanes)
    assert_close(found[0], losses(learner, XS).sum())
    assert np.isnan(found[1])


@over([GRADIENT, SKETCH])
def test_blocks_of_wide_rows_equal_the_oracle(learner):
    xs = AWKWARD @ orthonormal(0, N, 130)
    assert_close(losses(learner, xs)[SETTLED:], expected(learner, xs)[SETTLED:], 1e-8)


@over(RIVALS)
def test_it_works_in_a_tracker_and_against_an_adversary(learner):
    plane = orthonormal(0, K, N)
    xs = np.random.default_rng(0).normal(size=(300, K)) @ plane / 2 + 5
    xs[::7, 3] = np.nan
    held = np.asarray(oa.run(oa.Tracker(learner), xs)[0].axes)
    assert_close(held.T @ held, plane.T @ plane, 0.1)
    trace = play(learner, greedy_adversary, XS[0], 10, jax.random.key(0))[1]
    assert trace.loss.min() >= 1 - K / N - 1e-9


@pytest.mark.long
def test_a_sweep_varies_the_step_and_the_greedy_rule_together():
    steps = [None, 0.5]
    found = oa.sweep(oa.Grouse(K), XS, {"step": steps}).to_pandas().total_loss.to_numpy()
    assert_close(found, [expected(oa.Grouse(K, step), XS).sum() for step in steps])


def test_grasta_equals_the_oracle_through_its_levels_and_sees_past_wild_entries():
    plane, random = orthonormal(0, K, 40), np.random.default_rng(0)
    xs = random.normal(size=(500, K)) @ plane + 5 * (random.random((500, 40)) < 0.05)
    xs[random.random(xs.shape) < 0.2] = np.nan
    state, trace = oa.run(GRASTA, xs)
    wanted = oracle.grasta(xs[:140], np.asarray(GRASTA.init(xs[0]).basis), None)
    assert wanted[2] >= 4
    assert_close(trace.loss[:140], wanted[0], 1e-5)
    assert_close(state.basis.T @ state.basis, plane.T @ plane, 0.01)


@pytest.mark.parametrize("learner", [PETRELS, OPAST], ids=repr)
def test_recursive_least_squares_survives_a_long_silence_and_large_units(learner):
    plane = orthonormal(0, K, N)
    xs = np.vstack(
        [np.zeros((2000, N)), 1e6 * np.random.default_rng(0).normal(size=(500, K)) @ plane]
    )
    held = np.asarray(learner.components(oa.run(learner, np.float32(xs))[0]))
    assert_close(held.T @ held, plane.T @ plane, 1e-4)
