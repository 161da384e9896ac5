"""The pools with their defaults, against peers at their best settings in hindsight."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
import optax
from threadpoolctl import threadpool_limits

import oapca_jax as oa
from experiments import rivals
from experiments.common import markdown, publish

STOCKS = ("nyse-o", "nyse-n", "tse", "sp500", "msci", "djia")
MEMORIES = (1.25, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256, 512, 1024)
Entry = tuple[float, str]


def best(score: Callable[[Any], float], settings: Iterable[Any]) -> Entry:
    value, setting = min((score(setting), setting) for setting in settings)
    return value, f" ({setting:g})"


def total(learner: oa.Learner, xs: np.ndarray) -> float:
    return float(oa.run(learner, xs)[1].loss.sum())


def compress(xs: np.ndarray, k: int) -> dict[str, Entry]:
    # Methods that start from the data depend only on inner products, so can take shorter rows.
    short = np.linalg.qr(xs.T)[1].T.copy() if xs.shape[1] > len(xs) else xs
    windows = [k, k + 1, k + 3, 12, 16, 32, 64, 128] + [256, 512] * (xs.shape[1] < 100)
    rates = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10])
    oja = jax.vmap(lambda rate: oa.run(oa.Oja(k, optax.sgd(rate)), xs)[1].loss.sum())(rates)
    return {
        "AutoPCA": (total(oa.AutoPCA(k), xs), ""),
        "Forgetting (memory)": best(
            lambda m: total(oa.FollowTheLeader(k, 1 - 1 / m), xs), MEMORIES
        ),
        "Window (rows)": best(functools.partial(rivals.sliding_window, short, k), windows),
        "Oja (step)": best(dict(zip(rates, oja.tolist(), strict=True)).__getitem__, rates),
        "precise (r)": best(
            functools.partial(rivals.factor_covariance, short, k),
            (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9),
        ),
        "IncrementalPCA (batch)": best(
            functools.partial(rivals.incremental_pca, short, k), (1, 4, 16, 64)
        ),
    }


def invest(returns: np.ndarray) -> dict[str, Entry]:
    def volatility(squares: Any) -> float:
        return 100 * float(np.sqrt(252 * np.mean(squares)))

    def tuned(covariances: Callable[..., Any], settings: Iterable[float]) -> Entry:
        return best(
            lambda s: volatility(
                rivals.minimum_variance_returns(returns, covariances(returns, s)) ** 2
            ),
            settings,
        )

    return {
        "AutoPortfolio": (volatility(oa.run(oa.AutoPortfolio(), returns)[1].loss), ""),
        "Forgetting (decay)": tuned(rivals.weighted_covariances, (0.94, 0.97, 0.99, 0.997)),
        "Window (rows)": tuned(rivals.windowed_covariances, (32, 64, 128, 256, 512)),
        "precise Ledoit–Wolf (r)": tuned(rivals.shrunk_covariances, (0.003, 0.01, 0.03, 0.06)),
        "Equal weights": (volatility(returns.mean(axis=1) ** 2), ""),
    }


def table(corner: str, results: dict[str, dict[str, Entry]], digits: int) -> str:
    def cells(entries: dict[str, Entry]) -> list[str]:
        marks = ["**" * (entry == min(entries.values())) for entry in entries.values()]
        pairs = zip(marks, entries.values(), strict=True)
        return [f"{mark}{value:.{digits}f}{mark}{setting}" for mark, (value, setting) in pairs]

    header = [corner, *next(iter(results.values()))]
    return markdown(header, ([name, *cells(entries)] for name, entries in results.items()))


with threadpool_limits(1):
    losses = {
        f"{name}, {k}": compress(oa.data.load_named(name), k)
        for name in oa.data.NAMES
        for k in (2, 5)
    }
    publish("pools.md", "pca", table("Stream, k", losses, 1))
    risks = {name: invest(oa.data.load_named(name, unit_rows=False)) for name in STOCKS}
    publish("pools.md", "portfolio", table("Market", risks, 2))
