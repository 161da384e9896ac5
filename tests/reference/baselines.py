"""The published rivals, with dense matrices and in slow NumPy. Nothing here imports the package."""

import numpy as np


def missed(x, vectors):
    """The squared distance of x from the span of some rows."""
    return np.sum((x - vectors.T @ np.linalg.lstsq(vectors.T, x)[0]) ** 2)


def shift_by_bisection(values, k):
    low, high = values.min() - 1, values.max()
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(values - middle, 0, 1).sum() > k else (low, middle)
    return high


def projected_gradient(xs, k, eta, rank=None):
    """The losses, the weights discarded, and P before each round and after the last."""
    n = xs.shape[1]
    held, losses, discarded = [np.eye(n) * k / n], [], []
    for x in xs:
        losses.append(x @ x - x @ held[-1] @ x)
        values, vectors = np.linalg.eigh(held[-1] + eta * np.outer(x, x))
        kept = values.copy()
        kept[: n - (rank or n)] = values[0]
        shift = shift_by_bisection(kept, k)
        weights = np.clip(kept - shift, 0, 1)
        discarded.append(np.sum(np.clip(values - shift, 0, 1) - weights))
        held.append(vectors @ np.diag(weights) @ vectors.T)
    return np.array(losses), np.array(discarded), np.array(held)


def perturbed_leader(xs, k, sigma, noise):
    losses = []
    for t, x in enumerate(xs):
        perturbed = xs[:t].T @ xs[:t] + sigma * np.sqrt(t + 1) * noise
        losses.append(missed(x, np.linalg.eigh(perturbed)[1].T[-k:]))
    return np.array(losses)


def frequent_directions(xs, k, size):
    """The losses, the amounts shrunk by, and the last sketch."""
    sketch, losses, shrinks = np.zeros((size, xs.shape[1])), [], []
    for x in xs:
        losses.append(missed(x, sketch[:k]))
        sketch[-1] = x
        _, values, axes = np.linalg.svd(sketch, full_matrices=False)
        shrinks.append(values[-1] ** 2 if len(values) == size else 0.0)
        sketch[len(values) :] = 0
        sketch[: len(values)] = np.sqrt(np.maximum(values**2 - shrinks[-1], 0))[:, None] * axes
    return np.array(losses), np.array(shrinks), sketch


def ccipca(xs, k, amnesia):
    """The losses and the last vectors."""
    vectors, losses = np.zeros((k, xs.shape[1])), []
    for t, x in enumerate(xs, 1):
        losses.append(missed(x, np.array([v / (np.linalg.norm(v) or 1) for v in vectors])))
        u, extra = x, min(amnesia, t - 2)
        for i, v in enumerate(vectors):
            if not v.any():
                vectors[i] = u if np.linalg.norm(u) > 1e-13 * np.linalg.norm(x) else 0
                break
            v = (t - 1 - extra) / t * v + (1 + extra) / t * u * (u @ v) / np.linalg.norm(v)
            vectors[i], u = v, u - (u @ v) * v / (v @ v)
    return np.array(losses), vectors


def grouse(xs, start, step):
    """The losses and the last basis. NaN marks a gap."""
    U, losses = start.T, []
    for x in xs:
        seen = ~np.isnan(x)
        w = np.linalg.lstsq(U[seen], x[seen])[0]
        p = U @ w
        r = np.where(seen, x - p, 0)
        losses.append(r @ r)
        size_p, size_r = np.linalg.norm(p), np.linalg.norm(r)
        if size_r > 1e-13 * size_p:
            angle = np.arctan(size_r / size_p) if step is None else step * size_r * size_p
            angle = 0 if step and angle >= np.pi / 2 else angle
            move = (np.cos(angle) - 1) * p / size_p + np.sin(angle) * r / size_r
            U = U + np.outer(move, w / np.linalg.norm(w))
    return np.array(losses), U.T


def petrels(xs, start, forgetting):
    """The losses and the last vectors, with each column's R kept whole and solved for."""
    U, losses = start.T.copy(), []
    R = np.array([np.eye(len(start)) / 100] * len(U))
    for x in xs:
        seen = ~np.isnan(x)
        w = np.linalg.lstsq(U[seen], x[seen])[0]
        losses.append(np.sum((x - U @ w)[seen] ** 2))
        R = forgetting * R
        for i in np.flatnonzero(seen):
            R[i] += np.outer(w, w)
            U[i] += (x[i] - U[i] @ w) * np.linalg.solve(R[i], w)
    return np.array(losses), U.T


def opast(xs, start, forgetting):
    """The losses and the last basis, by the published recursion."""
    W, Z, losses = start.T, np.eye(len(start)), []
    for x in xs:
        losses.append(missed(x, W.T))
        y = W.T @ x
        q = Z @ y / forgetting
        gamma = 1 / (1 + y @ q)
        p = gamma * (x - W @ y)
        Z = Z / forgetting - gamma * np.outer(q, q)
        tau = (1 / np.sqrt(1 + (p @ p) * (q @ q)) - 1) / (q @ q) if q @ q > 0 else 0
        W = W + np.outer(tau * W @ q + (1 + tau * (q @ q)) * p, q)
    return np.array(losses), W.T


def sparse_residual(U, v, iterations):
    """The weights and the dual vector of ADMM on min ‖s‖₁ with U·w + s = v."""
    s, y, mu = np.zeros(len(v)), np.zeros(len(v)), 1.25 / np.linalg.norm(v)
    for _ in range(iterations):
        w = np.linalg.lstsq(U, v - s - y / mu)[0]
        s = v - U @ w - y / mu
        s = np.sign(s) * np.maximum(np.abs(s) - 1 / mu, 0)
        y = y + mu * (U @ w + s - v)
        mu *= 1.8
        if np.linalg.norm(U @ w + s - v) < 1e-6 * np.linalg.norm(v):
            break
    return w, y


def grasta(xs, start, angle):
    """The losses, the last basis and the last level. A row that gives no gradient is passed."""
    U, losses, last = start.T, [], np.zeros(start.T.shape)
    mu, level, scale = 1, 0, None
    for x in xs:
        seen = ~np.isnan(x)
        if not x[seen].any():
            losses.append(0.0)
            continue
        iterations = min(5 * 2 ** sum(level >= edge for edge in (4, 7, 10, 14)), 60)
        w, dual = sparse_residual(U[seen], x[seen], iterations)
        losses.append(missed(np.where(seen, x, U @ w), U.T))
        gamma = np.zeros(len(x))
        gamma[seen] = dual
        gamma -= U @ (U.T @ gamma)
        if np.linalg.norm(gamma) < 1e-13:
            continue
        gradient, t = np.outer(gamma, w), angle
        slope = np.linalg.norm(gradient)
        if angle is None:
            scale = scale or np.pi / slope
            mu = max(mu - 1 + 2 / (1 + np.exp(np.sum(last * gradient / slope) / 0.1)), 1)
            t, last = min(scale / 2**level * slope / (1 + mu), np.pi / 3), gradient / slope
            if mu <= 1:
                mu, level = 3, level - (level > 1)
            elif mu > 15:
                mu, level = (7, level + 1) if level < 20 else (15, level)
        a, b = w / np.linalg.norm(w), gamma / np.linalg.norm(gamma)
        U = U + np.outer((np.cos(t) - 1) * U @ a - np.sin(t) * b, a)
    return np.array(losses), U.T, level
