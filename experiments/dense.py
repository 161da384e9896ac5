"""Algorithm 4 as a plain NumPy loop over `eigh`: the baseline of the benchmark."""

import numpy as np


def total_loss(xs: np.ndarray, k: int, eta: float, alpha: float) -> float:
    n, d = xs.shape[1], xs.shape[1] - k
    weights, vectors, loss, excess = np.full(n, d / n), np.eye(n), 0.0, np.arange(1, d + 1)
    for x in xs:
        loss += weights @ (x @ vectors) ** 2
        logs, vectors = np.linalg.eigh(
            (vectors * np.log(weights)) @ vectors.T - eta * np.outer(x, x)
        )
        lowered = np.exp(logs)
        shared = alpha * d / n + (1 - alpha) * d * lowered / lowered.sum()
        weights = np.minimum(shared * np.max(excess / np.cumsum(shared)[k:]), 1)
    return float(loss)
