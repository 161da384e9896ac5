"""The tunings of the paper's theorems, and the bounds that go with them."""

import math
from typing import Any, NamedTuple

from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.learners.paper.adaptive_pca import AdaptivePCA
from oapca_jax.learners.paper.simplex_variance import SimplexVariance
from oapca_jax.learners.paper.sphere_variance import SphereVariance
from oapca_jax.learners.paper.subset_of_experts import SubsetOfExperts
from oapca_jax.learners.parts.bounds import horizon_bound, paper_penalty

# L = 0 asks for an infinite step. Any larger L is a valid bound too, and this one costs nothing.
LEAST_BEST_LOSS = 1e-12


class Theorem(NamedTuple):
    """What `theorem` returns.

    Attributes:
        number: The theorem's number in the paper.
        learner: A learner with the theorem's η and α.
        bound: The theorem's bound on that learner's adaptive regret.

    >>> tuned = oa.theorem(1, n=5, k=2, horizon=1000)
    >>> type(tuned.learner).__name__, round(tuned.bound)
    ('SubsetOfExperts', 453)
    """

    number: int
    learner: Any
    bound: float


def theorem(
    number: int,
    *,
    n: int,
    horizon: int,
    k: int | None = None,
    best_loss: float | None = None,
    rank: int | None = None,
) -> Theorem:
    """Tune a learner by Theorem 1 (experts), 3 (PCA), 4 or 5 (sphere), or 6 (simplex).

    Args:
        number: The theorem's number in the paper.
        n: The dimension.
        horizon: The number of rounds T.
        k: The experts left out, or the components. Theorems 1 and 3 only.
        best_loss: L, an upper bound on the loss of the best fixed action, which may be 0. By
            default the most it can be. Theorem 5 does not use it.
        rank: A working rank for Theorem 3. By default the learner is exact, at O(n³) a round. Below
            n the theorem's bound covers only runs that discard nothing. On the others, `verify`
            gives the sharp bound and the certificate, which allow for what was discarded.

    >>> tuned = oa.theorem(3, n=20, k=2, horizon=600, best_loss=213)
    >>> print(f"{tuned.learner.eta:.2f} {tuned.bound:.0f}")
    0.89 530
    """
    if number not in (1, 3, 4, 5, 6):
        raise InputError(f"the theorem's number must be 1, 3, 4, 5 or 6, got {number!r}")
    n, horizon = checks.whole_number("n", n, 2), checks.whole_number("horizon", horizon)
    if (k is None) == (number in (1, 3)):
        raise InputError(f"Theorem {number} {'needs' if k is None else 'takes no'} k")
    if rank is not None and number != 3:
        raise InputError(f"Theorem {number} takes no rank: only Theorem 3's learner has one")
    k = n - 1 if k is None else k
    checks.subset_size("k", k, n)
    d = n - k
    if best_loss is None:
        best_loss = horizon * {1: d, 3: d / n}.get(number, 1)
    checks.number("best_loss", best_loss, lambda L: (L >= 0) & (math.inf > L), "finite and >= 0")

    L = max(float(best_loss), LEAST_BEST_LOSS)
    D = d * math.log(n * (1 + d * horizon)) + 1
    alpha = 1 / (d * horizon + 1)
    if number == 5:
        eta = math.sqrt((D - 1) / horizon)
        bound = horizon_bound(eta, paper_penalty(alpha, n, 1, horizon), horizon)
        return Theorem(5, SphereVariance(eta, alpha), bound)
    bound = math.sqrt(2 * L * D) + D
    if number == 6:
        c = math.sqrt(2 * D / L)
        return Theorem(6, SimplexVariance(c / (c + 1), alpha), 2 * bound)
    eta = math.log1p(math.sqrt(2 * D / L))
    if number == 4:
        return Theorem(4, SphereVariance(eta, alpha), bound)
    if number == 1:
        return Theorem(1, SubsetOfExperts(k, eta, alpha), bound)
    learner = AdaptivePCA(k, eta, alpha, rank)
    if learner.working_rank(n) < n and rank is None:
        learner = AdaptivePCA(k, eta, alpha, rank=n)
    return Theorem(3, learner, bound)
