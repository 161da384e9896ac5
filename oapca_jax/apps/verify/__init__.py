"""What `oapca verify` does."""

from oapca_jax.apps.verify.checks import COLUMNS, CONTROL, Check, Overall, overall
from oapca_jax.apps.verify.inputs import losses_to_check, read_observations
from oapca_jax.apps.verify.theorems import CHECKS_A_THEOREM, suite
from oapca_jax.apps.verify.tuning import Tuning, tuned

__all__ = [
    "CHECKS_A_THEOREM",
    "COLUMNS",
    "CONTROL",
    "Check",
    "Overall",
    "Tuning",
    "losses_to_check",
    "overall",
    "read_observations",
    "suite",
    "tuned",
]
