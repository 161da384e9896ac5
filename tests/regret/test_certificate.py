"""The certificate, and the inequality of a round that the sharper bound sums."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.learners.parts.potential_bound import PotentialBound, least_lift
from tests.reference import bounds as derived
from tests.support import XS, assert_close, rows

N, K, ROUNDS = 8, 2, 40


def test_the_least_lift_is_the_sum_of_the_smallest_wherever_the_merged_direction_falls():
    before = np.array([-9.0, -5, -3, -2, -1])
    for merged in (0.1, 0.25, 0.4, 0.9):
        lifts = np.array([0.5, 0.3, 0.2, merged])
        after = before[:4] + lifts
        every = np.sort(lifts)
        tail = (N - 4) * (after[-1] - before[-1])
        assert_close(least_lift(before, after, N, K), every[: 4 - K].sum() + tail)


def test_the_certificate_is_the_greatest_charged_sum_over_all_intervals_so_far():
    charges, excesses = np.random.default_rng(0).normal([[2], [0]], size=(2, 12))
    charges = np.abs(charges)
    kept, sums = PotentialBound.blank(np.dtype(float)), []
    for s in range(12):
        kept = kept.extend(charges[s], excesses[s])
        sums += [charges[r] + excesses[r : s + 1].sum() for r in range(s + 1)]
        assert_close(kept.overall, max(0, *sums))


def test_the_sums_are_compensated_and_rounded_up():
    excess, rounds = np.float32(0.3), 100_000
    charge = np.float32(1000)
    blank = PotentialBound.blank(np.dtype(np.float32))
    found = jax.lax.fori_loop(0, rounds, lambda _, kept: kept.extend(charge, excess), blank)
    assert 0 <= float(found.overall) - (1000 + rounds * float(excess)) < 0.01


@pytest.mark.parametrize("rank", [3, N])
@pytest.mark.parametrize(
    ("eta", "alpha", "floor"), [(0.7, 1e-3, 0), (6.0, 0.2, 0), (0.5, 0.0, 0), (6.0, 0.0, 0.01)]
)
def test_the_trace_equals_its_definitions(rank, eta, alpha, floor):
    xs, learner = rows(0, ROUNDS, N), oa.AdaptivePCA(K, eta, alpha, rank, floor)
    losses, logs, discarded = derived.pca_at_rank(xs, K, eta, alpha, rank, floor=floor)
    trace = oa.run(learner, xs)[1]
    assert_close(trace.certificate, derived.certificate(losses, logs, xs, eta, N - K))
    assert_close(trace.discarded, discarded)
    assert_close(trace.potential, -np.trace(logs[:-1], axis1=1, axis2=2))
    if alpha and rank < N:
        penalty = trace.potential.max() + derived.sharing(alpha, N - K, ROUNDS) + discarded.sum()
        sharp = derived.by_loss(eta, float(penalty), oa.best_fixed(learner, xs).loss)
        assert oa.verify(learner, xs).sharp_bound == pytest.approx(sharp)


def logarithms(learner, xs):
    """The trace, and ln M before each round, from the stored numbers in float64."""
    trace = oa.run(learner, xs, record=spectrum)[1]
    left, _, right = np.linalg.svd(np.float64(trace.record.basis), full_matrices=False)
    basis, values = left @ right, np.float64(trace.record.values)[..., None]
    tail = values[:, -1:]
    return trace, basis.mT @ ((values[:, :-1] - tail) * basis) + tail * np.eye(xs.shape[1])


def spectrum(learner, state):
    return state.spectrum


AXES = np.repeat(np.eye(N)[:5], 8, axis=0)


@pytest.mark.parametrize(
    ("term", "eta", "alpha", "floor", "xs", "share"),
    [
        ("loss", 0.01, 0.0, 0.0, AXES[[0] * ROUNDS], 0.9),
        ("sharing", 30.0, 1e-3, 0.0, np.concatenate([AXES[[0, 8]], 0 * AXES[2:]]), 0.2),
        ("discarded", 0.01, 0.0, 0.0, np.concatenate([AXES[:24], AXES[[24] * 16]]), 0.2),
        ("floor", 30.0, 0.0, 0.01, np.concatenate([AXES[[0]], 0 * AXES[1:]]), 0.1),
    ],
)
def test_each_term_of_a_rounds_inequality_is_needed(term, eta, alpha, floor, xs, share):
    """gₜ ≥ (1 − e^−η)·ℓₜ − d·ln(1/(1 − α)) − δₜ − n·floor. The control moves one term."""
    trace, logs = logarithms(oa.AdaptivePCA(K, eta, alpha, 3, floor), xs)
    terms = {
        "loss": np.expm1(-eta) * trace.loss[:-1],
        "sharing": derived.sharing(alpha, N - K, 1),
        "discarded": trace.discarded[:-1],
        "floor": N * floor,
    }
    slack = derived.least_lifts(logs, xs[:-1], eta, N - K) + sum(terms.values())
    assert slack.min() >= -1e-12
    assert (slack - (1 - share) * np.abs(terms[term])).min() < -1e-9


@pytest.mark.parametrize(("eta", "alpha"), [(1e-4, 0.0), (2.7, 1e-5), (1e3, 0.0), (0.03, 0.3)])
def test_in_float32_the_certificate_is_above_its_value_for_the_stored_matrices(eta, alpha):
    noise = np.random.default_rng(0).normal(size=(ROUNDS, N))
    learner, eta = oa.AdaptivePCA(K, eta, alpha, 3), float(np.float32(eta))
    for xs in map(np.float32, (rows(0, ROUNDS, N), (1 + noise / 100) / 3)):
        trace, logs = logarithms(learner, xs)
        exact = derived.certificate(np.float64(trace.loss[:-1]), logs, np.float64(xs[:-1]), eta, 6)
        assert np.all((trace.certificate[:-1] >= exact)[ROUNDS // 4 :])
        np.testing.assert_allclose(trace.certificate[:-1], exact, rtol=1e-3)


@pytest.mark.long
def test_a_released_pickle_can_be_the_carry_of_a_users_scan():
    held = pickle.loads((Path(__file__).parents[1] / "fixtures/v1/held.pickle").read_bytes())
    learner, state, trace = held["runs"]["AdaptivePCA"]
    assert_close(jax.lax.scan(learner.step, state, XS[10:])[1].certificate, trace.certificate)
    assert (
        held["results"][0].informative
        is oa.verify(held["runs"]["SubsetOfExperts"][0], XS).informative
    )
    assert held["results"][0].rounds_needed is None
