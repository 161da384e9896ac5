"""What normal rows that nobody has cleaned hold: shutdowns, sentinels, counters and angles."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from oapca_jax.learners.monitoring import sensors
from oapca_jax.learners.monitoring.sensors import PATIENCE, QUIET_ROWS, Habits, Lately

# A value is wild this many times the range from 5% to 95% away from the median.
WILD_RANGES = 10
# A column is off under this share of its median, and this many robust deviations from it.
OFF_SHARE, OFF_DEVIATIONS = 0.25, 5
# A plant that is partly off more often, or for more of the rows, has an idle mode.
MOST_SHUTDOWNS, MOST_SHUT_SHARE = 3, 1 / 3
# The share of a counter's moves that may go backwards as resets, and that may do so otherwise.
RESETS, SLIPS = 0.1, 0.02
# It takes this many moves to know a habit.
LEAST_MOVES = 20
# A column that moves in fewer of its readings than this is a set point, and is never stuck.
LIVELY_SHARE = 0.05
EMPTY_ROWS = 5
SAMPLED_ROWS = 256


class Survey(NamedTuple):
    rows: np.ndarray
    """Without the shutdowns and the wild values, and with rates and unwrapped angles."""
    habits: Habits
    lately: Lately
    shutdown: np.ndarray
    """For each of the given rows."""
    off: np.ndarray
    """For each column, whether it is off in the shutdowns."""
    wild: np.ndarray
    """For each column, how many of its values are."""


def survey(given: np.ndarray) -> Survey:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # A column may have no value.
        return _survey(np.where(np.isfinite(given), given, np.nan))


def _survey(given: np.ndarray) -> Survey:
    shutdown, off = _shutdowns(given)
    raw, spells, n = given[~shutdown], shutdown.cumsum()[~shutdown], given.shape[1]
    # An angle that seldom passes its end looks wild when it does.
    known = np.where(_are_wild(raw) & (np.abs(raw) > 360), np.nan, raw)
    rows, habits, lately = known.copy(), sensors.no_habits(n), sensors.nothing_lately(n)
    fields: Any = {name: np.array(field) for name, field in habits._asdict().items()}
    for i in range(n):
        if len(at := np.flatnonzero(~np.isnan(known[:, i]))):
            rows[at, i], found = _column(known[at, i], at, spells[at])
            found["most_missing"] = _patience(np.isnan(raw[:, i]), QUIET_ROWS)
            for name, value in found.items():
                fields[name][i] = value
            if not shutdown[-1]:
                lately.value[i], lately.missing[i] = known[at[-1], i], len(raw) - 1 - at[-1]
    is_wild = _are_wild(rows)
    rows[is_wild] = np.nan
    fields["steps"] = _unused_steps(known, np.nanstd(rows, axis=0))
    fields["most_empty"] = _patience(np.isnan(raw).all(axis=1), EMPTY_ROWS)
    wild = (is_wild | (np.isnan(known) & ~np.isnan(raw))).sum(axis=0)
    return Survey(rows, Habits(**fields), lately, shutdown, off, wild)


def _shutdowns(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are all zero, or in which most columns are off, and those columns."""
    from scipy.ndimage import binary_propagation, label

    is_known, is_zero = ~np.isnan(rows), rows == 0
    shutdown = (is_zero == is_known).all(axis=1) & (is_zero.sum(axis=1) > 1)
    # Among counts or switches, a row of zeros is just a quiet one.
    shutdown &= (~shutdown).sum() >= LEAST_MOVES and (is_zero[~shutdown].mean(axis=0) < 0.01).any()
    median = _quantile(rows[~shutdown], 0.5)
    away = np.abs(rows - median)
    reach = OFF_DEVIATIONS * 1.4826 * _quantile(away[~shutdown], 0.5)
    is_running = (reach > 0) & (np.abs(median) > reach)
    is_away = (away > reach) & is_running
    is_off = is_away & (np.abs(rows) < OFF_SHARE * np.abs(median))
    most = max(is_running.sum() / 2, 2)
    # The run down and the run up belong to it.
    partly = binary_propagation(is_off.sum(axis=1) >= most, mask=is_away.sum(axis=1) >= most)
    if label(partly)[1] <= MOST_SHUTDOWNS and (partly & ~shutdown).mean() < MOST_SHUT_SHARE:
        shutdown |= partly
    return shutdown, (is_off | is_zero)[shutdown].any(axis=0)


def _are_wild(rows: np.ndarray) -> np.ndarray:
    # A sentinel may fill more than 5% of a column. A zero may be a pump at rest, and stays.
    ends = (rows == np.nanmin(rows, axis=0)) | (rows == np.nanmax(rows, axis=0))
    ends &= (rows != 0) & (ends.sum(axis=0) < (~np.isnan(rows)).sum(axis=0) / 2)
    low, median, high = _quantile(np.where(ends, np.nan, rows), [0.05, 0.5, 0.95])
    span = np.where(high > low, high - low, WILD_RANGES * np.maximum(np.abs(median), 1))
    away = np.abs(rows - median) / span
    # A heavy tail thins out gradually. Wild values lie beyond a void.
    ordered = np.sort(away, axis=0)
    is_void = (ordered[1:] > WILD_RANGES) & (ordered[1:] > 3 * ordered[:-1])
    return away >= np.where(is_void, ordered[1:], np.inf).min(axis=0, initial=np.inf)


def _column(values: np.ndarray, at: np.ndarray, spells: np.ndarray) -> tuple[Any, dict[str, Any]]:
    """A column's known values as they are to be watched, and its habits."""
    period = _period(values)
    changes = sensors.wrapped(np, np.diff(values), period)
    moves = changes[changes != 0]
    sense = 0 if period else next((s for s in (1, -1) if _is_counter(s * values)), 0)
    is_lively = len(moves) >= max(LEAST_MOVES, LIVELY_SHARE * len(values))
    habits = {
        "period": period,
        "sense": sense,
        "pace": np.median(np.abs(moves)) * len(moves) / len(changes) if len(moves) else 1,
        "most_repeats": _patience(changes == 0, QUIET_ROWS) if is_lively else np.inf,
    }
    if period:
        mean = np.angle(np.exp(2j * np.pi * values / period).mean()) * period / (2 * np.pi)
        values = mean + sensors.wrapped(np, values - mean, period)
    # An angle that goes right round has no level.
    if sense or (period and np.ptp(values) > 0.9 * period):
        is_lost = (sense * changes < 0) | (np.diff(spells) > 0)
        rates = np.where(is_lost, np.nan, changes / np.diff(at))
        # A clock's rate differs only by rounding, which grows as it counts.
        is_steady = np.nanmax(rates) - np.nanmin(rates) <= 1e-5 * abs(usual := np.nanmedian(rates))
        values = np.append(np.nan, np.full(len(rates), usual) if is_steady else rates)
        habits["is_rate"] = True
    return values, habits


def _is_counter(values: np.ndarray) -> bool:
    changes = np.diff(values)
    rises, falls = changes[changes > 0], -changes[changes < 0]
    if len(rises) < LEAST_MOVES:
        return False
    slips = np.sum(falls < rises.mean() / RESETS / 2)
    return bool(len(falls) <= RESETS * len(rises) and slips <= SLIPS * len(rises))


def _period(values: np.ndarray) -> float:
    """A full turn, if the values pass from one end of it to the other in ordinary steps."""
    low, high, changes = values.min(), values.max(), np.diff(values)
    for period in 2 * np.pi, 360.0:
        slack, passes = period / 1000, np.abs(changes) > period / 2
        fits = (low > -slack and high < period + slack) or max(-low, high) < period / 2 + slack
        if not fits or high - low < 0.9 * period or passes.all() or not passes.any():
            continue
        passing = np.median(period - np.abs(changes[passes]))
        # A pump that is either off or near 360 is no angle.
        is_switch = np.mean(values[values < (low + high) / 2] == low) > 0.5
        if passing <= 3 * np.abs(changes[~passes]).mean() < period / 4 and not is_switch:
            return period
    return 0.0


def _unused_steps(rows: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    powers = np.floor(np.log10(deviations)) - 2 + np.arange(sensors.STEPS)[:, None]
    steps = np.where(np.abs(powers) < 30, 10.0**powers, 0)
    sample = rows[:: -(-len(rows) // SAMPLED_ROWS)]
    is_telling = ~np.isnan(sample) & (sample != 0)
    used = [(sensors.is_multiple(np, sample, step) & is_telling).sum(axis=0) for step in steps]
    return np.where(2 * np.array(used) < is_telling.sum(axis=0), steps, 0)


def _patience(is_quiet: np.ndarray, least: int) -> float:
    longest = np.diff(np.flatnonzero(np.concatenate([[True], ~is_quiet, [True]]))).max() - 1
    return max(least, PATIENCE * longest)


def _quantile(rows: np.ndarray, shares: Any) -> np.ndarray:
    """Of each column's known values. NumPy's `nanquantile` loops over the columns."""
    last = np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0)
    places = np.round(np.multiply.outer(shares, last)).astype(int)
    return np.sort(rows, axis=0)[places, np.arange(rows.shape[1])]
