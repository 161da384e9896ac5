"""What a monitor saw."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from oapca_jax.apps.monitor.episodes import Episode, History
from oapca_jax.plots.style import COLOURS, figure, plain
from oapca_jax.plots.tracks import label_time

# Contributions below this share of the limit are left white.
FAINTEST = 0.1


def monitoring(history: History, title: str) -> Figure:
    """Plot the score against its limit, then the readings and the parts of the columns to blame.

    This is the figure of `oapca monitor`.

    Args:
        history: What `oapca_jax.apps.monitor.watch` returns.
        title: Goes above the figure.

    >>> from oapca_jax import plots
    >>> from oapca_jax.apps.monitor import watch
    >>> np.save("log.npy", np.random.default_rng(0).normal(size=(300, 3)))
    >>> history = watch(oa.Monitor(), "log.npy", "scores.csv", train=200)
    >>> plots.monitoring(history, "The pump").axes[0].get_ylabel()
    'score'
    """
    readings = history.readings.extremes
    heights = 3, *[1.1] * len(readings), 2
    made, (top, *slots, bottom) = figure(
        len(heights), size=(10, 1 + sum(heights)), sharex=True, height_ratios=heights
    )
    top.set(ylabel="score", title=plain(title))
    if not history.rows:
        return made
    clock, (lowest, highest), limit = history.clock, history.scores, history.limit
    edges, floor = clock.at(history.starts), limit * 1e-3
    low, high = np.maximum(lowest, floor), np.maximum(highest, floor)
    top.fill_between(edges[:-1], low, high, color=COLOURS[0], alpha=0.4, linewidth=0)
    top.plot(edges[:-1], high, color=COLOURS[0], linewidth=1, label="score")
    top.axhline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    _shade(top, history, [one for one in history.episodes if not one.dead], "episode of alarm")
    _shade(top, history, [one for one in history.episodes if one.dead], "a sensor is dead")
    top.set_yscale("log")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    for slot, (name, (low, high)) in zip(slots, readings.items(), strict=True):
        # Made anew, so that the score and the parts are always the figure's first two axes.
        axes = made.add_subplot(slot.get_subplotspec(), sharex=top, axes_class=type(top))
        slot.remove()
        times = clock.at(history.readings.starts)
        axes.fill_between(times, low, high, color=COLOURS[0], linewidth=0.8)
        axes.set_ylabel(plain(name[:40]), rotation=0, ha="right", va="center")
        axes.tick_params(labelbottom=False)
        blamed = [one for one in history.episodes if not one.dead and one.columns[0] == name]
        _shade(axes, history, blamed)
        _shade(axes, history, [one for one in history.episodes if name in one.dead])

    shares = np.array([*history.shares.values()]) / limit
    scale = LogNorm(FAINTEST, max(shares.max(), 1), clip=True)
    places = np.arange(len(shares) + 1) - 0.5
    mesh = bottom.pcolormesh(
        edges, places, np.maximum(shares, FAINTEST), norm=scale, cmap="Oranges"
    )
    bottom.set_yticks(range(len(shares)), [plain(name[:40]) for name in history.shares])
    bottom.invert_yaxis()
    made.colorbar(mesh, cax=bottom.inset_axes((1.02, 0, 0.02, 1)), label="contribution, in limits")
    label_time(bottom, edges, clock.name)
    return made


def _shade(axes: Axes, history: History, episodes: list[Episode], label: str | None = None) -> None:
    if episodes:
        ends = history.clock.at(np.array([(one.start + 1, one.stop + 1) for one in episodes]))
        axes.broken_barh(
            [(start, stop - start) for start, stop in ends],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color="0.4" if episodes[0].dead else COLOURS[1],
            alpha=0.2,
            linewidth=0.5,
            zorder=0,
            label=label,
        )
