"""How far a subspace turns over stretches of rows. Row by row, the turns are mostly jitter."""

import dataclasses
import itertools

import numpy as np

FIRST_STRIDE = 8
MOST_VIEWS, LEAST_VIEWS, MOST_VALUES = 64, 4, 2**18


@dataclasses.dataclass
class SubspaceHistory:
    """The axes at every multiple of `stride` rows. That doubles, so that the views stay few."""

    stride: int = FIRST_STRIDE
    views: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)

    def rows_to_next(self, rows: int) -> int:
        return self.stride - rows % self.stride

    def see(self, rows: int, axes: np.ndarray, variances: np.ndarray) -> None:
        """A view is the axes, each as long as its share of their standard deviation."""
        total = max(variances.sum(), np.finfo(variances.dtype).tiny)
        shares = np.maximum(variances / total, 1e-12)
        self.views[rows] = np.sqrt(shares)[:, None] * axes
        if len(self.views) > np.clip(MOST_VALUES // axes.size, LEAST_VIEWS, MOST_VIEWS):
            self.stride *= 2
            self.views = {at: view for at, view in self.views.items() if not at % self.stride}

    def angles(self, since: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The rows that bound the stretches, and the degrees turned in each.

        The squared sine is the share of the new components' variance that lies outside the old
        subspace. So a weak component, which noise turns freely, counts for little.
        """
        rows, shares = [at for at in self.views if at >= since], []
        for old, new in itertools.pairwise(self.views[at] for at in rows):
            old = old / np.linalg.norm(old, axis=1, keepdims=True)
            shares.append(np.sum((new - new @ old.T @ old) ** 2))
        return np.array(rows), np.degrees(np.arcsin(np.sqrt(np.clip(shares, 0, 1))))


Turning = SubspaceHistory  # Its name in older pickles.
