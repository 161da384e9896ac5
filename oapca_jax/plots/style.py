"""The look that all figures share."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oapca_jax.plots.lettering import LegibleAxes, LegibleFigure, plain

# Okabe and Ito's colours, with dashes as a second cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (1, 3)))
# Each subspace learner has one colour in all figures. The later ones are Paul Tol's, and a brown.
LEARNER_COLOURS = {
    "AdaptivePCA": COLOURS[0],
    "ProjectedGradient": COLOURS[1],
    "FollowTheLeader": COLOURS[2],
    "Grouse": COLOURS[3],
    "CCIPCA": COLOURS[4],
    "FrequentDirections": COLOURS[5],
    "PerturbedLeader": COLOURS[6],
    "AutoPCA": "#332288",
    "Tracker": "#CC3311",
    "Petrels": "#999933",
    "Grasta": "#44AA99",
    "Opast": "#AA4499",
    "Oja": "#888888",
    "StronglyAdaptivePCA": "#8C510A",
    "static PCA": "#882255",
    "static PCA, floor 1e-10": "#CC6677",
    "best fixed projection": "#555555",
}
# What the paper's comparison calls them.
ALIASES = {
    "adaptive PCA": "AdaptivePCA",
    "follow the leader": "FollowTheLeader",
    "static PCA (no fixed share)": "static PCA",
}
MARKER: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "markersize": 12}


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.2), **shared: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, as from `plt.subplots(rows, columns, **shared)`.

    >>> from oapca_jax import plots
    >>> made, axes = plots.figure(2, 3, sharex=True)
    >>> axes.shape
    (2, 3)
    """
    made = LegibleFigure(figsize=size, dpi=130, layout="constrained")
    return made, made.subplots(rows, columns, subplot_kw={"axes_class": LegibleAxes}, **shared)


def colours(kinds: Sequence[str | None]) -> list[str]:
    """A colour for each learner, by the name of its class.

    A built-in subspace learner has one colour in all figures. A repeated or unknown name gets a
    colour that is still free.

    >>> from oapca_jax import plots
    >>> plots.colours(["AdaptivePCA", "Mine"])
    ['#0072B2', '#D55E00']
    """
    own = [
        None if kind in kinds[:i] else LEARNER_COLOURS.get(kind or "")
        for i, kind in enumerate(kinds)
    ]
    everyone = [*LEARNER_COLOURS.values()]
    free = itertools.chain((one for one in everyone if one not in own), itertools.cycle(everyone))
    return [colour or next(free) for colour in own]


def line(axes: Axes, index: int, x: Any, y: Any, label: str, **style: Any) -> None:
    """Draw one line on `axes`, in the library's style.

    Args:
        axes: Those of `figure`, or any Matplotlib axes.
        index: The line's number, which picks from `COLOURS` and `DASHES`.
        x: The places, in shape (m,).
        y: The values, in shape (m,). Shape (seeds, m) draws the mean, in a band of ± one standard
            deviation.
        label: For the legend.
        style: Further arguments of Matplotlib's `plot`, such as `color`.

    >>> from oapca_jax import plots
    >>> made, axes = plots.figure()
    >>> plots.line(axes, 0, [1, 2], [[0, 2], [2, 4]], "two seeds")
    >>> print(axes.lines[0].get_ydata())
    [1. 3.]
    """
    usual = {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
    y, style = np.atleast_2d(y), usual | style
    axes.plot(x, mean := y.mean(axis=0), label=plain(label), **style)
    if len(y) > 1:
        spread = y.std(axis=0, ddof=1)
        band(axes, x, mean - spread, mean + spread, style["color"])


def band(axes: Axes, x: Any, low: Any, high: Any, colour: Any) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)


def mark_changes(axes: Axes, changes: Sequence[int]) -> None:
    for change in changes:
        label = "the stream changes" if change == changes[0] else None
        axes.axvline(change, color="0.7", linewidth=0.6, zorder=0, label=label)
