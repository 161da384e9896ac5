"""The paper's algorithms as it prints them, in slow NumPy. Nothing here imports the package."""

import numpy as np


def cap(w, d):
    """Algorithm 3."""
    order = np.argsort(-w)
    capped, i = w.copy(), 0
    while capped.max() > 1 / d * (1 + 1e-15) and i < d:
        i += 1
        capped = w.copy()
        capped[order[:i]] = 1 / d
        capped[order[i:]] = (d - i) / d * w[order[i:]] / w[order[i:]].sum()
    return capped


def share(v, alpha):
    return alpha / len(v) + (1 - alpha) * v


def of_matrix(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ np.diag(function(values)) @ vectors.T


def covariance(x):
    return np.outer(x, x) if x.ndim == 1 else x


def experts(xs, k, eta, alpha, start=None):
    """Algorithm 1."""
    n = xs.shape[1]
    w, losses = np.full(n, 1 / n) if start is None else start, []
    for loss in xs:
        losses.append((n - k) * w @ loss)
        v = w * np.exp(-eta * loss)
        w = cap(share(v / v.sum(), alpha), n - k)
    return np.array(losses)


def pca(xs, k, eta, alpha, start=None, floor=0.0):
    """Algorithm 4."""
    n = xs.shape[1]
    W, losses = np.eye(n) / n if start is None else start, []
    for x in xs:
        losses.append((n - k) * np.trace(W @ covariance(x)))
        V = of_matrix(np.exp, of_matrix(np.log, W) - eta * covariance(x))
        V /= np.trace(V)
        W = of_matrix(lambda v: np.maximum(cap(share(v, alpha), n - k), floor / (n - k)), V)
    return np.array(losses)


def sphere(xs, eta, alpha, start=None):
    """Algorithm 5."""
    n = xs.shape[1]
    Y, losses = np.eye(n) / n if start is None else start, []
    for x in xs:
        losses.append(np.trace(Y @ covariance(x)))
        V = of_matrix(np.exp, of_matrix(np.log, Y) - eta * covariance(x))
        Y = of_matrix(lambda v: share(v, alpha), V / np.trace(V))
    return np.array(losses)


def simplex(xs, eta, alpha, start=None):
    """Algorithm 6."""
    n = xs.shape[1]
    y, losses = np.full(n, 1 / n) if start is None else start, []
    for x in xs:
        losses.append(y @ covariance(x) @ y)
        v = y * np.exp(-eta * covariance(x) @ y)
        y = share(v / v.sum(), alpha)
    return np.array(losses)


def follow_the_leader(xs, k, forgetting):
    S, losses = np.zeros((xs.shape[1],) * 2), []
    for x in xs:
        top = np.linalg.eigh(S)[1][:, -k:]
        losses.append(np.sum((x - top @ top.T @ x) ** 2))
        S = forgetting * S + np.outer(x, x)
    return np.array(losses)


def pca_in_logarithms(xs, k, eta, alpha):
    """Algorithm 4 on ln W, for the settings at which W itself underflows."""
    n, d = xs.shape[1], xs.shape[1] - k
    logs, vectors, losses = np.full(n, -np.log(n)), np.eye(n), []
    for x in xs:
        losses.append(d * np.exp(logs) @ (x @ vectors) ** 2)
        logs, vectors = np.linalg.eigh(vectors @ np.diag(logs) @ vectors.T - eta * np.outer(x, x))
        logs -= np.logaddexp.reduce(logs)
        if alpha:
            logs = np.logaddexp(np.log(alpha / n), np.log1p(-alpha) + logs)
        for i in range(d):
            rest = logs[: n - i] - np.logaddexp.reduce(logs[: n - i]) + np.log((d - i) / d)
            if rest[-1] <= -np.log(d):
                break
        logs = np.concatenate([rest, np.full(i, -np.log(d))])
    return np.array(losses)
