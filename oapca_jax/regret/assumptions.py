"""What the theorems assume of a stream."""

from collections.abc import Iterator

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.regret.problems import Experts, Problem

# Data that were scaled to the limit in float32 pass it by about this much.
SLACK = 1e-6


def require_assumptions(kind: type[Problem], xs: np.ndarray) -> None:
    """Refuse a stream that the theorems do not cover, naming its first such round."""
    faults = [
        (int(is_bad.argmax()), order, message.format(values[is_bad.argmax()]))
        for order, (is_bad, values, message) in enumerate(_conditions(kind, xs))
        if is_bad.any()
    ]
    if faults:
        first, _, message = min(faults)
        raise InputError(f"round {first} (counting from 0) {message}")


def _conditions(
    kind: type[Problem], xs: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """For each assumption: the rounds that break it, the value at fault, and what to say."""
    is_finite = np.isfinite(xs)
    is_bad = ~is_finite.reshape(len(xs), -1).all(axis=1)
    yield is_bad, is_bad, "is not finite: drop that round or fill it in"
    xs = np.where(is_finite, xs, 0)

    if kind is Experts:
        remedy = "has a loss of {:.7g}, outside [0, 1]: shift and scale the losses into that range"
        yield xs.min(axis=1) < -SLACK, xs.min(axis=1), remedy
        yield xs.max(axis=1) > 1 + SLACK, xs.max(axis=1), remedy
    elif xs.ndim == 2:
        norms = np.hypot.reduce(xs, axis=1)
        remedy = f"scale the stream by dividing it by its largest norm, {norms.max():.9g}"
        yield norms > 1 + SLACK, norms, "has norm {:.7g}, above 1: " + remedy
    else:
        skew, values = np.abs(xs - xs.mT).max(axis=(1, 2)), np.linalg.eigvalsh(xs)
        yield skew > SLACK, skew, "is not symmetric, by {:.3g}: replace C with (C + C.T) / 2"
        remedy = "has an eigenvalue of {:.7g}, below 0: clip the eigenvalues of C at 0"
        yield values[:, 0] < -SLACK, values[:, 0], remedy
        remedy = f"scale the stream by dividing it by its largest eigenvalue, {values.max():.9g}"
        yield (
            values[:, -1] > 1 + SLACK,
            values[:, -1],
            "has an eigenvalue of {:.7g}, above 1: " + remedy,
        )
