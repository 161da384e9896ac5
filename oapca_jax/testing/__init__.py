"""The contract of a learner, as a check that anyone can run on theirs."""

from typing import Any

import jax
from jax.typing import ArrayLike

from oapca_jax.core.learner import Learner, require_learner
from oapca_jax.testing import mechanics, tours
from oapca_jax.testing.rules import RULES, blaming
from oapca_jax.testing.trial import Trial

__all__ = ["RULES", "check_learner"]

# Each check, under the rule that takes the blame for an error which names no other.
_CHECKS = (
    ("structure", mechanics.structure),
    ("purity", mechanics.purity),
    ("dtypes", mechanics.dtypes),
    ("possible loss", mechanics.losses_in_range),
    ("step equals run", mechanics.step_equals_run),
    ("possible loss", tours.inspect_states),
    ("vmap", mechanics.lanes),
    ("skipped rows", mechanics.rows_not_finite),
)


def check_learner(learner: Learner[Any], xs: ArrayLike | None = None) -> None:
    """Test that a learner follows the protocol. It returns nothing, and takes a few seconds.

    Args:
        learner: Any learner.
        xs: A finite stream of shape (T, n) or (T, n, n) to check it on, besides hostile ones of the
            same width. By default a small one that meets the assumptions of its problem. Give one
            if the learner needs a certain width, or takes only matrices.

    Raises:
        AssertionError: It names the first of the `RULES` that the learner was found to break.

    >>> from oapca_jax.testing import check_learner
    >>> class Free(oa.SubsetOfExperts):
    ...     def update(self, state, x):
    ...         return state, oa.Info(loss=0 * x.sum())
    >>> check_learner(Free(k=1, eta=1.0, alpha=0.0))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    oapca_jax.testing.rules.BrokenRuleError: Free breaks "possible loss" ...
    """
    with jax.enable_x64(True):
        trial = Trial(require_learner(learner), xs)
        for rule, check in _CHECKS:
            with blaming(learner, rule):
                check(trial)
