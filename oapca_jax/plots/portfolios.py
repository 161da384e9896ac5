"""A portfolio's holdings and risk."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from oapca_jax.plots.style import COLOURS, figure, line, plain


def portfolio(
    weights: np.ndarray,
    names: Sequence[str],
    returns: Mapping[str, np.ndarray],
    periods: int,
    title: str,
    times: np.ndarray | None = None,
) -> Figure:
    """Plot the largest holdings, and the volatility over a moving quarter, by time or by row.

    This is the figure of `oapca portfolio`.

    Args:
        weights: The portfolio held before each row, in shape (T, n).
        names: The n assets' names. The seven with the most weight are drawn apart.
        returns: By the name of a strategy, its return in each row, in shape (T,).
        periods: The number of rows in a year.
        title: Goes above the figure.
        times: Each row's `datetime64`, in shape (T,). Without it, rows are counted.

    >>> from oapca_jax import plots
    >>> weights, returns = np.full((100, 2), 0.5), {"even": np.full(100, 0.01)}
    >>> plots.portfolio(weights, ["BANK", "FOOD"], returns, 52, "Weekly").axes[1].get_ylabel()
    'annual volatility over 13 rows (%)'
    """
    made, (top, bottom) = figure(2, size=(8.5, 6), sharex=True)
    rows, order = np.arange(1, len(weights) + 1), np.argsort(-weights.mean(axis=0))
    if times is not None:
        # A row with no date is drawn between its neighbours.
        known = ~np.isnat(times)
        rows = np.interp(rows, rows[known], times[known].astype(float)).astype(times.dtype)
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator := AutoDateLocator()))
        bottom.xaxis.set_major_locator(locator)
    shown, rest = order[: len(COLOURS)], order[len(COLOURS) :]
    layers = [*weights[:, shown].T, *[weights[:, rest].sum(axis=1)] * bool(len(rest))]
    labels = [*(plain(names[i]) for i in shown), f"{len(rest)} others"]
    top.stackplot(rows, layers, labels=labels[: len(layers)], colors=[*COLOURS, "0.85"])
    top.set(ylabel="weight held before the row", ylim=(0, 1), title=plain(title))
    top.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, title="asset")
    window = int(np.clip(periods // 4, 1, max(len(rows) // 4, 1)))
    for index, (name, values) in enumerate(returns.items()):
        variance = np.convolve(values**2, np.full(window, periods / window), "valid")
        line(bottom, index, rows[window - 1 :], 100 * np.sqrt(variance), name, linewidth=1)
    bottom.set(
        xlabel="row" if times is None else "date",
        ylabel=f"annual volatility over {window} rows (%)",
    )
    bottom.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return made
