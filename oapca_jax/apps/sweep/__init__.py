"""What `oapca sweep` does: read a grid from words, and run it."""

from oapca_jax.apps.sweep.grids import Choice, choose
from oapca_jax.apps.sweep.runs import TOY_SEEDS, Swept, sweep_source

__all__ = ["TOY_SEEDS", "Choice", "Swept", "choose", "sweep_source"]
