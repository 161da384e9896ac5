"""The pools with their defaults, against peers at their best settings in hindsight."""

import argparse
import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
import pandas as pd
from threadpoolctl import threadpool_limits

import oapca_jax as oa
from experiments import rivals
from experiments.common import EDGE, ROOT, best_in_bold, markdown, publish, shown
from experiments.tuning import Point, Scores, descend
from oapca_jax.io.named import STOCKS
from oapca_jax.learners.tracking.tracker import DEFAULT_MEMORY

Entry = tuple[float, str]
STREAMS, RANKS = ("yale-b", "escalator", "motes-light", *STOCKS), (2, 5)
MEANS = (1, 2, 4, 16, 64, DEFAULT_MEMORY, math.inf)
MEMORIES = (1.1, 1.25, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 512, 1024, 4096)
STEPS = (0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100)
RATES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
ETAS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
ALPHAS = (1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.7)
WINDOWS = (2, 3, 5, 8, 12, 16, 32, 64, 128, 256, 512, 1024)
AMNESIAS = (0, *(2**i for i in range(13)))
UNTUNED = "`AutoPCA`, default mean"
# Every method's result, of which the page shows the best.
RECORD = ROOT / "docs" / "results" / "pools.csv"
COLUMNS = ["rows", "k", "stream", "method", "loss", "settings"]
TABLES = ("uncentred", 2), ("uncentred", 5), ("centred", 2)
PORTFOLIOS: dict[str, tuple[Callable[..., Any], Sequence[float]]] = {
    "Forgetting (decay)": (rivals.weighted_covariances, (0.94, 0.97, 0.99, 0.997)),
    "Window (rows)": (rivals.windowed_covariances, (32, 64, 128, 256, 512)),
    "precise Ledoit–Wolf (r)": (rivals.shrunk_covariances, (0.003, 0.01, 0.03, 0.06)),
}


class Method(NamedTuple):
    """`loss(xs, k, *settings)`, the values of each setting, and two at which searches start.

    A method `is_rough` if its loss has many local minima in its one setting.
    """

    loss: Callable[..., float]
    axes: tuple[Sequence[float], ...] = ()
    fast: tuple[float, ...] = ()
    slow: tuple[float, ...] = ()
    is_rough: bool = False
    widest: float = math.inf


def ours(make: Callable[..., oa.Learner]) -> Callable[..., float]:
    def loss(xs: np.ndarray, k: int, *settings: float) -> float:
        trace = oa.run(make(k, *settings), xs)[1]
        return float(np.sum(trace.loss if trace.components_loss is None else trace.components_loss))

    return loss


def theirs(loss: Callable[..., float], **options: bool) -> Callable[..., float]:
    def on_short_rows(xs: np.ndarray, k: int, setting: float) -> float:
        # These start from the data and depend only on inner products, so can take shorter rows.
        short = np.linalg.qr(xs.T)[1].T.copy() if xs.shape[1] > len(xs) else xs
        return loss(short, k, setting, **options)

    return on_short_rows


@functools.partial(jax.jit, static_argnames="k")
def oja(xs: Any, k: int, step: float) -> Any:
    """The optimiser is made inside, so that a new step does not recompile."""
    return oa.run(oa.Oja(k, optax.sgd(step)), xs)[1].loss.sum()


def forgetting(k: int, memory: float) -> oa.Learner:
    return oa.FollowTheLeader(k, 1 - 1 / memory)


def grouse(k: int, step: float) -> oa.Learner:
    return oa.Grouse(k, None if step == math.inf else step)


def sketch(k: int, ratio: float) -> oa.Learner:
    return oa.FrequentDirections(k, round(ratio * k))


METHODS = {
    "`AutoPCA`": Method(ours(oa.AutoPCA)),
    "`StronglyAdaptivePCA`": Method(ours(oa.StronglyAdaptivePCA)),
    "`AdaptivePCA` (η, α)": Method(ours(oa.AdaptivePCA), (ETAS, ALPHAS), (10, 0.01), (0.03, 0.01)),
    "Forgetting (memory)": Method(ours(forgetting), (MEMORIES,), (3,), (256,)),
    "Window (rows)": Method(theirs(rivals.sliding_window), (WINDOWS,), (5,), (128,)),
    "`ProjectedGradient` (η)": Method(ours(oa.ProjectedGradient), (STEPS,), (1,), (0.1,)),
    "`Oja` (step)": Method(oja, (STEPS,), (1,), (0.1,), is_rough=True),
    "`Grouse` (step)": Method(ours(grouse), ((*STEPS, math.inf),), (1,), (0.1,), is_rough=True),
    "`CCIPCA` (amnesia)": Method(ours(oa.CCIPCA), (AMNESIAS,), (64,), (2,)),
    "`FrequentDirections` (size/k)": Method(ours(sketch), ((1.4, 2, 6),), (2,), (6,)),
    "`PerturbedLeader` (σ)": Method(
        ours(oa.PerturbedLeader), ((0.001, 0.03, 1),), (0.03,), (0.03,), widest=100
    ),
    "precise (r)": Method(
        theirs(rivals.factor_covariance, own_mean=False), (RATES,), (0.35,), (0.01,)
    ),
    "IncrementalPCA (batch)": Method(
        theirs(rivals.incremental_pca, own_mean=False), ((1, 4, 16, 64),), (4,), (1,)
    ),
}


@functools.lru_cache(len(MEANS) + 1)
def stream(name: str, mean: float | None) -> np.ndarray:
    if mean is None:
        return oa.data.load_named(name)
    return rivals.less_running_mean(stream(name, None), mean)


def in_words(label: str, point: Point) -> str:
    """A method's settings by name, and then the memory m of the mean, if there is one."""
    *settings, mean = point
    names = label.partition(" (")[2].rstrip(")").split(", ") if settings else []
    named = [*zip(names, settings, METHODS[label].axes, strict=True)]
    named += [("m", mean, MEANS)] * (mean is not None)
    return ", ".join(f"{name}={shown(value, grid)}" for name, value, grid in named)


def compress(
    scores: Scores, name: str, k: int, starts: dict[str, Point]
) -> tuple[dict[str, Entry], dict[str, Entry]]:
    """Each method's uncentred and centred entry. `starts` moves on to the settings found."""

    def score(label: str, *point: Any) -> float:
        *settings, mean = point
        loss = functools.partial(METHODS[label].loss, stream(name, mean), k, *settings)
        return scores.once((name, k, label, *point), loss)

    def entry(label: str, *point: Any) -> Entry:
        return score(label, *point), in_words(label, point)

    def search(label: str, means: Sequence[Any], firsts: list[Point]) -> Point:
        method, own = METHODS[label], functools.partial(score, label)
        if method.is_rough and name not in STOCKS:
            scan = [(value, firsts[0][-1]) for value in method.axes[0]]
            firsts = [*firsts, min(scan, key=lambda point: own(*point))]
        return descend(own, (*method.axes, means), firsts)

    predictive = min(MEANS, key=lambda mean: np.sum(stream(name, mean) ** 2))
    plain, centred = {}, {UNTUNED: (score("`AutoPCA`", DEFAULT_MEMORY), "")}
    for label, method in METHODS.items():
        if stream(name, None).shape[1] > method.widest:
            continue
        found = search(label, [None], [(*starts[label], None)])
        plain[label], starts[label] = entry(label, *found), found[:-1]
        firsts = [(*starts[label], mean) for mean in (predictive, DEFAULT_MEMORY)]
        # Once a fast mean follows the drift, a slow subspace can be a separate minimum.
        firsts += [(*method.slow, predictive)] * (name not in STOCKS)
        centred[label] = entry(label, *search(label, MEANS, firsts))
    return plain, centred


def records(rows: str, k: int, name: str, entries: dict[str, Entry]) -> list[list[Any]]:
    return [
        [rows, k, name, label.partition(" (")[0].replace("`", ""), round(loss, 1), settings]
        for label, (loss, settings) in entries.items()
    ]


def recorded() -> pd.DataFrame:
    return pd.read_csv(RECORD, keep_default_na=False)


def loss_table(results: pd.DataFrame, rows: str, k: int) -> str:
    """Untuned `AutoPCA` beside the best tuned peer, and beside scikit-learn."""
    lines, chosen = [], results[(results["rows"] == rows) & (results["k"] == k)]
    for name in STREAMS:
        own = chosen[chosen["stream"] == name].set_index("method")
        auto = own["loss"]["AutoPCA" if rows == "uncentred" else UNTUNED.replace("`", "")]
        peers = own[~own.index.str.startswith(("AutoPCA", "StronglyAdaptivePCA"))]
        peer, theirs = peers.loc[peers["loss"].idxmin()], peers.loc["IncrementalPCA"]
        lines.append(
            [
                name,
                f"{auto / peer['loss'] - 1:+.1%}",
                *best_in_bold([auto, peer["loss"]], ".1f"),
                f"{peer.name}, {peer['settings']}",
                f"{theirs['loss']:.1f}" + EDGE * (EDGE in theirs["settings"]),
            ]
        )
    header = [f"k = {k}", "Excess", "`AutoPCA`", "Best peer", "Which", "IncrementalPCA"]
    return markdown(header, lines)


def publish_losses(scores: Scores, ranks: Sequence[int]) -> None:
    found = [row for row in recorded().to_numpy().tolist() if row[1] not in ranks]
    for k in ranks:
        fast = {label: method.fast for label, method in METHODS.items()}
        slow = {label: method.slow for label, method in METHODS.items()}
        for name in STREAMS:
            plain, centred = compress(scores, name, k, slow if name in STOCKS else fast)
            found += records("uncentred", k, name, plain) + records("centred", k, name, centred)
    results = pd.DataFrame(found, columns=COLUMNS).sort_values(["rows", "k"], kind="stable")
    results.to_csv(RECORD, index=False)
    for rows, k in TABLES:
        publish("pools.md", f"{rows} {k}", loss_table(results, rows, k))


def invest(returns: np.ndarray) -> dict[str, tuple[float, float | None]]:
    """Each method's annual volatility, and its best setting if it has any."""

    def volatility(squares: Any) -> float:
        return 100 * float(np.sqrt(252 * np.mean(squares)))

    def held(covariances: Callable[..., Any], setting: float) -> tuple[float, float]:
        earned = rivals.minimum_variance_returns(returns, covariances(returns, setting))
        return volatility(earned**2), setting

    return {
        "`AutoPortfolio`": (volatility(oa.run(oa.AutoPortfolio(), returns)[1].loss), None),
        **{name: min(held(kind, s) for s in grid) for name, (kind, grid) in PORTFOLIOS.items()},
        "Equal weights": (volatility(returns.mean(axis=1) ** 2), None),
    }


def risk_table(risks: dict[str, dict[str, tuple[float, float | None]]]) -> str:
    lines = []
    for market, entries in risks.items():
        cells = best_in_bold((risk for risk, _ in entries.values()), ".2f")
        settings = (
            "" if setting is None else f" ({shown(setting, PORTFOLIOS[name][1])})"
            for name, (_, setting) in entries.items()
        )
        lines.append([market, *map("".join, zip(cells, settings, strict=True))])
    return markdown(["Market", *risks[STOCKS[0]]], lines)


def publish_risks() -> None:
    risks = {name: invest(oa.data.load_named(name, unit_rows=False)) for name in STOCKS}
    publish("pools.md", "portfolio", risk_table(risks))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("pca", "portfolio"))
    parser.add_argument("--k", type=int, choices=RANKS)
    parser.add_argument("--cache", type=Path, help="a file of finished PCA runs, to resume from")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.only != "portfolio":
            publish_losses(Scores(arguments.cache), [arguments.k] if arguments.k else RANKS)
        if arguments.only != "pca":
            publish_risks()
