"""Figures. Each function returns a Matplotlib figure, and touches no global state."""

from oapca_jax.plots.alarms import monitoring
from oapca_jax.plots.losses import cumulative_losses, regret_map
from oapca_jax.plots.portfolios import portfolio
from oapca_jax.plots.style import COLOURS, DASHES, colours, figure, line, plain
from oapca_jax.plots.sweeps import heat_map, landmarks
from oapca_jax.plots.tracks import tracking

__all__ = [
    "COLOURS",
    "DASHES",
    "colours",
    "cumulative_losses",
    "figure",
    "heat_map",
    "landmarks",
    "line",
    "monitoring",
    "plain",
    "portfolio",
    "regret_map",
    "tracking",
]
