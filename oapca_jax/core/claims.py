"""What `verify` tells a learner of a run, and what the learner claims in return."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from oapca_jax.core.info import Info


class Overshoot(NamedTuple):
    """How far a stream passes the assumptions, within the tolerance that let it in.

    Attributes:
        below: The most by which an expert's loss or an eigenvalue is below 0.
        above: The most by which the loss of an expert, an asset or a direction is above 1.
        skew: The largest entry of C − Cᵀ.
    """

    below: float = 0.0
    above: float = 0.0
    skew: float = 0.0


class Evidence(NamedTuple):
    """What `verify` tells a learner's `claims` about the run that is being verified.

    Attributes:
        n: The dimension.
        rounds: The length of the stream.
        best_loss: The loss of the best fixed action on all of it.
        trace: The learner's own `Info`, with arrays of shape (rounds,), or None if the losses are
            another algorithm's.
        overshoot: How far the stream is outside the assumptions, within the tolerance that let it
            in. Its `below` is how far a loss or an eigenvalue is under 0, `above` is how far a loss
            is over 1, and `skew` is the largest entry of C − Cᵀ.
        eps: The machine epsilon of the run.
        state: Where the run began, or None for the learner's own first state. Only `claims_from`
            is asked about another.

    >>> evidence = oa.Evidence(n=4, rounds=100, best_loss=0.0)
    >>> claims = oa.ProjectedGradient(k=1, eta=0.1).claims(evidence)
    >>> print(round(claims.bounds["gradient_bound"]))  # k/η + η·rounds/2
    15
    """

    n: int
    rounds: int
    best_loss: float
    trace: Info | None = None
    overshoot: Overshoot = Overshoot()
    eps: float = 0.0
    state: Any = None


class Claims(NamedTuple):
    """What a learner's `claims` returns for `verify` to check.

    Attributes:
        bounds: Upper bounds on the run's adaptive regret, by name.
        notes: Sentences for the report, such as why a bound does not apply.

    >>> class Hopeful(oa.SimplexVariance):
    ...     def claims(self, evidence):
    ...         return oa.Claims({"half the loss": float(evidence.trace.loss.sum()) / 2})
    >>> print(oa.verify(Hopeful(eta=0.5, alpha=0.01), np.array([[1.0, 0.0]] * 5)).holds)
    False
    """

    bounds: Mapping[str, float]
    notes: tuple[str, ...] = ()
