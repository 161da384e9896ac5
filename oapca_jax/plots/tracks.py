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

    This is the figure of `oapca track`.

    Args:
        rows: The rows' numbers or times, in shape (T,).
        residuals: Their squared residuals, in shape (T,).
        turns: The angle in degrees through which each turned the subspace, in shape (T,).
        title: Goes above the figure.
        axis: The label of the horizontal axis.
        stretches: If given, m + 1 places on that axis. `turns` then has shape (m,), and is drawn as
            a bar from each place to the next.
        stride: The number of rows in a stretch, for the label.

    >>> from oapca_jax import plots
    >>> made = plots.tracking(np.arange(3), np.ones(3), np.zeros(3), "Three rows")
    >>> [axes.get_ylabel() for axes in made.axes]
    ['squared residual', 'subspace turn (°/row)']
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
