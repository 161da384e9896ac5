"""A theorem's learner for a stream, and the control that has no fixed share."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from oapca_jax.apps import compare as comparison
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.regret.bounds import theorem
from oapca_jax.regret.measure import best_fixed


class Tuning(NamedTuple):
    """A theorem's tuning for a stream, but for the `settings` given."""

    theorem: int
    n: int
    k: int
    rounds: int
    best_loss: float | None = None
    settings: tuple[tuple[str, Any], ...] = ()

    def learner(self, rounds: int | None = None) -> Any:
        """The learner for this stream, or for one like it of another length."""
        rounds = rounds or self.rounds
        k = self.k if self.theorem in (1, 3) else None
        best_loss = self.best_loss and self.best_loss * (rounds / self.rounds)
        made = theorem(self.theorem, n=self.n, horizon=rounds, k=k, best_loss=best_loss).learner
        return dataclasses.replace(made, **dict(self.settings))


def tuned(number: int, k: int, xs: np.ndarray, **settings: float | None) -> Tuning:
    """The theorem's tuning for this stream, but for the settings given."""
    cautious = (tuning := Tuning(number, xs.shape[1], k, len(xs))).learner()
    try:
        cautious.problem().check_assumptions(xs)
    except InputError as error:
        hint = " (--scale ball does that)" * ("largest norm" in str(error))
        raise InputError(f"{error}{hint}") from error
    given = tuple(item for item in settings.items() if item[1] is not None)
    tuning = tuning._replace(best_loss=max(best_fixed(cautious, xs).loss, 0), settings=given)
    if number != 3:
        return tuning
    # Rank n is always exact, but a far smaller one often is too.
    rank = comparison.exactly(dataclasses.replace(tuning.learner(), rank=None), xs).rank
    return tuning._replace(settings=(*given, ("rank", rank)))


def without_share(learner: Any, xs: np.ndarray) -> np.ndarray:
    return jax.device_get(run(dataclasses.replace(learner, alpha=0.0), xs)[1].loss)
