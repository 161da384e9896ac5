"""What a round reports."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array


class Info(NamedTuple):
    """What happened in a round. Your own learner need only give `loss`.

    From `step`, each field but `record` is a scalar. From `run`, it has shape (T,). A field that
    does not apply to the learner or to the call is None.

    Attributes:
        loss: The expected loss of the state held before the observation was seen.
        valid: False if the round was skipped, as it is by default when the observation is not
            finite. The loss is then 0 and the state is kept.
        sampled_loss: The loss of the action drawn with the key. The state never depends on it.
        components_loss: The squared distance of the row from the `components` held before it.
        discarded: The weight that the working rank could not hold. Zero means an exact round.
        certificate: `AdaptivePCA`'s upper bound on its adaptive regret so far, which holds if η has
            not changed. See docs/theory/proofs.md.
        potential: `AdaptivePCA`'s −Tr ln M before the round, which is what its bounds charge for
            an interval that starts here.
        leader: The index of the pool member that had the most weight.
        record: What the `record` argument of `run` returned, or else a `Tracker`'s own record.

    >>> xs = np.array([[1.0, 0.0], [np.nan, 0.0]])
    >>> state, trace = oa.run(oa.SimplexVariance(eta=1.0, alpha=0.0), xs)
    >>> print(trace.loss.round(2), trace.valid, trace.sampled_loss)
    [0.25 0.  ] [ True False] None
    """

    loss: Array
    valid: Array = np.True_  # type: ignore[assignment]
    sampled_loss: Array | None = None
    components_loss: Array | None = None
    discarded: Array | None = None
    certificate: Array | None = None
    potential: Array | None = None
    leader: Array | None = None
    record: Any = None
