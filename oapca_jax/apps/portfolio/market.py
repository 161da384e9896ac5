"""From prices, relatives or returns to the returns that a portfolio can earn."""

import warnings
from typing import NamedTuple

import numpy as np

from oapca_jax.apps.portfolio.quotes import Quotes, listing
from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.notation import PERCENT_NOTE
from oapca_jax.io.readers.table import Table, listed
from oapca_jax.learners.auto.auto_portfolio import STALE_ROWS

# Returns are negative far more often than this, and prices only by mistake.
NEGATIVE_SHARE = 0.2
RELATIVE_RANGE = (0.9, 1.1)
# Prices rebased to 1 follow their own last value. Relatives do not.
PERSISTENCE = 0.5
# The annual volatility that the typical asset of a market stays under. Rows of a month or more
# move further, so percentages stand out at a lower limit.
WILDEST, WILDEST_BY_MONTHS = 1.5, 0.7
_RULES = {
    "prices": (0, "a price must be positive and finite"),
    "relatives": (0, "a relative must be positive and finite"),
    "returns": (-1, "a return must be above -1: pass --input percent if these are percentages"),
    "percent": (-100, "a return must be above -100%"),
}


class Market(NamedTuple):
    """Returns, and which assets can be held for each. The others have the mean return of those.

    Weight that a learner puts on an asset that cannot be held is then, in effect, spread evenly
    over the rest. `can_hold`, like the methods' weights, has a last row for the period to come.
    """

    kind: str
    returns: np.ndarray
    can_hold: np.ndarray

    def earned(self, held: np.ndarray) -> np.ndarray:
        return np.sum(held[:-1] * self.returns, axis=1)

    def turnover(self, held: np.ndarray) -> float:
        """The mean share of the portfolio that is sold after a row, to reach the next weights."""
        drifted = held[:-1] * (1 + self.returns) / (1 + self.earned(held))[:, None]
        return float(np.abs(held[1:] - drifted).sum(axis=1).mean() / 2)


def market_of(table: Table, quotes: Quotes, kind: str | None, periods: int) -> Market:
    """Across a gap the last price carries forward. Before its start or past its end, none does."""
    values, is_guessed = quotes.rows.values, kind is None
    is_marked = PERCENT_NOTE in table.notes
    if kind not in (None, *_RULES):
        raise InputError(f"kind must be one of {', '.join(_RULES)}, got {kind!r}")
    # Cells that end in % have been divided already.
    kind = "returns" if kind == "percent" and is_marked else kind or _guess_kind(values)
    floor, rule = _RULES[kind]
    for row, column in np.argwhere((values <= floor) | np.isinf(values))[:1]:
        raise InputError(
            f'{table.source}, row {quotes.rows.places[row]}, column "{quotes.assets[column]}": '
            f"found {values[row, column]:g}, but {rule}"
        )

    is_quoted = ~np.isnan(values)
    can_hold = _listed(table, quotes.assets, is_quoted)
    if kind == "prices":
        latest = np.maximum.accumulate(np.arange(len(values))[:, None] * is_quoted)
        prices = np.take_along_axis(values, latest, axis=0)
        returns = prices[1:] / prices[:-1] - 1
    else:
        returns = values - 1 if kind == "relatives" else values / -floor
        can_hold = np.concatenate([can_hold[:1], can_hold])
    returns = np.where(np.isnan(returns), 0, returns)
    if is_guessed and not is_marked:
        _refuse_wild_moves(table.source, kind, returns, periods)
    mean = np.mean(returns, axis=1, where=can_hold[:-1], keepdims=True)
    return Market(kind, np.where(can_hold[:-1], returns, mean), can_hold)


def _listed(table: Table, assets: list[str], is_quoted: np.ndarray) -> np.ndarray:
    """The rows from each asset's start to its end. A short gap in the last rows is no end."""
    is_recent = is_quoted[-STALE_ROWS:].any(axis=0)
    can_hold = listing(np.vstack([is_quoted[:-1], is_recent]))
    for which, fact in (
        (is_recent & ~is_quoted[-1], "no quote in the last row, so the one before it stands"),
        (~is_recent, f"no quote in the last {STALE_ROWS} rows, so not held from the last quote on"),
    ):
        if which.any():
            table.warnings.append(f"{listed([assets[i] for i in np.flatnonzero(which)])}: {fact}")
    return can_hold


def _refuse_wild_moves(source: str, kind: str, returns: np.ndarray, periods: int) -> None:
    """Percentages look like returns, and positive returns like prices, but for their size."""
    moves = abs(returns[returns != 0])
    # For a normal variable, the median size is about two thirds of the deviation.
    volatility = 1.5 * np.median(moves) * np.sqrt(periods) if len(moves) else 0
    # Real prices can be wild, and those that are no prices are far wilder.
    if volatility > (WILDEST if periods > 12 else WILDEST_BY_MONTHS) * (
        1 if kind == "returns" else 3
    ):
        raise InputError(
            f"{source}: as {kind}, the values mean a volatility of about {volatility:.0%} a year: "
            f"pass --input percent if they are percentages, or --input {kind} if that is right"
        )


def _guess_kind(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    if np.sum(known < 0) > NEGATIVE_SHARE * np.count_nonzero(known):
        return "returns"
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        middles = np.nanmedian(values, axis=0)
        centred = values - np.nanmean(values, axis=0)
        persistence = np.nanmedian(
            np.nansum(centred[1:] * centred[:-1], 0) / np.nansum(centred**2, 0)
        )
    is_near_one = not np.any((middles < RELATIVE_RANGE[0]) | (middles > RELATIVE_RANGE[1]))
    return "relatives" if is_near_one and not persistence > PERSISTENCE else "prices"
