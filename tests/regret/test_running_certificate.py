import pickle
from fractions import Fraction

import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.regret import certificate, history
from tests.reference import regret as brute
from tests.regret.cases import CASES
from tests.support import losses, rows

PCA = oa.problems.PCA(2)


@pytest.fixture
def small_cells(monkeypatch):
    """Short streams are then joined and sketched as long and wide ones are."""
    monkeypatch.setattr(certificate.Retention, "of", lambda fixed: certificate.Retention(8, 2, 4))


def random_run(case, seed, rounds):
    """Losses near the best action's, which rise from a random round on."""
    problem, _, stream = CASES[case]
    xs, rng = stream(seed, rounds), np.random.default_rng(seed)
    rise = np.where(np.arange(rounds) < rng.integers(rounds), -1, rng.uniform(-0.2, 0.3))
    return problem, xs, oa.best_fixed(problem, xs).losses + rise + rng.normal(0, 0.05, rounds)


def margins(case):
    for seed, rounds in enumerate([1, 47, 48, 49, 80, 150, 200, 300]):
        run = random_run(case, seed, rounds)
        yield oa.regret_certificate(*run) - oa.adaptive_regret(*run).value


@pytest.mark.parametrize("case", CASES)
def test_it_is_never_below_the_exact_regret(small_cells, case):
    assert min(margins(case)) >= 0


def test_it_is_below_if_intervals_cannot_begin_inside_a_cell(small_cells, monkeypatch):
    def forgetful(*args):
        return history.new_cell(*args)._replace(suffix=0.0)

    monkeypatch.setattr(certificate, "new_cell", forgetful)
    assert min(margins("experts")) < 0


@pytest.mark.parametrize("case", CASES)
def test_a_short_stream_is_within_five_percent_of_brute_force(case):
    problem, best, stream = CASES[case]
    xs, paid = stream(0, 20), np.random.default_rng(0).random(20)
    exact = brute.adaptive_regret(best, xs, paid, 2)
    assert exact <= oa.regret_certificate(problem, xs, paid) <= 1.05 * exact + 1e-6


@pytest.mark.parametrize("n", [3, 140])
def test_it_is_near_the_exact_regret_with_cells_of_the_real_size(n):
    xs = rows(0, 20_000 if n == 3 else 900, n)
    paid = oa.best_fixed(PCA, xs).losses + 0.05 * (np.arange(len(xs)) > 77)
    exact = oa.adaptive_regret(PCA, xs, paid).value
    assert exact <= oa.regret_certificate(PCA, xs, paid) <= 1.5 * exact


def test_it_is_an_upper_bound_under_rounding_and_without_its_allowance_is_not(
    small_cells, monkeypatch
):
    def is_above(seed):
        # The regret is a few roundings of the totals, and fractions give it exactly.
        xs = 1e8 + np.random.default_rng(seed).random((100, 1)) + np.array([[0, 1]])
        paid = np.nextafter(xs[:, 0], np.inf)
        exact = sum(map(Fraction, paid)) - sum(map(Fraction, xs[:, 0]))
        return oa.regret_certificate(oa.problems.Experts(1), xs, paid) >= exact

    assert all(map(is_above, range(10)))
    monkeypatch.setattr("oapca_jax.core.problem.Hindsight.error", lambda self: 0.0)
    monkeypatch.setattr(history, "summing_error", lambda terms: 0.0)
    assert not all(map(is_above, range(10)))


@pytest.mark.parametrize("case", CASES)
def test_any_split_gives_the_same_number(small_cells, case):
    problem, xs, paid = random_run(case, 5, 150)
    xs[3] = np.nan
    running, cuts = oa.RunningCertificate(problem), [1, 1, 2, 48, 49, 130]
    for chunk in zip(np.split(xs, cuts), np.split(paid, cuts), strict=True):
        copies = [np.array(part, order="F") for part in chunk]
        assert np.isfinite(running.add(*copies).value)
        for part in copies:
            part[...] = 7
        running = pickle.loads(pickle.dumps(running))
    assert (running.rounds, running.value) == (150, oa.regret_certificate(problem, xs, paid))


def test_memory_grows_by_a_constant_each_time_the_rounds_double(small_cells):
    running, sizes = oa.RunningCertificate(PCA), []
    for rounds in (16 + 256, 256, 512, 1024, 2048):
        sizes.append(len(pickle.dumps(running.add(rows(0, rounds, 5), np.zeros(rounds)))))
    assert np.diff(sizes).max() < 1000 < rows(0, 256, 5).nbytes


@pytest.mark.parametrize(
    ("xs", "paid", "message"),
    [
        (np.eye(4), np.ones(4), r"so far have shape \(3,\), and these have \(4,\)"),
        (np.eye(3), np.ones(2), r"losses must have shape \(3,\)"),
        (np.eye(3), [0, np.nan, 0], r"losses\[1\] is not finite"),
        (1e200 * np.eye(3), np.ones(3), "rescale"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(xs, paid, message):
    running = oa.RunningCertificate(PCA).add(np.eye(3), np.ones(3))
    with pytest.raises(oa.InputError, match=message):
        running.add(xs, paid)
    assert (running.rounds, running.value) == (3, pytest.approx(2))


def test_no_rounds_have_no_certificate():
    with pytest.raises(oa.InputError, match="no rounds"):
        oa.regret_certificate(PCA, np.zeros((0, 3)), [])


@pytest.mark.parametrize(("ratio", "holds"), [(1.2, True), (0.8, False), (1 + 1e-7, None)])
def test_verify_reaches_a_verdict_past_its_work_limit(ratio, holds):
    xs = rows(0, 4000, 5)
    paid = np.sum(xs**2, axis=1) * 0.6
    exact = oa.adaptive_regret(PCA, xs, paid).value

    class Claiming(oa.FollowTheLeader):
        def bounds(self, n, rounds, best_loss):
            return {"claim": ratio * exact}

    with pytest.warns(RuntimeWarning, match="work limit"):
        alone = oa.adaptive_regret(PCA, xs, paid, max_intervals=1)
    found = oa.verify(Claiming(2), xs, paid, max_intervals=1)
    assert alone.value < ratio * exact < alone.upper
    assert found.holds is holds
    assert found.regret - 1e-9 <= exact <= found.worst.upper


@pytest.mark.long
@pytest.mark.parametrize("name", ["yale-b", "motes-light", "msci"])
@pytest.mark.parametrize("learner", [oa.AdaptivePCA(2, 5.0, 1e-4), oa.AutoPCA(2)], ids=repr)
def test_it_is_near_the_exact_regret_on_real_streams(data_folder, name, learner):
    xs = oa.data.load_named(name)
    paid = losses(learner, xs)
    exact = oa.adaptive_regret(learner, xs, paid).value
    assert exact <= oa.regret_certificate(learner, xs, paid) <= 1.5 * exact
