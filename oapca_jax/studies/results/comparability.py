"""A skipped row costs nothing, so losses compare only where they were paid for the same rows."""

import warnings
from collections.abc import Sequence

import numpy as np


def comparable(samples: np.ndarray, skips: np.ndarray) -> np.ndarray:
    """Which rivals paid, on every seed, for the same rows as the one that paid for most.

    If several paid for most, and not for the same, none is comparable. One that fails more often
    than others sets no standard.

    Args:
        samples: Their scores, by rival and seed.
        skips: By rival and seed, the count and the digest of the skipped rows. Where the digest is
            0, as in an old result, the count alone must do.
    """
    counts, digests = np.moveaxis(np.nan_to_num(skips), -1, 0)
    keys = np.array([counts.sum(axis=1), (~np.isfinite(samples)).sum(axis=1)])
    first = np.lexsort(keys)[0]
    is_same = (counts == counts[first]) & (
        (digests == digests[first]) | (digests * digests[first] == 0)
    )
    is_tied = (keys == keys[:, [first]]).all(axis=0)
    return is_same.all(axis=1) & is_same[is_tied].all()


def warn_of_other_rows(metric: str, rivals: Sequence[str]) -> None:
    if rivals:
        more = f"; and {len(rivals) - 3} more" * (len(rivals) > 3)
        warnings.warn(
            f"{metric} is not comparable between runs that paid for different rows, as a skipped "
            f"row costs nothing. Left out: {'; '.join(rivals[:3])}{more}. Compare by clean_loss or "
            "subspace_distance, which count every round, or have all play the same rows: "
            "Tracker(learner) fills gaps",
            stacklevel=4,
        )
