"""Learners side by side: their scores against a condition, and their curves over time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oapca_jax.plots.style import band, colours, figure, line, mark_changes, plain
from oapca_jax.studies.results.labelled import combinations, in_words
from oapca_jax.studies.results.labels import is_numeric
from oapca_jax.studies.results.statistics import mean_and_interval

MOST_COLUMNS = 3
# Positive values that span more than this factor get a logarithmic axis.
WIDE_SPAN = 30

Conditions = Mapping[str, list[Any]]


class Lines(NamedTuple):
    """`samples` runs over the `names`, then the conditions, and last the seeds.

    `kinds` names the class of each line's learner, which gives it its colour. `on_edge` names the
    lines whose settings are on the edge of their grid.
    """

    names: list[str]
    samples: np.ndarray
    metric: str
    level: float
    kinds: Sequence[str | None] = ()
    on_edge: Sequence[str] = ()

    @property
    def colours(self) -> list[str]:
        return colours(self.kinds or [None] * len(self.names))

    @property
    def label(self) -> str:
        return plain(self.metric.replace("_", " "))

    def statistics(self) -> np.ndarray:
        """The mean, and the two ends of its interval, along a first axis."""
        return np.array(mean_and_interval(np.moveaxis(self.samples, -1, 0), self.level))


def scores(lines: Lines, conditions: Conditions, x: str | None) -> Figure:
    """A curve for each line along the condition `x`, or with no conditions, a whisker."""
    if x is None:
        return _whiskers(lines)
    others = {name: values for name, values in conditions.items() if name != x}
    statistics = lines.statistics().reshape(3, len(lines.names), *map(len, conditions.values()))
    along_x = np.moveaxis(statistics, 2 + list(conditions).index(x), -1)
    mean, low, high = along_x.reshape(3, len(lines.names), -1, len(conditions[x]))
    made, panels = _panels(lines, others, x)
    for place, axes in enumerate(panels):
        for i, (name, colour) in enumerate(zip(lines.names, lines.colours, strict=True)):
            ends = low[i, place], high[i, place]
            curve(axes, i, conditions[x], mean[i, place], ends, name, color=colour)
    return _with_legend(made, lines)


def over_time(
    lines: Lines,
    conditions: Conditions,
    timelines: Sequence[Mapping[str, list[int]]],
    is_total: bool,
) -> Figure:
    """A panel for each condition, with marks where its stream changes.

    A running total keeps a linear axis, on which its slope is the error.
    """
    mean, low, high = lines.statistics()
    made, panels = _panels(lines, conditions, "round", sharey=True)
    drawn = mean[np.isfinite(mean)]
    for place, (axes, timeline) in enumerate(zip(panels, timelines, strict=True)):
        rounds, points = np.unique(timeline["rounds"], return_index=True)
        for i, (name, colour) in enumerate(zip(lines.names, lines.colours, strict=True)):
            line(axes, i, rounds, mean[i, place, points], name, color=colour)
            band(axes, rounds, low[i, place, points], high[i, place, points], colour)
        mark_changes(axes, timeline["changes"])
        axes.locator_params("x", integer=True, steps=[1, 2, 5, 10], nbins=5)
        if drawn.size and not is_total and 0 < WIDE_SPAN * drawn.min() < drawn.max():
            axes.set(yscale="log", ylim=(drawn.min() / 1.5, drawn.max() * 1.5))
    return _with_legend(made, lines)


def curve(
    axes: Axes, index: int, x: Sequence[Any], y: np.ndarray, ends: Any, label: str, **style: Any
) -> None:
    """Draw the `index`th line through values of any kind, in a band between `ends` if given."""
    places = np.array(x if is_numeric(x) else range(len(x)), float)
    order = np.argsort(places)
    line(axes, index, places[order], y[order], label, marker="o", markersize=4, **style)
    if ends is not None:
        (low, high), colour = (end[order] for end in ends), axes.lines[-1].get_color()
        band(axes, places[order], low, high, colour)
        # A point with no neighbour has no band.
        axes.vlines(places[order], low, high, alpha=0.5, linewidth=1, color=colour)
    if not is_numeric(x):
        axes.set_xticks(places, [plain(str(value)) for value in x])
    elif 0 < WIDE_SPAN * places.min() < places.max():
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in x):
        axes.locator_params("x", integer=True)


def _whiskers(lines: Lines) -> Figure:
    made, axes = figure(size=(7, 1.6 + 0.4 * len(lines.names)))
    (mean, low, high), places = lines.statistics()[..., 0], range(len(lines.names))
    axes.plot(mean, places, "o", color="0.3", markersize=8)
    axes.scatter(mean, places, color=lines.colours, zorder=3)
    axes.hlines(places, low, high, color=lines.colours)
    axes.set_yticks(places, map(plain, lines.names))
    axes.set(ylim=(len(places) - 0.5, -0.5), xlabel=lines.label)
    return _titled(made, lines)


def _panels(
    lines: Lines, conditions: Conditions, x: str, **shared: Any
) -> tuple[Figure, list[Axes]]:
    cases = combinations(conditions)
    sizes = [len(values) for values in conditions.values() if values[1:]]
    rows = math.ceil(len(cases) / MOST_COLUMNS)
    # Where two conditions vary, the last has a column for each value.
    columns = (
        sizes[-1] if sizes[1:] and sizes[-1] <= MOST_COLUMNS + 1 else math.ceil(len(cases) / rows)
    )
    rows = math.ceil(len(cases) / columns)
    made, panels = figure(rows, columns, (3 + 3 * columns, 1.2 + 3 * rows), squeeze=False, **shared)
    for axes, case in zip(panels.flat, cases, strict=False):
        axes.set(xlabel=plain(x), ylabel=lines.label, title=plain(in_words(case)))
    for spare in panels.flat[len(cases) :]:
        spare.remove()
    return _titled(made, lines), [*panels.flat[: len(cases)]]


def _titled(made: Figure, lines: Lines) -> Figure:
    seeds = lines.samples.shape[-1]
    note = f"Means of {seeds} seeds, with {100 * lines.level:g}% intervals"
    edges = f"\nBest on the edge of its grid: {', '.join(lines.on_edge)}" * bool(lines.on_edge)
    made.suptitle((note if seeds > 1 else "One stream") + plain(edges), fontsize="medium")
    return made


def _with_legend(made: Figure, lines: Lines) -> Figure:
    count = len(lines.names)
    marks = [mark for axes in made.axes for mark in axes.lines[count:]]
    handles = [*made.axes[0].lines[:count], *marks[:1]]
    labels = [*map(plain, lines.names), *(str(mark.get_label()) for mark in marks[:1])]
    made.legend(handles, labels, loc="outside lower center", ncols=MOST_COLUMNS, frameon=False)
    return made
