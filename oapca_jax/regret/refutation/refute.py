"""A regret proof is one inequality about one round, summed. This attacks the inequality."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from oapca_jax.core import checks
from oapca_jax.core.learner import Learner, dimension_of, require_learner
from oapca_jax.errors import InputError
from oapca_jax.regret.dynamic import one_of_four
from oapca_jax.regret.refutation.margins import Inequality, Margins
from oapca_jax.regret.refutation.search import Search
from oapca_jax.regret.refutation.variations import Variations

DEFAULT_ROUNDS = 128


class Refutation(NamedTuple):
    """The worst case that `refute` found.

    Attributes:
        holds: False if the margin is NaN, or negative beyond rounding. True proves nothing.
        margin: The inequality's value in the last round of `xs`, against `action`.
        xs: A stream within the problem's assumptions, in float64. A counterexample is shrunk.
        action: The comparator, in the form of `best_fixed(...).action`.
        rounds: The length of the longest stream that could be tried.
    """

    holds: bool
    margin: float
    xs: np.ndarray
    action: np.ndarray
    rounds: int


def refute(
    key: Array,
    learner: Learner[Any],
    inequality: Inequality,
    n: int,
    *,
    rounds: int | None = None,
    steps: int = 600,
    matrices: bool | None = None,
) -> Refutation:
    """Search, in float64, for a stream and a comparator that break an inequality about one round.

    It tries only states that a stream reaches from the first. It can refute, and never prove.

    Args:
        key: The same key gives the same result.
        learner: Any learner of the paper's four problems.
        inequality: `inequality(learner, before, x, after, info, action)` returns a margin that
            should never be negative, where `after, info = learner.step(before, x)`. It is compiled.
        n: The dimension.
        rounds: The longest stream to try. None means 128, or fewer if rounding swamps the margin
            before that.
        steps: The effort. A step tries 32 last rounds after one stream.
        matrices: Whether to play covariances, and not rows. None does if the problem, the learner
            and the inequality all take them.

    >>> from oapca_jax import SubsetOfExperts
    >>> def never_behind(learner, before, x, after, info, action):
    ...     return x @ action - info.loss
    >>> found = refute(jax.random.key(0), SubsetOfExperts(1, 1.0, 0.0), never_behind, n=2)
    >>> found.holds, found.margin, len(found.xs)
    (False, -0.5, 1)
    """
    problem = one_of_four(require_learner(learner), "refute")
    n, steps = checks.whole_number("n", n, 2), checks.whole_number("steps", steps)
    longest = DEFAULT_ROUNDS if rounds is None else checks.whole_number("rounds", rounds)
    if not callable(inequality):
        raise InputError(f"inequality must be a function, got {inequality!r}")
    if checks.is_traced((key, learner)):
        raise InputError("refute searches on the host: call it outside jit and vmap")
    inequality = inequality if isinstance(inequality, Hashable) else functools.partial(inequality)
    rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,), np.uint32)))

    def search_on(*shape: int) -> Search:
        dimension_of(learner, shape)
        margins = Margins(learner, inequality, shape, longest)
        return Search(rng, margins, Variations(rng, problem, shape))

    with jax.enable_x64(True):
        if matrices is None and problem.takes_matrices:
            try:
                search = search_on(n, n)
            except (TypeError, ValueError, IndexError):  # How code for rows fails on a matrix.
                search = search_on(n)
        else:
            search = search_on(n, n) if matrices else search_on(n)
        longest = search.reliable_rounds(longest) if rounds is None else longest
        search.attack(longest, steps)
        if search.is_broken:
            search.shrink()
    xs, action, _, margin = search.least
    return Refutation(not search.is_broken, margin, xs, action, longest)
