"""The figure of a study."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oapca_jax.plots.style import COLOURS, figure, line, plain

MOST_COLUMNS = 3
# Positive values that span more than this factor get a logarithmic axis.
WIDE_SPAN = 30


def scores(
    summary: Any, conditions: Mapping[str, list[Any]], x: str | None, metric: str, level: float
) -> Figure:
    """Draw a study's summary, whose rows run over the learners and then over the conditions."""
    learners = summary["learner"].unique()
    columns = summary[["mean", "low", "high", "failed"]].to_numpy(float).T
    *statistics, failed = columns.reshape(4, len(learners), *map(len, conditions.values()))
    counts = failed.reshape(len(learners), -1).sum(axis=1)
    names = [
        f"{name} ({count:.0f} failed)" if count else name
        for name, count in zip(learners, counts, strict=True)
    ]
    if x is None:
        made, axes = figure(size=(7, 1.6 + 0.4 * len(names)))
        _whiskers(axes, names, *statistics)
        axes.set_xlabel(plain(metric))
    else:
        made = _panels(names, np.array(statistics), conditions, x, metric)
    seeds = summary["seeds"].iloc[0]
    note = f"Means of {seeds} seeds, with {100 * level:g}% intervals" if seeds > 1 else "One stream"
    made.suptitle(note, fontsize="medium")
    return made


def curve(axes: Axes, index: int, x: Sequence[Any], y: np.ndarray, band: Any, label: str) -> None:
    """Draw the `index`th line through values of any kind, in a `band` of (low, high) if given."""
    places = np.array(x if is_numeric(x) else range(len(x)), float)
    order = np.argsort(places)
    line(axes, index, places[order], y[order], label, marker="o", markersize=4)
    if band is not None:
        low, high = (edge[order] for edge in band)
        style: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)]}
        axes.fill_between(places[order], low, high, alpha=0.15, linewidth=0, **style)
        # A point with no neighbour has no band.
        axes.vlines(places[order], low, high, alpha=0.5, linewidth=1, **style)
    if not is_numeric(x):
        axes.set_xticks(places, [plain(str(value)) for value in x])
    elif 0 < WIDE_SPAN * places.min() < places.max():
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in x):
        axes.locator_params("x", integer=True)


def is_numeric(values: Sequence[Any]) -> bool:
    is_number = (isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values)
    return all(is_number) and bool(np.isfinite(values).all())


def _whiskers(axes: Axes, names: list[str], mean: Any, low: Any, high: Any) -> None:
    places = np.arange(len(names))
    axes.errorbar(
        mean, places, xerr=[mean - low, high - mean], fmt="o", color=COLOURS[0], capsize=3
    )
    axes.set_yticks(places, map(plain, names))
    axes.set_ylim(len(names) - 0.5, -0.5)


def _panels(
    names: list[str],
    statistics: np.ndarray,
    conditions: Mapping[str, list[Any]],
    x: str,
    metric: str,
) -> Figure:
    others = {name: values for name, values in conditions.items() if name != x}
    cases = list(itertools.product(*others.values()))
    along_x = np.moveaxis(statistics, 2 + list(conditions).index(x), -1)
    mean, low, high = along_x.reshape(3, len(names), len(cases), -1)
    rows = math.ceil(len(cases) / MOST_COLUMNS)
    columns = math.ceil(len(cases) / rows)
    made, panels = figure(rows, columns, (3 + 3 * columns, 1.2 + 3 * rows), squeeze=False)
    for place, (axes, case) in enumerate(zip(panels.flat, cases, strict=False)):
        for i, name in enumerate(names):
            curve(axes, i, conditions[x], mean[i, place], (low[i, place], high[i, place]), name)
        title = ", ".join(f"{name} = {value}" for name, value in zip(others, case, strict=True))
        axes.set(xlabel=plain(x), ylabel=plain(metric), title=plain(title))
    for spare in panels.flat[len(cases) :]:
        spare.remove()
    # Given by hand, as Matplotlib would leave out a name that begins with an underscore.
    handles, labels = panels.flat[0].get_lines(), map(plain, names)
    made.legend(handles, labels, loc="outside lower center", ncols=MOST_COLUMNS, frameon=False)
    return made
