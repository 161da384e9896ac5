"""The variance of a stream's remembered rows along any direction, in memory linear in n.

Components may leap at any row, so sums of past scores say little about the present ones. This
keeps the covariance itself, as SᵀS for a few rows S, beside each column's exact variance. Narrow
rows lose nothing. Of wide rows S keeps the strong directions, and the weakest of those pay for
what is dropped, so that a new direction always gets in (Frequent Directions; Liberty, 2013).

It is NumPy in float64, because it runs once in many rows and so should cost no compilation.
"""

from typing import NamedTuple

import numpy as np

from oapca_jax.core.threads import one_blas_thread
from oapca_jax.learners.tracking.tracker import TrackerState

_TINY = np.finfo(float).tiny
# Narrow rows lose nothing by waiting, and taking in a group costs mostly NumPy's calls.
NARROW_GROUP = 256


class Waiting(NamedTuple):
    """Rows with NaN for gaps, guesses at the gaps or NaN for none, and the rows' rates."""

    rows: np.ndarray
    fills: np.ndarray
    rates: np.ndarray


class Shares(NamedTuple):
    """Variances over `unit`², since the variances themselves may be out of range."""

    along: np.ndarray
    columns: np.ndarray
    total: float
    unit: float


class Variances(NamedTuple):
    """Row t has the weight 1/min(t, memory), and takes it from the earlier rows in proportion."""

    size: int
    """How many rows S keeps, and how many wide rows are taken into it at once."""
    rows: int
    """How many rows the weights rest on, up to the memory."""
    weights: np.ndarray
    """For each column, the total weight of the rows that have a value there."""
    mean: np.ndarray
    mean_rest: np.ndarray
    """What rounding left out of the mean."""
    deviations: np.ndarray
    root: np.ndarray
    whole: int = 0
    """The first so many rows of `root` are orthogonal, and next to nothing is lost along them."""
    waiting: tuple[Waiting, ...] = ()
    waited: int = 0
    """How many rows are `waiting`."""

    @classmethod
    def empty(cls, k: int, n: int) -> "Variances":
        weights, mean, rest, deviations = np.zeros((4, n))
        return cls(3 * k + 32, 0, weights, mean, rest, deviations, np.zeros((0, n)))

    @classmethod
    def implied_by(cls, state: TrackerState) -> "Variances":
        """What a tracker's own moments say: a variance along each axis, and even noise beside."""
        axes, (scores, total, unit) = state.axes.astype(float), state.moments
        (k, n), shares = axes.shape, np.maximum(np.diagonal(scores), 0)
        noise = max(total - shares.sum(), 0) / max(n - k, 1)
        deviations = np.sqrt(shares @ axes**2 + noise * np.maximum(1 - np.sum(axes**2, axis=0), 0))
        root, empty = np.sqrt(shares)[:, None] * axes, cls.empty(k, n)
        if empty._is_narrow:
            root = np.vstack([root, np.sqrt(noise) * (np.eye(n) - axes.T @ axes)])
        weights, mean = np.array(state.seen > 0, float), np.array(state.mean, float)
        rows = int(state.seen.max())
        return cls(empty.size, rows, weights, mean, np.zeros(n), deviations * unit, root * unit, k)

    def add(self, rows: np.ndarray, fills: np.ndarray, memory: int) -> "Variances":
        """Remember rows. They are taken in groups of one size, so the batches change no bit."""
        rates = 1 / np.minimum(self.rows + np.arange(1, len(rows) + 1), memory)
        added, first = self._replace(rows=min(self.rows + len(rows), memory)), 0
        group = max(self.size, NARROW_GROUP) if self._is_narrow else self.size
        while first < len(rows):
            last = min(first + group - added.waited, len(rows))
            part = Waiting(rows[first:last].copy(), fills[first:last].copy(), rates[first:last])
            added = added._replace(
                waiting=(*added.waiting, part), waited=added.waited + last - first
            )
            if added.waited == group:
                # The sketch is too small to gain from threads, which would spin on XLA's cores.
                with one_blas_thread():
                    added = added._merged()._compressed()
            first = last
        return added

    def shares(self, directions: np.ndarray, *, centred: bool) -> Shares:
        """The variances along orthonormal `directions`, about the rows' own mean or about zero."""
        merged, directions = self._merged(), directions.astype(float)
        offset = np.zeros_like(merged.mean) if centred else merged.mean
        unit = _largest(merged.deviations, offset)
        root, offset = merged.root / unit, offset / unit
        kept, columns = np.einsum("ij,ij->j", root, root), (merged.deviations / unit) ** 2
        lost = np.maximum(columns - kept, 0)

        # What S lacks is taken to be uncorrelated, and to lie beside the directions it has whole.
        whole = root[: merged.whole]
        whole = whole / np.maximum(np.linalg.norm(whole, axis=1, keepdims=True), _TINY**0.5)
        beside = directions - directions @ whole.T @ whole
        unseen = beside**2 @ lost * len(lost) / max(len(lost) - len(whole), 1)
        along = np.sum((root @ directions.T) ** 2, axis=0) + (directions @ offset) ** 2 + unseen
        columns += offset**2
        return Shares(along, columns, max(columns.sum(), along.sum()), unit)

    @property
    def centre(self) -> np.ndarray:
        """The mean of each column's remembered values."""
        return self._merged().mean

    @property
    def _is_narrow(self) -> bool:
        return len(self.mean) <= 2 * self.size

    def _merged(self) -> "Variances":
        """Take in the waiting rows exactly, as further rows of S (Chan, Golub & LeVeque, 1983)."""
        if not self.waiting:
            return self
        rows, fills, rates = map(np.concatenate, zip(*self.waiting, strict=True))
        left = np.cumprod(1 - rates[::-1])[::-1]
        fresh, old = rates * np.append(left[1:], 1), left[0] * self.weights
        gaps = np.nonzero(is_gap) if (is_gap := np.isnan(rows)).any() else None

        # Measuring from a value of the column leaves a constant column no variance at all.
        origin, rest = self.mean, np.where(old > 0, self.mean_rest, 0)
        if not old.all():
            origin = np.where(old > 0, origin, np.nan_to_num(np.fmin.reduce(rows)))
        centred = rows - origin
        if gaps:
            centred[gaps] = 0
        present = fresh @ ~is_gap if gaps else fresh.sum()
        weights = old + present
        shift = (fresh @ centred - present * rest) / np.maximum(weights, _TINY)
        centred -= rest + shift
        if gaps:
            centred[gaps] = 0
        centred *= np.sqrt(fresh)[:, None]

        spread = np.hypot(np.sqrt(old) * np.hypot(self.deviations, shift), _lengths(centred))
        deviations = spread / np.sqrt(np.maximum(weights, _TINY))
        if gaps:
            guessed = fills[gaps] - origin[gaps[1]] - (rest + shift)[gaps[1]]
            centred[gaps] = np.nan_to_num(guessed) * np.sqrt(fresh)[gaps[0]]
        root = np.vstack([np.sqrt(left[0]) * self.root, np.sqrt(old) * shift, centred])
        mean = origin + (rest + shift)
        rest = rest + shift - (mean - origin)
        return Variances(self.size, self.rows, weights, mean, rest, deviations, root, self.whole)

    def _compressed(self) -> "Variances":
        if self._is_narrow:
            return self._replace(root=np.asarray(np.linalg.qr(self.root, mode="r")), whole=0)
        scaled = self.root / _largest(self.deviations)
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        values, vectors = np.maximum(values[::-1], _TINY), vectors[:, ::-1][:, : self.size]
        whole = self.size * 3 // 4
        vectors[:, whole:] *= np.sqrt(1 - values[self.size] / values[whole : self.size])
        return self._replace(root=np.ascontiguousarray(vectors.T) @ self.root, whole=whole)


def _lengths(columns: np.ndarray) -> np.ndarray:
    """The length of each column, even where its square is out of range."""
    with np.errstate(over="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    is_extreme = (lengths < _TINY**0.25) | np.isinf(lengths)
    lengths[is_extreme] = np.hypot.reduce(columns[:, is_extreme], initial=0)
    return lengths


def _largest(*arrays: np.ndarray) -> float:
    return max(_TINY, *(float(np.abs(array).max()) for array in arrays))
