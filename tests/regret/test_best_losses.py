"""The quick ways to L*, against the oracles."""

import numpy as np
import pytest

import oapca_jax as oa
from oapca_jax.problems import eigenvalues, programme
from tests.reference import regret as brute
from tests.support import orthonormal

EPS = np.finfo(float).eps


def with_spectra(spectra):
    bases = np.stack([orthonormal(seed, *2 * spectra.shape[1:]) for seed in range(len(spectra))])
    return bases.mT * spectra[:, None] @ bases


@pytest.mark.parametrize(("n", "k"), [(12, 1), (12, 3), (20, 2), (40, 5)])
@pytest.mark.parametrize("scale", [1, 1e-30, 1e-45, 1e-170, 1e60, 1e170])
def test_the_sum_beyond_the_top_is_right_whatever_the_gap(n, k, scale):
    rng, count = np.random.default_rng(n + k), 120
    spectra = rng.random((count, n)) * np.geomspace(1e-4, 3, count)[:, None]
    spectra[:, :k] = rng.uniform(0.3, 1, (count, k))
    spectra[0::8, :k] = 1  # Ties among the top.
    spectra[1::8, k - 1 :] *= 1e-3  # A wide spread among them.
    spectra[2::8, k] = spectra[2::8, k - 1]  # No gap.
    spectra[3::8, k - 1 :] = 0  # Too low a rank.
    spectra[4::8, 0] = -2  # Iteration is drawn to the least eigenvalue.
    matrices = scale * with_spectra(spectra)
    found = eigenvalues.beyond_top(matrices, k)
    errors = found / scale - np.sort(spectra)[:, :-k].sum(axis=1)
    assert (np.abs(errors) <= n * EPS * np.abs(spectra).sum(axis=1)).all()
    assert found[::7].tolist() == [eigenvalues.beyond_top(m[None], k)[0] for m in matrices[::7]]


def test_a_clear_gap_needs_no_factorisation(monkeypatch):
    monkeypatch.delattr(eigenvalues, "by_lapack")
    matrices = with_spectra(np.tile([1, 0.5, *[0.02] * 18], (30, 1)))
    assert eigenvalues.beyond_top(matrices, 2) == pytest.approx(np.full(30, 0.36), abs=1e-14)


def test_iteration_that_misses_the_top_direction_is_not_believed():
    start = np.cos(np.arange(12) ** 2)
    seen, hidden = np.linalg.qr(np.stack([start, np.ones(12)], axis=1))[0].T
    matrix = np.outer(seen, seen) + 1.5 * np.outer(hidden, hidden)
    assert eigenvalues.beyond_top(matrix[None], 1) == pytest.approx([1])


@pytest.mark.parametrize("outside", [0, 1e-8, 1e-6, 1e-3])
@pytest.mark.parametrize("k", [1, 3, 5])
def test_rows_near_a_subspace_keep_their_best_losses(outside, k):
    rng = np.random.default_rng(k)
    xs = rng.normal(size=(64, 3)) @ orthonormal(0, 3, 6) + outside * rng.normal(size=(64, 6))
    starts, stops = np.triu_indices(65, 40)
    expected = [brute.best_pca(xs[r:s], k) for r, s in zip(starts, stops, strict=True)]
    found = oa.problems.PCA(k).on(xs).best_losses(starts, stops)
    assert found == pytest.approx(expected, abs=24 * EPS * np.sum(xs**2))


def test_small_rows_outside_the_span_of_large_ones_still_count():
    xs = np.zeros((40, 4))
    xs[:2, 1:3], xs[2:, 0] = 1e-9 * np.eye(2), 1
    found = oa.problems.PCA(1).on(xs).best_losses(np.array([0]), np.array([2]))
    assert found == pytest.approx([1e-18], abs=1e-30)


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("pivots", [1, programme.MOST_PIVOTS])
def test_a_stack_of_programmes_equals_trying_every_face(n, pivots, monkeypatch):
    monkeypatch.setattr(programme, "MOST_PIVOTS", pivots)
    rng, streams = np.random.default_rng(n), [np.zeros((1, n)), np.ones((3, n))]
    for i in range(40):
        xs = rng.normal(size=(1 + i % 7, n)) * rng.uniform(0.1, 2, n) + i % 3
        xs[:, -1] = [xs[:, -1], xs[:, 0], 0 * xs[:, 0], -xs[:, 0], xs[:, -1]][i % 5]
        streams.append(xs)
    scales = 10.0 ** rng.integers(-100, 100, len(streams))
    matrices = np.stack([xs.T @ xs for xs in streams]) * scales[:, None, None]
    found = programme.least_variances(matrices)
    assert found / scales == pytest.approx(list(map(brute.best_simplex, streams)), abs=1e-12)
    assert found.tolist() == [programme.least_variances(matrix[None])[0] for matrix in matrices]
