import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oapca_jax as oa
from oapca_jax.problems import sums
from oapca_jax.regret import measure, search
from tests.reference import regret as brute
from tests.regret.cases import CASES
from tests.support import covariances, losses, orthonormal, rows

PROBLEMS = {
    "experts": (oa.SubsetOfExperts(2, 1, 0), brute.best_experts, lambda s, t: abs(rows(s, t, 4))),
    "signed experts": (oa.SubsetOfExperts(2, 1, 0), brute.best_experts, lambda s, t: rows(s, t, 4)),
    "pca": (oa.AutoPCA(2), brute.best_pca, lambda s, t: rows(s, t, 5)),
    "wide pca": (oa.AutoPCA(2), brute.best_pca, lambda s, t: rows(s, t, 34)),
    "sphere": (oa.SphereVariance(1, 0), brute.best_sphere, lambda s, t: covariances(s, t, 3)),
    "sphere rows": (oa.SphereVariance(1, 0), brute.best_sphere, lambda s, t: rows(s, t, 3)),
    "simplex": (oa.SimplexVariance(1, 0), brute.best_simplex, lambda s, t: covariances(s, t, 3)),
    "simplex rows": (oa.AutoPortfolio(), brute.best_simplex, lambda s, t: rows(s, t, 3)),
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(("rounds", "level"), [(1, 1), (2, 0), (17, 0.2), (37, 0.5), (48, 1)])
def test_regret_equals_brute_force(problem, rounds, level):
    learner, best, stream = PROBLEMS[problem]
    xs, paid = stream(rounds, rounds), level * np.random.default_rng(rounds).random(rounds)
    found = oa.adaptive_regret(learner, xs, paid)
    interval = slice(found.start, found.stop)
    assert found.exact
    assert found.value == pytest.approx(brute.adaptive_regret(best, xs, paid, 2), abs=1e-9)
    assert found.value == pytest.approx(paid[interval].sum() - best(xs[interval], 2), abs=1e-9)
    assert oa.static_regret(learner, xs, paid) == pytest.approx(paid.sum() - best(xs, 2), abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 300), st.floats(0, 0.4))
def test_the_search_equals_solving_every_interval(seed, rounds, level):
    learner, xs = oa.AutoPCA(1), rows(seed, rounds, 2)
    paid = level * np.random.default_rng(seed).exponential(size=rounds)
    every = oa.interval_regret(learner, xs, paid, *np.triu_indices(rounds + 1, 1))
    assert oa.adaptive_regret(learner, xs, paid).value == pytest.approx(every.max(), abs=1e-10)


def two_planes(seed, rounds, noise):
    rng = np.random.default_rng(seed)
    planes = orthonormal(seed, 4, 12).reshape(2, 2, 12)
    xs = (rng.normal(size=(2, rounds // 2, 2)) @ planes).reshape(-1, 12)
    return (xs + noise * rng.normal(size=xs.shape)) / 2


SEARCHED = {name: (problem, stream) for name, (problem, _, stream) in CASES.items()} | {
    "low rank": (oa.problems.PCA(2), lambda s, t: two_planes(s, t, 0)),
    "clear gap": (oa.problems.PCA(2), lambda s, t: two_planes(s, t, 0.05)),
    "one-sided rows": (oa.problems.Simplex(), lambda s, t: abs(rows(s, t, 3))),
}


def runs_near_the_best(problem, xs, seed):
    """Losses whose regret is nearly the same on many intervals, so that the bounds decide."""
    rng, best = np.random.default_rng(seed), oa.best_fixed(problem, xs).losses
    noises = [level * rng.normal(size=len(xs)) for level in (0, 0.003, 0.03, 0.3)]
    return np.stack([share * best + noise for share in (0.5, 1) for noise in noises])


@pytest.mark.parametrize("case", SEARCHED)
@pytest.mark.parametrize("seed", range(3))
def test_runs_searched_in_step_equal_solving_every_interval(case, seed):
    problem, stream = SEARCHED[case]
    xs = stream(seed, 50 + 2 * seed if case == "wide pca" else 98 + 30 * seed)
    runs, (starts, stops) = runs_near_the_best(problem, xs, seed), np.triu_indices(len(xs) + 1, 1)
    best = -oa.interval_regret(problem, xs, np.zeros(len(xs)), starts, stops)
    paid = np.pad(runs.cumsum(axis=1), [(0, 0), (1, 0)])
    every = paid[:, stops] - paid[:, starts] - best
    found = measure.adaptive_regrets([(problem, xs, run) for run in runs])
    assert found == pytest.approx(every.max(axis=1), abs=1e-11)


@pytest.mark.parametrize("case", SEARCHED)
@pytest.mark.parametrize(("limit", "crowd"), [(10**6, 2**15), (10**6, 10), (60, 2**15)])
def test_a_run_is_searched_alike_alone_and_with_others(case, limit, crowd, monkeypatch):
    monkeypatch.setattr(search, "CROWD", crowd)
    problem, stream = SEARCHED[case]
    xs = stream(0, 100)
    runs = runs_near_the_best(problem, xs, 0)[::2]
    alone = [measure.worst_interval(problem.on(xs), run, limit) for run in runs]
    assert search.exact_search(problem.on(xs), runs, limit) == alone


@pytest.mark.parametrize(("threads", "size"), [(1, 32), (3, 2)])
def test_many_runs_keep_their_own_problems_streams_and_order(threads, size, monkeypatch):
    monkeypatch.setattr(measure, "cores", lambda: threads)
    monkeypatch.setattr(measure, "RUNS_IN_STEP", size)
    rng, streams = np.random.default_rng(0), [rows(0, 40, 5), rows(1, 40, 5), rows(2, 30, 5)]
    picks = [(1 + rng.integers(2), streams[rng.integers(3)]) for _ in range(20)]
    runs = [(oa.problems.PCA(k), xs, rng.random(len(xs))) for k, xs in picks]
    assert measure.adaptive_regrets(runs) == [oa.adaptive_regret(*run).value for run in runs]


def test_one_of_many_runs_warns_at_the_work_limit(monkeypatch):
    monkeypatch.setattr(measure, "work_limit", lambda problem, limit: 40)
    with pytest.warns(RuntimeWarning, match="work limit"):
        measure.adaptive_regrets([(oa.problems.PCA(2), rows(0, 500, 5), np.full(500, 0.15))])


def test_sparse_prefix_sums_give_the_same_regret(monkeypatch):
    monkeypatch.setattr(sums, "PREFIX_BYTES", 1000)
    xs, paid = rows(0, 45, 5), np.full(45, 0.3)
    expected = brute.adaptive_regret(brute.best_pca, xs, paid, 2)
    assert oa.adaptive_regret(oa.AutoPCA(2), xs, paid).value == pytest.approx(expected)


@pytest.mark.parametrize("limit", [1, 40, 150])
def test_a_search_past_its_limit_brackets_the_regret_and_says_so(limit):
    learner, xs, paid = oa.AutoPCA(2), rows(0, 500, 5), np.full(500, 0.15)
    with pytest.warns(RuntimeWarning, match="work limit"):
        found = oa.adaptive_regret(learner, xs, paid, max_intervals=limit)
    assert not found.exact
    assert found.solved <= limit
    assert found.value <= oa.adaptive_regret(learner, xs, paid).value <= found.upper


def test_the_simplex_programme_states_its_gap():
    best = oa.best_fixed(oa.AutoPortfolio(), rows(0, 30, 8))
    assert 0 <= best.gap < 1e-10
    assert best.action.min() >= 0
    assert best.loss == pytest.approx(brute.best_simplex(rows(0, 30, 8)), abs=1e-10)


@pytest.mark.long
def test_the_faces_have_the_known_regret(faces):
    learner = oa.AdaptivePCA(2, 5.0, 1e-4)
    found = oa.adaptive_regret(learner, faces, losses(learner, faces))
    assert found.value == pytest.approx(1.9894, abs=5e-5)


@pytest.mark.long
def test_a_long_switching_stream_is_solved_exactly():
    xs = oa.data.toy(jax.random.key(0), segments=10, length=10_000, noise=0.05)
    learner = oa.AdaptivePCA(2, 1.0, 1e-5, rank=8)
    paid = losses(learner, xs)
    found = oa.adaptive_regret(learner, xs, paid)
    segments = oa.interval_regret(
        learner, xs, paid, *np.arange(11)[[range(10), range(1, 11)]] * 10_000
    )
    assert found.exact
    assert found.value >= segments.max()


@pytest.mark.parametrize(
    ("paid", "message"), [([1.0], r"shape \(2,\)"), ([0, np.nan], r"losses\[1\]")]
)
def test_bad_losses_are_refused(paid, message):
    with pytest.raises(oa.InputError, match=message):
        oa.adaptive_regret(oa.AutoPCA(1), np.eye(2), paid)
