"""The public names of `oapca_jax.data`."""

from oapca_jax.data.adversaries import greedy_adversary, patient_adversary, play
from oapca_jax.data.named import NAMES, load_named
from oapca_jax.data.synthetic import against_the_leader, rotating, switching, toy

__all__ = [
    "NAMES",
    "against_the_leader",
    "greedy_adversary",
    "load_named",
    "patient_adversary",
    "play",
    "rotating",
    "switching",
    "toy",
]
