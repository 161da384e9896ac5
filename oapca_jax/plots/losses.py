"""Losses and regret over the rounds of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from oapca_jax.core.learner import Learner
from oapca_jax.core.problem import Problem
from oapca_jax.plots.style import ALIASES, MARKER, colours, figure, line, mark_changes, plain
from oapca_jax.regret.measure import adaptive_regret, interval_regret
from oapca_jax.regret.search import AdaptiveRegret

# Each interval of a regret map costs an eigendecomposition, so wide streams get a coarser grid.
MAP_CUTS, WIDE_MAP_CUTS, WIDE = 60, 16, 100


def cumulative_losses(losses: Mapping[str, Any], title: str, changes: Sequence[int] = ()) -> Figure:
    """Plot the running total of each learner's loss.

    Args:
        losses: By the name for the legend, the loss in each round, in shape (T,). Shape (seeds, T)
            draws the mean, in a band of ± one standard deviation.
        title: Goes above the figure.
        changes: The rounds at which to mark that the stream changes.

    >>> from oapca_jax import plots
    >>> made = plots.cumulative_losses({"mine": [1, 1, 0, 1]}, "Four rounds")
    >>> print(made.axes[0].lines[0].get_ydata())
    [1. 2. 2. 3.]
    """
    made, axes = figure()
    own = colours([ALIASES.get(name, name) for name in losses])
    for index, (name, values) in enumerate(losses.items()):
        totals = np.cumsum(values, axis=-1)
        line(axes, index, np.arange(1, totals.shape[-1] + 1), totals, name, color=own[index])
    mark_changes(axes, changes)
    axes.set(xlabel="round", ylabel="cumulative loss", title=plain(title))
    axes.legend(loc="upper left")
    return made


def regret_map(
    learner: Learner[Any] | Problem,
    xs: Any,
    losses: Any,
    title: str,
    worst: AdaptiveRegret | None = None,
    changes: Sequence[int] = (),
) -> Figure:
    """Plot the regret on a grid of intervals, by their start and stop, and mark the worst.

    Args:
        learner: A problem, or a learner that names one.
        xs: The stream, as an array in shape (T, n) or (T, n, n).
        losses: Any algorithm's loss in each round, in shape (T,).
        title: Goes above the figure.
        worst: The result of `adaptive_regret`, which is computed if it is not given.
        changes: The rounds at which to mark that the stream changes.

    >>> from oapca_jax import plots
    >>> xs = np.array([[0, 1], [0, 1], [1, 0]])
    >>> made = plots.regret_map(oa.problems.Experts(1), xs, [0.5, 0.5, 0.5], "Three rounds")
    >>> made.axes[0].lines[0].get_label()
    'worst: 1, from round 0 to 2'
    """
    worst = worst or adaptive_regret(learner, xs, losses)
    count = MAP_CUTS if xs.shape[1] <= WIDE else WIDE_MAP_CUTS
    cuts = np.unique(np.linspace(0, len(xs), count + 1).astype(int))
    regrets, (r, s) = np.full((len(cuts), len(cuts)), np.nan), np.triu_indices(len(cuts), 1)
    regrets[r, s] = interval_regret(learner, xs, losses, cuts[r], cuts[s])

    made, axes = figure(size=(6.2, 5))
    # Regret can fall far below zero, so each sign gets its own scale.
    high = max(worst.value, 1e-9)
    low = min(float(np.nanmin(regrets)), -high)
    cells = axes.pcolormesh(cuts, cuts, regrets.T, cmap="RdBu_r", norm=TwoSlopeNorm(0, low, high))
    ticks = np.hstack(
        [MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, end) for end in (low, high)]
    )
    ticks = np.unique(ticks[(low <= ticks) & (ticks <= high)])
    made.colorbar(cells, label="regret on the interval", ticks=ticks, format="{x:g}")
    label = f"worst: {worst.value:.4g}, from round {worst.start} to {worst.stop}"
    axes.plot(worst.start, worst.stop, "*", label=label, clip_on=False, **MARKER)
    mark_changes(axes, changes)
    axes.set(xlabel="start r", ylabel="stop s", title=plain(title))
    axes.legend(loc="lower right")
    return made
