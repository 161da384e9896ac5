"""The tables of docs/results/monitor.md: `PCAMonitor` and other detectors, on labelled faults."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, f1_score
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from experiments.common import best_in_bold, markdown, publish
from oapca_jax.sklearn import PCAMonitor

RATE = 0.01
SKAB_NORMAL_ROWS, TEP_FAULT_ROW = 400, 160
CLASSICAL_VARIANCE = 0.9
SMOOTHING, FOLDS, NEIGHBOURS, RIDGE = 6, 10, 2000, 1e-3

Judge = Callable[[np.ndarray], np.ndarray]
"""Scores of the later rows, over their limit."""


class Run(NamedTuple):
    normal: np.ndarray
    later: np.ndarray
    is_fault: np.ndarray
    faults: tuple[tuple[int, int, list[int]], ...] = ()
    """The first row, the row after the last, and the columns at fault."""


def skab(folder: Path) -> Iterator[Run]:
    for path in sorted(folder.glob("skab/[ov]*/*.csv")):
        rows = np.loadtxt(path, delimiter=";", skiprows=1, usecols=range(1, 10))
        normal, later = np.split(rows, [SKAB_NORMAL_ROWS])
        yield Run(normal[:, :-1], later[:, :-1], later[:, -1] > 0)


def tep(folder: Path) -> Iterator[Run]:
    normal = np.loadtxt(folder / "tep/d00.dat").T
    for fault, path in enumerate(sorted(folder.glob("tep/d??_te.dat"))):
        later = np.loadtxt(path)
        yield Run(normal, later, (np.arange(len(later)) >= TEP_FAULT_ROW) & (fault > 0))


def smd(folder: Path) -> Iterator[Run]:
    for path in sorted(folder.glob("smd/*.npz")):
        faults = []
        for line in path.with_suffix(".txt").read_text().split():
            rows, columns = line.split(":")
            start, stop = map(int, rows.split("-"))
            faults.append((start, stop, [int(column) - 1 for column in columns.split(",")]))
        with np.load(path) as arrays:
            normal, later = (arrays[name].astype(float) for name in ("train", "test"))
            yield Run(normal, later, arrays["label"].ravel() > 0, tuple(faults))


def arrays(folder: Path, name: str) -> Iterator[Run]:
    for path in sorted(folder.glob(f"{name}/*.npz")):
        with np.load(path) as held:
            yield Run(held["train"].astype(float), held["test"].astype(float), held["label"] > 0)


def is_outage(rows: np.ndarray) -> np.ndarray:
    """`gecco` labels these rows normal, but an alarm there is right, so they are scored apart."""
    return (np.isnan(rows) | (rows == 0)).all(axis=1)


def ours(normal: np.ndarray, **settings: Any) -> Judge:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        monitor = PCAMonitor(RATE, **settings).fit(normal)
    return lambda later: -monitor.score_samples(later) / monitor.limit_


def without_gaps(fit: Callable[[np.ndarray], Judge]) -> Callable[[np.ndarray], Judge]:
    """For a detector that takes none, a gap holds its column's normal mean."""

    def fitted(normal: np.ndarray) -> Judge:
        mean = np.nanmean(normal, axis=0)
        judge = fit(np.where(np.isnan(normal), mean, normal))
        return lambda later: judge(np.where(np.isnan(later), mean, later))

    return fitted


def smoothed(normal: np.ndarray, distance: Callable[[np.ndarray], Judge]) -> Judge:
    """A moving mean of standardised distances, with a limit from held-out stretches."""
    mean, scale = normal.mean(axis=0), np.where(np.ptp(normal, axis=0) > 0, normal.std(axis=0), 1)
    rows, weights = (normal - mean) / scale, ([1 / SMOOTHING], [1, 1 / SMOOTHING - 1])
    folds = np.array_split(np.arange(len(rows)), FOLDS)
    held_out = np.concatenate([distance(np.delete(rows, fold, 0))(rows[fold]) for fold in folds])
    limit, judge = np.quantile(signal.lfilter(*weights, held_out), 1 - RATE), distance(rows)
    return lambda later: signal.lfilter(*weights, judge((later - mean) / scale)) / limit


def mahalanobis(rows: np.ndarray) -> Judge:
    mean, inverse = rows.mean(axis=0), np.linalg.inv(np.cov(rows.T) + RIDGE * np.eye(rows.shape[1]))
    return lambda later: np.sum((later - mean) @ inverse * (later - mean), axis=1)


def nearest(rows: np.ndarray) -> Judge:
    kept = rows[:: -(-len(rows) // NEIGHBOURS)]
    model = NearestNeighbors(n_neighbors=1, algorithm="brute").fit(kept)
    return lambda later: model.kneighbors(later)[0][:, 0] ** 2


def classical(normal: np.ndarray) -> Judge:
    """T² against its F limit, or Q against Box's scaled χ². Each has half of the rate."""
    mean, scale = normal.mean(axis=0), np.where(np.ptp(normal, axis=0) > 0, normal.std(axis=0), 1)
    _, roots, axes = np.linalg.svd((normal - mean) / scale, full_matrices=False)
    m, variances = len(normal), roots**2 / (len(normal) - 1)
    enough = int(np.searchsorted(variances.cumsum() / variances.sum(), CLASSICAL_VARIANCE)) + 1
    k = min(enough, normal.shape[1] - 1)

    def charts(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squares = ((rows - mean) / scale @ axes.T) ** 2
        return squares[:, :k] @ (1 / variances[:k]), squares[:, k:].sum(axis=1)

    q = charts(normal)[1]
    limits = (
        k * (m * m - 1) / (m * (m - k)) * stats.f.isf(RATE / 2, k, m - k),
        q.var() / (2 * q.mean()) * stats.chi2.isf(RATE / 2, 2 * q.mean() ** 2 / q.var()),
    )
    return lambda later: np.max(np.transpose(charts(later)) / limits, axis=1)


def forest(normal: np.ndarray) -> Judge:
    model = IsolationForest(contamination=RATE, random_state=0).fit(normal)
    return lambda later: model.score_samples(later) / model.offset_


def half_space_trees(normal: np.ndarray, frozen: bool = False) -> Judge:
    """On columns scaled to the normal rows' range, with a quantile of their scores as limit."""
    from river.anomaly import HalfSpaceTrees

    low, span = normal.min(axis=0), np.where(np.ptp(normal, axis=0) > 0, np.ptp(normal, axis=0), 1)
    model = HalfSpaceTrees(seed=0)

    def scores(rows: np.ndarray, learns: bool) -> np.ndarray:
        found = []
        for row in ((rows - low) / span).tolist():
            found.append(model.score_one(features := dict(enumerate(row))))
            if learns:
                model.learn_one(features)
        return np.array(found)

    limit = np.quantile(scores(normal, True)[model.window_size :], 1 - RATE)
    return lambda later: scores(later, not frozen) / limit


def figures(fit: Callable[[np.ndarray], Judge], runs: list[Run]) -> dict[str, float]:
    """Rates pool the rows of all runs, and average precision is a mean over runs."""
    pairs, outages, seconds = [], [], 0.0
    for run in runs:
        judge = fit(run.normal)
        started = time.process_time()
        score, is_out = judge(run.later), is_outage(run.later)
        seconds += time.process_time() - started
        pairs.append((run.is_fault[~is_out], score[~is_out]))
        outages += (score[is_out] > 1).tolist()
    is_fault, scores = map(np.concatenate, zip(*pairs, strict=True))
    return {
        "f1": f1_score(is_fault, scores > 1),
        "missed": np.mean(scores[is_fault] <= 1),
        "false": np.mean(scores[~is_fault] > 1),
        "precision": np.mean([average_precision_score(*pair) for pair in pairs if pair[0].any()]),
        "outage": np.mean(outages or np.nan),
        "speed": sum(len(run.later) for run in runs) / seconds,
    }


def blame(runs: list[Run]) -> str:
    hits, chances, listed = [], [], sum(len(run.faults) for run in runs)
    for run in runs:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = PCAMonitor(RATE).fit(run.normal).watch(run.later)
        for start, stop, columns in run.faults:
            if (alarm := found.alarm[start:stop]).any():
                hits.append(found.contributions[start:stop][alarm].sum(axis=0).argmax() in columns)
                chances.append(len(columns) / run.later.shape[1])
    return (
        f"Of the {listed} faults whose columns `smd` lists, {len(hits)} raise an alarm. In "
        f"{sum(hits)} of those ({np.mean(hits):.0%}), the column that\ncontributes most to the "
        f"alarms is a listed one. A column drawn at random would be in {np.mean(chances):.0%}."
    )


DETECTORS: dict[str, Callable[[np.ndarray], Judge]] = {
    "`PCAMonitor`": ours,
    "`robust=True`": partial(ours, robust=True),
    "`robust` and `accept_after=500`": partial(ours, robust=True, accept_after=500),
    "`frozen=True`": partial(ours, frozen=True),
    "Mahalanobis": without_gaps(partial(smoothed, distance=mahalanobis)),
    "Nearest row": without_gaps(partial(smoothed, distance=nearest)),
    "Classical PCA": without_gaps(classical),
    "`IsolationForest`": without_gaps(forest),
    "`HalfSpaceTrees`": without_gaps(half_space_trees),
    "`HalfSpaceTrees`, frozen": without_gaps(partial(half_space_trees, frozen=True)),
}


def tables(found: dict[str, dict[str, dict[str, float]]]) -> dict[str, str]:
    """The page's tables by their marks, from the `figures` of each detector on each set."""
    sets = [*found["`PCAMonitor`"]]

    def values(key: str, figure: str) -> list[float]:
        return [own[key][figure] for own in found.values()]

    def column(key: str, figure: str, form: str) -> list[str]:
        return [format(value, form) for value in values(key, figure)]

    def table(title: str, columns: list[list[str]], last: str, extra: list[str]) -> str:
        return markdown([title, *sets, last], zip(found, *columns, extra, strict=True))

    # A low rate of one error can be bought with the other, so only the ranking has a best.
    precisions = [best_in_bold(values(key, "precision"), ".3f", max) for key in sets]
    false = [column(key, "false", ".1%") for key in sets]
    missed = [column(key, "missed", ".0%") for key in sets]
    speeds = [f"{round(speed, -3):,.0f}" for speed in values("smd", "speed")]
    return {
        "precision": table("Average precision", precisions, "Rows/s, smd", speeds),
        "false": table(
            "False alarms", false, "Alarms in the outage", column("gecco", "outage", ".0%")
        ),
        "missed": table("Faulty rows missed", missed, "F1, skab", column("skab", "f1", ".3f")),
    }


def main() -> None:
    folder = Path(os.environ["OAPCA_DATA"])
    sets = {read.__name__: list(read(folder)) for read in (skab, tep, smd)}
    sets |= {name: list(arrays(folder, name)) for name in ("batadal", "gecco")}
    found, first = {}, sets["smd"][0]
    for name, fit in DETECTORS.items():
        fit(first.normal[:1000])(first.later[:1])  # The speed leaves out compilation.
        found[name] = {key: figures(fit, runs) for key, runs in sets.items()}
    for section, table in tables(found).items():
        publish("monitor.md", section, table)
    publish("monitor.md", "blame", blame(sets["smd"]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
