"""Every theorem against every adversary."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jax import Array

from oapca_jax.apps.verify.checks import CONTROL, Check
from oapca_jax.apps.verify.tuning import Tuning, tuned, without_share
from oapca_jax.core.workers import side_by_side
from oapca_jax.io.readers.table import require_room
from oapca_jax.streams import adversaries, synthetic
from oapca_jax.streams.worst_case import worst_case

STREAMS = ("switches", "rotation", "against the leader", "adversary", CONTROL)
CHECKS_A_THEOREM = len(STREAMS)
WORST_CASE, WORST_CASE_ROUNDS, WORST_CASE_STEPS = "worst case", 500, 100
# Small dimensions keep the bounds far below the largest possible regret.
VARIANCE_DIMENSION, SPARE_DIMENSIONS = 3, 3


def suite(
    numbers: Sequence[int],
    k: int,
    rounds: int,
    key: Array,
    share: bool,
    limit: int | None,
    optimise: bool = False,
) -> Iterator[Check]:
    """Each theorem on four streams, a control without fixed share, and a worst case if asked."""
    tasks = []
    for number in numbers:
        n = k + SPARE_DIMENSIONS if number in (1, 3) else VARIANCE_DIMENSION
        (blind := Tuning(number, n, k, rounds)).learner()  # This refuses a bad k or length at once.
        require_room("a stream of this many --rounds", rounds * n * n)
        names = STREAMS + (WORST_CASE,) * optimise
        tasks += [functools.partial(_check, blind, name, key, share, limit) for name in names]
    # Most of the time goes to compiling. A check may wait for a program that another is making, so
    # there are more threads than cores.
    yield from side_by_side(tasks)


def _check(blind: Tuning, name: str, key: Array, share: bool, limit: int | None) -> Check:
    if name == WORST_CASE:
        blind = blind._replace(rounds=min(blind.rounds, WORST_CASE_ROUNDS))
    xs = np.asarray(_stream(blind, name, key))
    # An adversary's stream depends on the tuning, so that must allow for any best loss.
    tuning = blind if name in ("adversary", WORST_CASE) else tuned(blind.theorem, blind.k, xs)
    losses = None if share and name != CONTROL else without_share(tuning.learner(), xs)
    return Check.of(tuning, name, xs, losses, limit)


def _stream(blind: Tuning, name: str, key: Array) -> Array:
    learner, n, rounds = blind.learner(), blind.n, blind.rounds
    if name == "rotation":
        return synthetic.rotating(key, learner, n, rounds)
    if name == "against the leader":
        return synthetic.against_the_leader(key, learner, n, rounds)
    if name == "adversary":
        example = np.zeros((n, n) if learner.problem().takes_matrices else n)
        return adversaries.play(learner, adversaries.patient_adversary, example, rounds, key)[2]
    if name == WORST_CASE:
        return worst_case(key, learner, n, rounds, steps=WORST_CASE_STEPS)
    return synthetic.switching(key, learner, n, rounds, segments=2)
