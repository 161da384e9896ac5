"""One labelled result, and its two views."""

from oapca_jax.studies.results.labelled import Runs
from oapca_jax.studies.results.study_result import StudyResult
from oapca_jax.studies.results.sweep_result import SweepResult

__all__ = ["Runs", "StudyResult", "SweepResult"]
