"""Choosing settings, and scoring them.

Given a choice that other seeds made, the scores are independent draws, so Student's interval holds
however many settings there were. In cross-validation each fold's choice depends on the other
folds' scores, and an interval that ignores this is too narrow.
"""

import numpy as np

from oapca_jax.core import checks


def best_setting(samples: np.ndarray) -> int:
    """The row, of settings by seeds, with the least mean among those that fail least often."""
    is_finite = np.isfinite(samples)
    totals = np.where(is_finite, samples, 0).sum(axis=1)
    return int(np.lexsort([totals, -is_finite.sum(axis=1)])[0])


def mean_and_interval(samples: np.ndarray, level: float) -> tuple[np.ndarray, ...]:
    """The mean along the first axis, and Student's interval, which is NaN for one sample."""
    from scipy.special import stdtrit

    checks.number("level", level, lambda level: (level > 0) & (level < 1), "in (0, 1)")
    mean, count = samples.mean(axis=0), len(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    half_width = stdtrit(count - 1, (1 + level) / 2) * error
    return mean, mean - half_width, mean + half_width
