"""The rules by name, and how a fault comes to bear one."""

import contextlib
from collections.abc import Iterator
from typing import Any

from oapca_jax.core.learner import Learner

RULES = {
    "structure": "a state of constant structure",
    "purity": "pure methods, whose results depend on their arguments alone",
    "dtypes": "floats in the dtype of the input",
    "possible loss": "a loss that some action could have",
    "step equals run": "step equal to run",
    "vmap": "the same results under vmap, over streams and settings",
    "skipped rows": "what is not finite is skipped, and what meets the assumptions is played",
    "components": "k orthonormal rows, along which it pays little",
    "no look-ahead": "no look at the row before paying for it",
    "draws": "drawn actions, whose mean loss is the loss",
}
"""What each rule asks, by name."""


class BrokenRuleError(AssertionError):
    """A fault that already has its rule's name."""


@contextlib.contextmanager
def blaming(learner: Learner[Any], rule: str, where: str = "") -> Iterator[None]:
    """Put a rule's name, and the state in which it was broken, on whatever goes wrong."""
    try:
        yield
    except BrokenRuleError:
        raise
    except Exception as error:
        found = f"{where}, {error}" if where else error
        name = type(learner).__name__
        raise BrokenRuleError(f'{name} breaks "{rule}" ({RULES[rule]}): {found}') from error


def require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)
