"""Streams: synthetic ones, adversaries and named data sets."""

from oapca_jax.io.named import NAMES, load_named
from oapca_jax.streams.adversaries import greedy_adversary, patient_adversary, play
from oapca_jax.streams.damaged import damage, subspaces
from oapca_jax.streams.synthetic import against_the_leader, rotating, switching, toy, unpredictable
from oapca_jax.streams.worst_case import worst_case

__all__ = [
    "NAMES",
    "against_the_leader",
    "damage",
    "greedy_adversary",
    "load_named",
    "patient_adversary",
    "play",
    "rotating",
    "subspaces",
    "switching",
    "toy",
    "unpredictable",
    "worst_case",
]

# This lets the moved modules under `oapca_jax.data` be imported.
__path__: list[str] = []
