"""Regret by trying everything. Nothing here imports the package."""

import itertools
import math

import numpy as np

from tests.reference.paper import covariance


def best_experts(xs, k):
    total = xs.sum(axis=0)
    return min(sum(subset) for subset in itertools.combinations(total, len(total) - k))


def best_pca(xs, k):
    return np.sum(np.linalg.svd(xs, compute_uv=False)[k:] ** 2)


def best_sphere(xs, k=None):
    return np.linalg.eigvalsh(sum(map(covariance, xs)))[0]


def best_simplex(xs, k=None):
    """The least variance over the stationary points of every face of the simplex."""
    C, best = sum(map(covariance, xs)), np.inf
    for size in range(1, len(C) + 1):
        for face in itertools.combinations(range(len(C)), size):
            part, ones = C[np.ix_(face, face)], np.ones((size, 1))
            system = np.block([[part, ones], [ones.T, np.zeros((1, 1))]])
            y = np.linalg.lstsq(system, np.eye(size + 1)[-1])[0][:-1]
            if y.min() >= -1e-12:
                best = min(best, y @ part @ y)
    return best


def adaptive_regret(best, xs, losses, k):
    intervals = itertools.combinations(range(len(xs) + 1), 2)
    return max(losses[r:s].sum() - best(xs[r:s], k) for r, s in intervals)


def switching_regret(best, xs, losses, k, switches):
    intervals = itertools.combinations(range(len(xs) + 1), 2)
    costs = {(r, s): best(xs[r:s], k) for r, s in intervals}
    return losses.sum() - min(
        sum(costs[segment] for segment in itertools.pairwise([0, *changes, len(xs)]))
        for count in range(switches + 1)
        for changes in itertools.combinations(range(1, len(xs)), count)
    )


def action_matrix(kind, action):
    """The matrix that an action pays the trace against, for experts with diag(x)."""
    if kind == "PCA":
        return np.eye(action.shape[1]) - sum(np.outer(row, row) for row in action)
    return np.diag(1.0 * action) if kind == "Experts" else np.outer(action, action)


def dynamic_regret(kind, xs, losses, actions):
    """The value and the path length."""
    matrices = [action_matrix(kind, action) for action in actions]
    seen = [np.diag(x) if kind == "Experts" else covariance(x) for x in xs]
    value = sum(loss - np.trace(Q @ C) for loss, Q, C in zip(losses, matrices, seen, strict=True))
    places = actions if kind == "Simplex" else matrices
    return value, sum(np.linalg.norm(b - a) / np.sqrt(2) for a, b in itertools.pairwise(places))


def floor(m, k, rounds):
    """E[the k largest of m multinomial counts] − k·rounds/m, by summing over every outcome."""
    total = 0.0
    for counts in itertools.product(range(rounds + 1), repeat=m - 1):
        if sum(counts) <= rounds:
            counts = sorted([*counts, rounds - sum(counts)])
            ways = math.factorial(rounds) // math.prod(map(math.factorial, counts))
            total += ways / m**rounds * sum(counts[m - k :])
    return total - k * rounds / m
