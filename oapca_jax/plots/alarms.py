"""What a monitor saw."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from oapca_jax.apps.monitor.episodes import History
from oapca_jax.plots.style import COLOURS, figure, plain
from oapca_jax.plots.tracks import label_time

# Contributions below this share of the limit are left white.
FAINTEST = 0.1


def monitoring(history: History, title: str) -> Figure:
    """Plot the score against its limit, with the episodes shaded and the columns' parts below."""
    made, (top, bottom) = figure(2, size=(10, 6), sharex=True, height_ratios=(3, 2))
    top.set(ylabel="score", title=plain(title))
    if not history.rows:
        return made
    clock, (lowest, highest), limit = history.clock, history.scores, history.limit
    edges, floor = clock.at(history.starts), limit * 1e-3
    low, high = np.maximum(lowest, floor), np.maximum(highest, floor)
    top.fill_between(edges[:-1], low, high, color=COLOURS[0], alpha=0.4, linewidth=0)
    top.plot(edges[:-1], high, color=COLOURS[0], linewidth=1, label="score")
    top.axhline(limit, color="black", linestyle="--", linewidth=1, label="limit")
    if history.episodes:
        ends = clock.at(np.array([(one.start + 1, one.stop + 1) for one in history.episodes]))
        top.broken_barh(
            [(start, stop - start) for start, stop in ends],
            (0, 1),
            transform=top.get_xaxis_transform(),
            color=COLOURS[1],
            alpha=0.2,
            linewidth=0.5,
            zorder=0,
            label="episode of alarm",
        )
    top.set_yscale("log")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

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
