"""The method of docs/theory/faults.md, dense, for few columns and complete normal rows."""

import numpy as np


def speeds(z):
    means = [z[:6].mean(0)]
    for row in z:
        means.append(5 / 6 * means[-1] + row / 6)
    return z - means[:-1], np.array(means[1:])


def slow_directions(z):
    means = [stretch.mean(0) for stretch in np.array_split(z, 16)]
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(np.transpose(means), ddof=0)))
    return [(u, b, b / (np.var(z @ u) + 1e-3)) for b, u in zip(values, vectors.T, strict=True)]


def precisions(z, jumps, means):
    ridge = 1e-3 * np.eye(z.shape[1])
    leeway = sum(144 * share * b * np.outer(u, u) for u, b, share in slow_directions(z))
    sudden, lasting = jumps.T @ jumps / len(z), np.cov(means.T, ddof=0) + leeway
    return np.linalg.inv(sudden + ridge), np.linalg.inv(lasting + ridge)


def limit_of(z, rate):
    jumps, means = speeds(z)

    def scores(fitted, judged):
        a, b = precisions(z[fitted], jumps[fitted], means[fitted])
        centred = means - means[fitted].mean(0)
        return [jumps[t] @ a @ jumps[t] + centred[t] @ b @ centred[t] for t in judged]

    every = np.arange(len(z))
    held = [
        s for fold in np.array_split(every, 10) for s in scores(np.setdiff1d(every, fold), fold)
    ]
    quantile = np.interp((1 - rate) * (len(z) + 1), every + 1, sorted(held))
    return quantile - max(np.median(held) - np.median(scores(every, every)), 0) / 10


def walking(z):
    projector = np.zeros((z.shape[1],) * 2)
    walks = np.var([stretch.mean(0) for stretch in np.array_split(z, 16)], axis=0) > 0.75
    for u, _, share in slow_directions(z[:, walks]) if walks.any() else []:
        projector[np.ix_(walks, walks)] += (share > 0.75) * np.outer(u, u)
    return projector


def watch(normal, later, rate, k, memory=500):
    """The limit, and each row's score, T² and contributions."""
    centre, unit = normal.mean(0), normal.std(0)
    z = (normal - centre) / unit
    (jumps, means), limit, walks = speeds(z), limit_of(z, rate), walking(z)
    a, b = precisions(z, jumps, means)
    level, mean, scores, t2s, contributions = 0, means[-1], [], [], []
    for row in (later - centre) / unit:
        gaps = np.isnan(row)
        jump = np.where(gaps, 0, row - level - mean)
        slope = a @ jump + b @ (mean + jump / 6) / 6
        jump[gaps] = -np.linalg.solve((a + b / 36)[np.ix_(gaps, gaps)], slope[gaps])
        mean = mean + jump / 6
        scores.append(jump @ a @ jump + mean @ b @ mean)
        t2, blame = 0, np.zeros(len(row))
        for v, m in (jump, a), (mean, b):
            values, vectors = np.linalg.eigh(m)
            t2 += values[:k] @ (v @ vectors[:, :k]) ** 2
            for j, axis in enumerate(np.eye(len(row))):
                mended = v - axis * (m[j] @ v) / m[j, j]
                blame[j] += v @ m @ v - mended @ m @ mended
        t2s.append(t2)
        contributions.append(scores[-1] * blame / blame.sum())
        mean = mean * min(1, np.sqrt(64 * limit / (mean @ b @ mean)))
        level = level + (mean if max(scores[-7:]) <= limit else walks @ mean) / memory
    return limit, np.array(scores), np.array(t2s), np.array(contributions)
