"""What a tracker saw."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oapca_jax.plots.style import COLOURS, figure, plain


def tracking(
    rows: np.ndarray,
    residuals: np.ndarray,
    turns: np.ndarray,
    title: str,
    *,
    axis: str = "row",
    stretches: np.ndarray | None = None,
    stride: int = 1,
) -> Figure:
    """Plot how badly rows fitted, and how far they turned the subspace.

    Args:
        rows: Their numbers or times, which `axis` names.
        stretches: If given, each turn is over the `stride` rows between two of these places.
    """
    made, (top, bottom) = figure(2, size=(8, 5), sharex=True)
    top.plot(rows, residuals, color=COLOURS[0], linewidth=1)
    top.set(ylabel="squared residual", title=plain(title))
    if stretches is None:
        bottom.plot(rows, turns, color=COLOURS[1], linewidth=1)
        bottom.set(ylabel="subspace turn (°/row)")
    else:
        bottom.bar(stretches[:-1], turns, np.diff(stretches), align="edge", color=COLOURS[1])
        bottom.set(ylabel=f"turn in {stride:,} rows (°)", ylim=(0, 90), yticks=range(0, 91, 30))
    label_time(bottom, rows, axis)
    return made


def label_time(axes: Axes, places: np.ndarray, name: str) -> None:
    axes.set_xlabel(plain(name))
    if np.asarray(places).dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
