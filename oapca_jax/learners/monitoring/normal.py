"""What normal rows look like, and how high they score. It is learned once, on the host."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from oapca_jax.errors import InputError
from oapca_jax.learners.monitoring.ellipsoid import RIDGE, Ellipsoid, ellipsoid_of, principal

# The moving mean remembers this many rows.
SMOOTHING = 6
# Slow movement is seen in the means of this many stretches of the normal rows.
STRETCHES = 16
# Along a direction that only wanders, the level may go this many times as far as it was seen to.
LEEWAY = 12
# A random walk has about 15/16 of its variance between the stretches, and seldom less than this.
WALKING_SHARE = 0.75
FOLDS = 10
# A column with less than this share of its variance outside a fold only moves inside it.
STILL_SHARE = 0.01
FILLING_ROUNDS, FILLING_STEPS = 6, 20


class Normal(NamedTuple):
    mean: Float[Array, " n"]
    scale: Float[Array, " n"]
    """Infinite for a column that had no value, which is then never judged."""
    sudden: Ellipsoid
    """For a row less the moving mean before it."""
    lasting: Ellipsoid
    """For the moving mean."""
    is_principal: Bool[Array, " rank"]
    walks: Float[Array, "stretches n"]
    """Orthonormal directions that kept no level in the normal rows, then zeros."""
    limit: Float[Array, ""]


def require_enough(rows: int, rate: float) -> None:
    """A rate of 1/m takes m rows to measure. Below a tenth of those, a limit means nothing."""
    needed = max(int(np.ceil(1 / rate - 1e-9)), FOLDS)
    found = f"a false-alarm rate of {rate:g} needs at least {needed:,} normal rows, got {rows:,}"
    remedy = "give more rows, or ask for a higher rate"
    if rows < max(needed / 10, FOLDS):
        raise InputError(f"too few samples (n_samples={rows}): {found}; {remedy}")
    if rows < needed:
        message = f"{found}, so expect a rate of 1/{rows + 1} or more: {remedy}"
        warnings.warn(message, stacklevel=2)


def standardized(rows: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some float64 rows in their own units and with their gaps filled, the mean, and the scale."""
    is_gap = ~np.isfinite(rows)
    mean, scale = _units(rows, is_gap)
    return _filled(np.where(is_gap, np.nan, rows - mean) / scale, is_gap, rank), mean, scale


def learn(
    standard: np.ndarray, mean: np.ndarray, scale: np.ndarray, rate: float, k: int | None, rank: int
) -> tuple[Normal, np.ndarray]:
    """The model of some standardised rows, and the moving mean after the last of them."""
    jumps, levels = _two_speeds(standard)
    sudden = ellipsoid_of(jumps / np.sqrt(len(standard)), rank)
    lasting = ellipsoid_of(_lasting_roots(standard, levels), rank)

    # Textbook limits assume independent rows. Whole stretches, held out in turn, do not.
    scores = []
    for fold in np.array_split(np.arange(len(standard)), FOLDS):
        others, their_jumps, their_levels = (
            np.delete(a, fold, 0) for a in (standard, jumps, levels)
        )
        their_sudden = ellipsoid_of(their_jumps / np.sqrt(len(others)), rank, sudden)
        their_lasting = ellipsoid_of(_lasting_roots(others, their_levels), rank, lasting)
        # One blip in a still column scores so high that its echo in the mean would set the limit.
        is_still, itself = others.var(axis=0) < STILL_SHARE, standard[fold] - others.mean(axis=0)
        level = levels[fold] - their_levels.mean(axis=0)
        scores.append(
            their_sudden.distance(np.where(is_still, itself, jumps[fold]))
            + their_lasting.distance(np.where(is_still, itself, level))
        )
    held_out = np.concatenate(scores)
    # At Weibull's position, a new score is higher with just the chance asked for.
    limit = np.quantile(held_out, 1 - rate, method="weibull")
    # What holding out adds falls as 1/rows, and the last model has more rows (Burman, 1989).
    own = sudden.distance(jumps) + lasting.distance(levels - levels.mean(axis=0))
    limit -= max(np.median(held_out) - np.median(own), 0) / FOLDS

    size = len(sudden.axes)
    is_principal = np.arange(size) < (_above_average(standard, size) if k is None else k)
    # If nothing moved at all, rounding alone must still raise no alarm.
    limit = np.array(max(limit, np.finfo(np.float32).eps))
    parts: Any = mean, scale, sudden, lasting, is_principal, _walks(standard), limit
    return Normal(*parts), levels[-1]


def _units(rows: np.ndarray, is_gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and deviation. A constant has its own size for a unit, or else 1."""
    known = np.where(is_gap, 0, rows)
    counts, size = (~is_gap).sum(axis=0), np.abs(known).max(axis=0)
    size[size == 0] = 1
    known = known / size  # Squares of finite values may overflow.
    mean = known.sum(axis=0) / np.maximum(counts, 1)
    spread = np.sqrt((np.where(is_gap, 0, known - mean) ** 2).sum(axis=0) / np.maximum(counts, 1))
    spread[spread <= 16 * np.finfo(float).eps] = 1
    return mean * size, np.where(counts > 0, spread * size, np.inf)


def _two_speeds(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row less the moving mean before it, and the moving mean after it."""
    jumps, levels = np.empty_like(standard), np.empty_like(standard)
    level = standard[:SMOOTHING].mean(axis=0)
    for i, row in enumerate(standard):
        jumps[i] = row - level
        levels[i] = level = level + jumps[i] / SMOOTHING
    return jumps, levels


def _slow_movements(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The principal directions of the stretches' means, and their variances and shares.

    A share is of all the variance that the rows have in that direction.
    """
    stretches = np.array_split(standard, min(STRETCHES, len(standard) // 2))
    means = np.array([stretch.mean(axis=0) for stretch in stretches])
    variances, axes = principal((means - means.mean(axis=0)) / np.sqrt(len(means)), STRETCHES)
    return axes, variances, variances / ((standard @ axes.T).var(axis=0) + RIDGE)


def _lasting_roots(standard: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Roots of the moving mean's covariance, widened along the slow movements.

    The more of a direction's variance is slow, the less of its range the normal rows have shown.
    """
    axes, variances, shares = _slow_movements(standard)
    leeway = LEEWAY * np.sqrt(shares * variances)[:, None] * axes
    return np.vstack([(levels - levels.mean(axis=0)) / np.sqrt(len(levels)), leeway])


def _walks(standard: np.ndarray) -> np.ndarray:
    """Columns that walk together give one direction, so a fault that parts them is not followed."""
    walks = np.zeros((min(STRETCHES, standard.shape[1]), standard.shape[1]))
    axes, variances, _ = _slow_movements(standard)
    is_walking = variances @ axes**2 > WALKING_SHARE
    if is_walking.any():
        axes, _, shares = _slow_movements(standard[:, is_walking])
        axes = axes[shares > WALKING_SHARE]
        walks[: len(axes), is_walking] = axes
    return walks


def _above_average(standard: np.ndarray, most: int) -> int:
    """Kaiser's rule: the directions with more variance than the mean one."""
    variances, _ = principal(standard, most)
    return max(int(np.sum(variances > np.vdot(standard, standard) / standard.shape[1])), 1)


def _filled(standard: np.ndarray, is_gap: np.ndarray, rank: int) -> np.ndarray:
    """Bridge gaps with lines, then move them to where their rows are least surprising."""
    if not is_gap.any():
        return standard
    from scipy.sparse.linalg import LinearOperator, cg

    for column, gaps in zip(standard.T, is_gap.T, strict=True):
        known = np.flatnonzero(~gaps)
        column[gaps] = np.interp(np.flatnonzero(gaps), known, column[known]) if len(known) else 0
    broken = np.flatnonzero(is_gap.any(axis=1))
    gaps, size = is_gap[broken], int(is_gap.sum())

    def pull(values: np.ndarray) -> np.ndarray:
        rows = np.zeros(gaps.shape)
        rows[gaps] = values
        return shape.pull(rows)[gaps]

    for _ in range(FILLING_ROUNDS):
        shape = ellipsoid_of(standard / np.sqrt(len(standard)), rank)
        system = LinearOperator((size, size), pull, dtype=float)
        standard[is_gap] -= cg(system, shape.pull(standard[broken])[gaps], maxiter=FILLING_STEPS)[0]
    return standard
