"""A regret proof is one inequality about one round, summed. This attacks the inequality."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from oapca_jax.core import checks
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, dimension_of, require_learner
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.regret.dynamic import one_of_four
from oapca_jax.regret.refutation.margins import Inequality, Margins
from oapca_jax.regret.refutation.search import Search
from oapca_jax.regret.refutation.variations import Variations

DEFAULT_ROUNDS = 128


class Refutation(NamedTuple):
    """What `refute` returns: the worst case that it found.

    A negative margin counts if it is below −1e-10, times the margin's usual size where that is
    above 1, and if it is ten times what moving the stream by 1e-12 does to it. A margin below −1e-3
    needs only to come out so again when the stream is replayed.

    Attributes:
        holds: False if the margin is NaN, or negative beyond rounding. True proves nothing.
        margin: The inequality's value in the last round of `xs`, against `action`.
        xs: A stream within the problem's assumptions, in float64, in shape (T, n) or (T, n, n). A
            counterexample is first made as short as possible, so a longer one may be worse.
        action: The comparator, in the form of `best_fixed(...).action`.
        rounds: The length of the longest stream that could be tried.

    >>> def at_most_one(learner, before, x, after, info, action):
    ...     return 1 - info.loss
    >>> found = oa.refute(jax.random.key(0), oa.SubsetOfExperts(1, 1.0, 0.0), at_most_one, n=2)
    >>> found.holds, found.rounds, found.action.shape
    (True, 128, (2,))
    """

    holds: bool
    margin: float
    xs: np.ndarray
    action: np.ndarray
    rounds: int

    def replay(self, learner: Learner[Any]) -> tuple[Any, np.ndarray, Any, Info]:
        """Play `xs`, and return `(before, x, after, info)` of its last round.

        Those are the arguments that gave `margin`, if `jax_enable_x64` is on.

        >>> learner = oa.SubsetOfExperts(1, 1.0, 0.0)
        >>> found = oa.refute(jax.random.key(0), learner, lambda *given: 0.4 - given[4].loss, n=2)
        >>> before, x, after, info = found.replay(learner)
        >>> print(info.loss > 0.4)
        True
        """
        earlier, x = self.xs[:-1], self.xs[-1]
        before = run(learner, earlier)[0] if len(earlier) else learner.init(x)
        return before, x, *learner.step(before, x)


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

    It surveys random streams from the edges of the assumptions, and then changes the most promising
    ones at random, so it needs no derivative. It tries only states that a stream reaches from the
    first. It can refute, and never prove.

    Args:
        key: The same key gives the same result.
        learner: Any learner of the paper's four problems. One that skips a row is refused.
        inequality: `inequality(learner, before, x, after, info, action)` returns a margin that
            should never be negative, where `after, info = learner.step(before, x)`. It is compiled.
            For PCA, the comparator `action` is orthonormal rows in shape (k, n). Otherwise it has
            shape (n,), and is a boolean mask of the experts paid for, a unit vector on the sphere,
            or a probability vector on the simplex. Read a built-in learner's state with
            `learner.weights(before)` or `learner.density(before)`, and a setting as `learner.eta`.
        n: The dimension.
        rounds: The longest stream to try. None means 128, or fewer if rounding swamps the margin
            sooner, as in the logarithm of a matrix whose eigenvalues fall to e^−ηt.
        steps: The effort. A step tries 32 last rounds after one stream. At n ≤ 10 the default takes
            a few seconds.
        matrices: Whether each `x` is a covariance of shape (n, n), and not a row of shape (n,).
            None means yes on the sphere and the simplex, unless the learner or the inequality
            fails on a matrix.

    >>> def never_behind(learner, before, x, after, info, action):
    ...     return x @ action - info.loss
    >>> found = oa.refute(jax.random.key(0), oa.SubsetOfExperts(1, 1.0, 0.0), never_behind, n=2)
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
