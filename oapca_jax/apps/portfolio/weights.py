"""The weights that a market is held with, and what they earned."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from oapca_jax.apps.portfolio.market import market_of
from oapca_jax.apps.portfolio.quotes import read_quotes
from oapca_jax.apps.portfolio.timeline import TRADING_DAYS, periods_a_year
from oapca_jax.apps.sources import open_source
from oapca_jax.core import checks
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.io.named import STOCKS
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Table, counted, listed
from oapca_jax.learners.auto.auto_portfolio import STALE_ROWS, AutoPortfolio, holdings

Kind = Literal["prices", "relatives", "returns", "percent"]


class Portfolio(NamedTuple):
    """The dicts have an entry for the "adaptive" portfolio, and one for the "equal_weight" one."""

    assets: list[str]
    weights: np.ndarray
    """For each return, the weights held before it."""
    next_weights: np.ndarray
    label_names: list[str]
    labels: list[tuple[Any, ...]]
    """For each return, its labels, or else its row in the file."""
    times: np.ndarray | None
    returns: dict[str, np.ndarray]
    volatility: dict[str, float]
    """√(periods · mean squared return), in percent."""
    turnover: dict[str, float]
    kind: str
    periods: int
    periods_from: Literal["option", "dates", "default"]
    stale: dict[str, int]
    """For each asset whose price stood still, the rows for which it was not held."""
    warnings: list[str]
    read: str
    """What was read and left out, and the warnings."""


def find_portfolio(
    source: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    kind: Kind | None = None,
    periods: int | None = None,
    max_weight: float | None = None,
    cash: str | Sequence[str] = (),
) -> Portfolio:
    """Run `AutoPortfolio` on a file or a named market, in float64. See docs/guides/portfolios.md.

    Args:
        options: How to read the file.
        kind: What the table holds. Detected by default.
        periods: The number of rows in a year. By default it comes from the dates, or is 252.
        max_weight: The most that one asset may have.
        cash: The names of assets whose price may stand still because they are riskless.
    """
    source = os.fspath(source)
    if source in STOCKS and kind not in (None, "returns"):
        raise InputError(f"{source} is read as returns, so --input {kind} does not apply")
    given = None if periods is None else checks.whole_number("--periods", periods)
    options = options or ReadOptions()
    if options.every is not None:
        raise InputError("--every does not apply to a portfolio, as a mean is no price to trade at")
    # A market's dates are held to stricter rules than a log's, and a switch is no asset.
    as_filed = dataclasses.replace(options, keep_order=True, switches=False, tag=None)
    table = open_source(source, as_filed, unit_rows=False)
    quotes = read_quotes(table, options.tag)
    dated = None if given else periods_a_year(table.source, quotes.times)
    periods = given or dated or TRADING_DAYS
    market = market_of(table, quotes, "returns" if source in STOCKS else kind, periods)

    learner = AutoPortfolio(max_weight, _columns_of(cash, quotes.assets, table.source))
    learner.check_dimension(len(quotes.assets))
    with jax.enable_x64(True):
        state, trace = run(learner, market.returns, record=_choice)
        chosen, is_stale = map(np.vstack, zip(trace.record, _choice(learner, state), strict=True))
        is_stale &= market.can_hold
        # If the only assets that are listed stand still, there is nothing else to hold.
        is_stale &= (market.can_hold & ~is_stale).any(axis=1, keepdims=True)
        held = {
            "adaptive": _held(chosen, market.can_hold & ~is_stale, max_weight),
            "equal_weight": _held(
                np.full_like(chosen, 1 / chosen.shape[1]), market.can_hold, max_weight
            ),
        }
        held = jax.device_get(held)

    stale = {
        name: rows
        for name, rows in zip(quotes.assets, is_stale.sum(0).tolist(), strict=True)
        if rows
    }
    _warn(table, stale, held["adaptive"])
    earned = {name: market.earned(weights) for name, weights in held.items()}
    # The first row of prices has no return.
    paid = slice(-len(market.returns), None)
    labels: list[Any] = (
        quotes.rows.labels if quotes.label_names else [*zip(quotes.rows.places.tolist())]
    )
    return Portfolio(
        assets=quotes.assets,
        weights=held["adaptive"][:-1],
        next_weights=held["adaptive"][-1],
        label_names=quotes.label_names or ["row"],
        labels=labels[paid],
        times=quotes.times.values[paid] if quotes.times else None,
        returns=earned,
        volatility={
            name: 100 * float(np.sqrt(periods * np.mean(r**2))) for name, r in earned.items()
        },
        turnover={name: market.turnover(weights) for name, weights in held.items()},
        kind=market.kind,
        periods=periods,
        periods_from="option" if given else "dates" if dated else "default",
        stale=stale,
        warnings=table.warnings,
        read=table.summary(),
    )


_held = jax.jit(jax.vmap(holdings, (0, 0, None)))


def _choice(learner: AutoPortfolio, state: Any) -> tuple[jax.Array, jax.Array]:
    return learner.weights(state), learner.stale(state)


def _columns_of(cash: str | Sequence[str], assets: list[str], source: str) -> tuple[int, ...]:
    names = [cash] if isinstance(cash, str) else cash
    for name in {*names} - {*assets}:
        raise InputError(f'--cash: {source} has no asset "{name}": it has {listed(assets)}')
    return tuple(i for i, asset in enumerate(assets) if asset in names)


def _warn(table: Table, stale: dict[str, int], held: np.ndarray) -> None:
    if stale:
        table.warnings.append(
            f"{listed(sorted(stale, key=lambda name: -stale[name]))}: the price was stale, "
            f"standing still for {STALE_ROWS} rows or more, and was not held until it moved: "
            "pass --cash NAME for an asset that is riskless"
        )
    if short := int(np.sum(held.sum(axis=1) < 1 - 1e-6)):
        table.warnings.append(
            f"on {counted(short, 'row')}, too few assets were quoted to fill the portfolio under "
            "--max-weight: the rest was left uninvested, which lowers the volatility"
        )
