"""The results of sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from oapca_jax.errors import InputError
from oapca_jax.plots.studies import curve
from oapca_jax.plots.style import MARKER, figure, plain
from oapca_jax.problems import PCA
from oapca_jax.regret.bounds import theorem
from oapca_jax.studies.results import SweepResult
from oapca_jax.studies.results.labels import is_numeric, is_size, labels, on_edge

SYMBOLS = {"eta": "η", "alpha": "α"}
TITLES = {"eta": "step size η", "alpha": "fixed share α", "total_loss": "total expected loss"}


def heat_map(
    result: SweepResult,
    title: str = "",
    marks: Mapping[str, tuple[Any, Any]] | None = None,
    *,
    axes: Sequence[str] | None = None,
    of: str = "total_loss",
) -> Figure:
    """Map a sweep's mean over two axes, at the best of the others. One axis gives a curve.

    The best setting has a mark, which says so if it lies on the edge of the grid.

    Args:
        result: Any sweep.
        title: Goes above the map.
        marks: Named points (x, y) to show on the map, such as those of `landmarks`.
        axes: The names of x and y. By default two that vary, with k, η and α first.
        of: The metric.

    >>> from oapca_jax import plots
    >>> xs, grid = np.repeat(np.eye(2), 20, axis=0), {"eta": [0.1, 1], "alpha": [0.01, 0.1]}
    >>> swept = oa.sweep(oa.SubsetOfExperts(1, 1.0, 0.0), xs, grid)
    >>> plots.heat_map(swept, marks={"mine": (0.5, 0.05)}).axes[0].get_xlabel()
    'step size η'
    """
    names = [name for name in result.coords if name != "seed"]
    shown = _default_axes(result, names) if axes is None else list(axes)
    if axes is not None and (len(shown) not in (1, 2) or len({*shown} & {*names}) < len(shown)):
        raise InputError(f"axes must be one or two of the sweep's, {names}, got {axes!r}")
    means = np.reshape(
        [[*best.values()][-1] for best in result.best_for_each(*shown, of=of)],
        [len(result.coords[name]) for name in shown],
    )
    if np.isnan(means).all():
        raise InputError(
            "every cell of the sweep failed or was left out, so there is nothing to draw"
        )
    # A user's learner may mean something else by these names.
    is_built_in = "class" not in result.settings.get("learner", {})
    titles = {name: plain(TITLES.get(name, name) if is_built_in else name) for name in shown}
    hidden = [name for name in names if name not in shown and result.coords[name][1:]]
    label = TITLES.get(of, of.replace("_", " ")) + f", at the best {' and '.join(hidden)}" * bool(
        hidden
    )

    made, panel = figure(size=(7, 5))
    if len(shown) == 2:
        _map(made, panel, result, shown, means, label)
        _mark(panel, result, shown, of, marks or {})
        panel.set(xlabel=titles[shown[0]], ylabel=titles[shown[1]])
        made.legend(loc="outside lower center", frameon=False)
    else:
        values = labels(shown[0], result.coords[shown[0]]) if shown else [""]
        curve(panel, 0, values, np.ravel(means), None, label)
        if shown and on_edge(result.coords, {shown[0]: values[np.nanargmin(means)]}):
            panel.legend([], [], title="the best is on the edge of the grid", frameon=False)
        panel.set(xlabel=titles[shown[0]] if shown else "", ylabel=plain(label))
    panel.set_title(plain(title))
    return made


def landmarks(
    xs: Any, k: int, paper: tuple[float, float] | None = None
) -> dict[str, tuple[float, float]]:
    """Marks (η, α) for `heat_map`: Theorem 3's tuning for this stream, and the paper's if given.

    Args:
        xs: The stream, as an array in shape (T, n).
        k: The number of components.
        paper: The (η, α) that the paper used on this stream.

    >>> from oapca_jax import plots
    >>> list(plots.landmarks(oa.data.toy(jax.random.key(0)), k=2, paper=(1, 1e-5)))
    ['Theorem 3', 'the paper']
    """
    best_loss = PCA(k).best_fixed(xs).loss
    tuned = vars(theorem(3, n=xs.shape[1], k=k, horizon=len(xs), best_loss=best_loss).learner)
    marks = {"Theorem 3": (tuned["eta"], tuned["alpha"])}
    return marks if paper is None else marks | {"the paper": paper}


def _default_axes(result: SweepResult, names: list[str]) -> list[str]:
    varied = [name for name in names if result.coords[name][1:]]
    if set(varied) <= SYMBOLS.keys() <= set(names):
        return list(SYMBOLS)
    # The best k is always the largest, so k is never among the axes that are chosen away.
    ranked = sorted(varied, key=lambda name: (not is_size(name), name != "eta", name != "alpha"))
    return ranked[:2] or names[:1]


def _in_order(result: SweepResult, name: str) -> tuple[np.ndarray, list[Any]]:
    """The order in which an axis is drawn, and its values in that order."""
    values = labels(name, result.coords[name])
    order = np.argsort(values) if is_numeric(values) else np.arange(len(values))
    return order, [values[i] for i in order]


def _map(
    made: Figure, panel: Axes, result: SweepResult, shown: list[str], means: np.ndarray, label: str
) -> None:
    orders, values = zip(*(_in_order(result, name) for name in shown), strict=True)
    is_positive = np.nanmin(means) > 0
    norm = LogNorm() if is_positive else None
    cells = panel.pcolormesh(means[np.ix_(*orders)].T, cmap="viridis_r", norm=norm)
    bar = made.colorbar(cells, label=plain(label))
    if is_positive:
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 1)))
    for axis, ticks in zip((panel.xaxis, panel.yaxis), values, strict=True):
        places = np.arange(0, len(ticks), 1 + len(ticks) // 10)
        # As few digits as tell the ticks apart.
        choices = [[_word(ticks[i], digits) for i in places] for digits in range(2, 9)]
        axis.set_ticks(places + 0.5, map(plain, max(choices, key=lambda words: len(set(words)))))


def _mark(
    panel: Axes, result: SweepResult, shown: list[str], of: str, marks: Mapping[str, Any]
) -> None:
    def place(name: str, value: Any) -> float:
        ticks = _in_order(result, name)[1]
        if value in ticks or not is_numeric([value, *ticks]):
            return ticks.index(value) + 0.5 if value in ticks else np.nan
        scaled = np.array([value, *ticks], float)
        scaled = scaled if scaled.min() < 0 else np.log(np.maximum(scaled, 1e-300))
        return float(np.interp(scaled[0], scaled[1:], range(len(ticks)), np.nan, np.nan)) + 0.5

    points = []
    for best in result.best_for_each(*filter(is_size, shown), of=of):
        metric, mean = best.popitem()
        if not np.isnan(mean):
            at = [labels(n, result.coords[n])[result.coords[n].index(best[n])] for n in shown]
            points.append((f"best, {metric.replace('_', ' ')} {mean:.4g}", at, "*"))
    points += [(name, at, "os^D"[i % 4]) for i, (name, at) in enumerate(marks.items())]
    for name, point, marker in points:
        pairs = list(zip(shown, point, strict=True))
        spot = [place(*pair) for pair in pairs]
        where = ", ".join(f"{SYMBOLS.get(axis, axis)} = {_word(v, 3)}" for axis, v in pairs)
        label = f"{name}: {where}" + " (off the grid)" * bool(np.isnan(spot).any())
        if marker == "*" and on_edge(result.coords, dict(pairs)):
            label += " (on the edge of the grid)"
        panel.plot(*spot, marker, label=plain(label), **MARKER)


def _word(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
    return str(value)
