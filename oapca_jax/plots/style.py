"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oapca_jax.plots.lettering import LegibleAxes, LegibleFigure, plain

# Okabe and Ito's colours, with dashes as a second cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (1, 3)))
MARKER: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "markersize": 12}


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.2), **shared: Any
) -> tuple[Figure, Any]:
    made = LegibleFigure(figsize=size, dpi=130, layout="constrained")
    return made, made.subplots(rows, columns, subplot_kw={"axes_class": LegibleAxes}, **shared)


def line(axes: Axes, index: int, x: Any, y: Any, label: str, **style: Any) -> None:
    """Draw the `index`th line. Several rows of `y` give their mean, in a band of one deviation."""
    y, colour = np.atleast_2d(y), COLOURS[index % len(COLOURS)]
    mean, style = y.mean(axis=0), {"linestyle": DASHES[index % len(DASHES)]} | style
    axes.plot(x, mean, color=colour, label=plain(label), **style)
    if len(y) > 1:
        spread = y.std(axis=0, ddof=1)
        axes.fill_between(x, mean - spread, mean + spread, color=colour, alpha=0.15, linewidth=0)


def mark_changes(axes: Axes, changes: Sequence[int]) -> None:
    for change in changes:
        label = "the stream changes" if change == changes[0] else None
        axes.axvline(change, color="0.7", linewidth=0.6, zorder=0, label=label)
