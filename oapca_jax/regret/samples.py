"""Random observations and actions, drawn mostly from the edges, where an inequality is tight."""

import numpy as np

from oapca_jax.core.problem import Problem
from oapca_jax.problems import PCA, Experts, Sphere

# A row of length 1 may come out longer when a learner rounds its norm another way.
RADIUS = 1 - 1e-12
SHORT_SHARE, SHORTEST = 0.2, 1e-2


def rotation(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def observations(
    rng: np.random.Generator, problem: Problem, frame: np.ndarray, ndim: int, count: int
) -> np.ndarray:
    """Observations within the assumptions, made of the orthonormal rows of `frame`."""
    is_short = rng.uniform(size=count) < SHORT_SHARE
    lengths = SHORTEST ** (is_short * rng.uniform(size=count))
    if isinstance(problem, Experts):
        return lengths[:, None] * _patterns(rng, count, len(frame)) @ frame
    rows = _directions(rng, frame, count)
    if ndim == 1:
        return RADIUS * lengths[:, None] * rows
    aligned = frame.T @ (_patterns(rng, count, len(frame))[:, :, None] * frame)
    share = rng.choice([0, 0, 1, rng.uniform()], (count, 1, 1))
    mixed = (1 - share) * aligned + share * covariances(rows)
    return RADIUS * lengths[:, None, None] * (mixed + mixed.mT) / 2


def actions(
    rng: np.random.Generator, problem: Problem, frame: np.ndarray, count: int
) -> np.ndarray:
    """Actions in the form of `best_fixed`. Half of the subspaces are spanned by rows of `frame`."""
    n = len(frame)
    if isinstance(problem, Experts):
        return nearest_actions(problem, rng.uniform(size=(count, n)))
    if isinstance(problem, PCA):
        chosen = frame[rng.uniform(size=(count, n)).argsort()[:, : problem.k]]
        noise = rng.integers(2, size=(count, 1, 1)) * rng.normal(size=chosen.shape)
        return nearest_actions(problem, chosen + noise)
    rows = _directions(rng, frame, count) if isinstance(problem, Sphere) else None
    return nearest_actions(problem, _patterns(rng, count, n) if rows is None else rows)


def nearest_actions(problem: Problem, rough: np.ndarray) -> np.ndarray:
    """An action near each of some arrays of the right shape. Leading rows keep their span."""
    if isinstance(problem, Experts):
        return rough.argsort().argsort() >= problem.k
    if isinstance(problem, PCA):
        return np.linalg.qr(rough.mT)[0].mT
    if isinstance(problem, Sphere):
        return np.linalg.qr(rough[..., None])[0][..., 0]
    weights = np.where(rough.max(axis=1, keepdims=True) > 0, np.maximum(rough, 0), 1)
    return weights / weights.sum(axis=1, keepdims=True)


def nearest_observations(problem: Problem, rough: np.ndarray) -> np.ndarray:
    """The nearest that are within the assumptions, however a learner rounds."""
    if isinstance(problem, Experts):
        return problem.moved_inside(rough)
    moved = RADIUS * problem.moved_inside(rough / RADIUS)
    return moved if moved.ndim == 2 else (moved + moved.mT) / 2


def covariances(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]


def _patterns(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Vectors in [0, 1]: one 1, one 0, some of each, and fractions that are sparse or dense."""
    one = np.arange(size) == rng.integers(size, size=(count, 1))
    some = one | (rng.uniform(size=(count, size)) < rng.uniform(size=(count, 1)))
    fractions = rng.uniform(size=(count, size))
    kinds = np.array([one, ~one | (size == 1), some, some * fractions, fractions])
    return kinds[rng.choice([0, 0, 1, 2, 3, 4], count), np.arange(count)]


def _directions(rng: np.random.Generator, frame: np.ndarray, count: int) -> np.ndarray:
    is_flipped = rng.uniform(size=(count, len(frame))) < rng.choice([0, 0.5], (count, 1))
    rows = (np.where(is_flipped, -1, 1) * _patterns(rng, count, len(frame))) @ frame
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
