"""From a table as it was downloaded to one asset a column and one time a row, oldest first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.apps.portfolio.assets import choose_assets, require_several
from oapca_jax.apps.portfolio.timeline import Timeline, oldest_first, timeline_of
from oapca_jax.errors import InputError
from oapca_jax.io.readers.series.gather import Gathering
from oapca_jax.io.readers.series.tags import telling_apart
from oapca_jax.io.readers.table import Chunk, Table, listed, require_room, require_width
from oapca_jax.io.readers.times import Times

MAX_ASSETS = 2000
# A download has up to about this many fields for each asset.
MOST_FIELDS = 10


class Quotes(NamedTuple):
    assets: list[str]
    label_names: list[str]
    rows: Chunk
    times: Times | None


def read_quotes(table: Table, tag: str | None = None) -> Quotes:
    require_width(
        table.source, len(table.columns), MAX_ASSETS * (MOST_FIELDS if table.levels else 1)
    )
    whole = table.whole()
    timeline = timeline_of(table, whole)
    tickers = _tickers(table, whole, timeline, tag) if timeline else None
    if timeline and tickers:
        quotes = _widened(table, whole, timeline, *tickers)
    else:
        chosen, assets = choose_assets(table, whole.values)
        rows = whole._replace(values=whole.values[:, chosen])
        quotes = Quotes(assets, list(table.label_names), rows, timeline and timeline.times)
        quotes = _taken(quotes, oldest_first(table, whole, timeline)) if timeline else quotes
    require_several(table, quotes.assets)
    require_width(table.source, len(quotes.assets), MAX_ASSETS)
    # A row with no quote at all is a holiday, and prices move across it.
    is_open = ~np.isnan(quotes.rows.values).all(axis=1)
    if not is_open.all():
        table.left_out["unquoted row"] = int((~is_open).sum())
    quotes = _taken(quotes, np.flatnonzero(is_open))
    if is_open.sum() < 2:
        raise InputError(f"{table.source}: a portfolio needs at least two rows and two assets")
    _refuse_separate_clocks(table.source, quotes)
    return quotes


def _taken(quotes: Quotes, rows: np.ndarray) -> Quotes:
    times = quotes.times and Times(
        quotes.times.values[rows], quotes.times.column, tuple(r[rows] for r in quotes.times.rivals)
    )
    return quotes._replace(rows=quotes.rows.take(rows), times=times)


def _tickers(
    table: Table, whole: Chunk, timeline: Timeline, tag: str | None
) -> tuple[str, Sequence[str]] | None:
    if tag in (None, "none"):
        return None if tag else telling_apart(table, whole, timeline.keys)
    if tag in table.columns:
        return tag, [f"{code:.0f}" for code in whole.values[:, table.columns.index(tag)]]
    if tag not in table.label_names:
        raise InputError(f'--tag: {table.source} has no column "{tag}" that labels its rows')
    return tag, [label[table.label_names.index(tag)] for label in whole.labels]


def _widened(
    table: Table, whole: Chunk, timeline: Timeline, key: str, tickers: Sequence[str]
) -> Quotes:
    """A long table has a row for each time and ticker, in any order."""
    chosen = [i for i in choose_assets(table, whole.values)[0] if table.columns[i] != key]
    if len(chosen) != 1:
        raise InputError(
            f'{table.source} has a row for each date and "{key}", but the values could be '
            f"{listed(table.columns)}: choose one with --columns"
        )
    assets = {ticker: i for i, ticker in enumerate(dict.fromkeys(tickers))}
    _, firsts, rows = np.unique(timeline.keys, return_index=True, return_inverse=True)
    columns = np.array([assets[ticker] for ticker in tickers])
    is_first = np.zeros(len(rows), bool)
    is_first[np.unique(rows * len(assets) + columns, return_index=True)[1]] = True
    for row in np.flatnonzero(~is_first | np.isnan(timeline.keys))[:1]:
        raise InputError(
            f'{table.source}, row {whole.places[row]}: "{tickers[row]}" has no date, or that of an '
            "earlier row: correct or remove the row"
        )
    require_room(table.source, len(firsts) * len(assets))
    order, gathering = rows.argsort(), Gathering(table.source, [*assets], averages=False)
    lines = whole._replace(values=whole.values[:, chosen]).take(order)
    closed = gathering.add(
        lines, columns[order], np.diff(rows[order], prepend=-1) > 0, lambda _: ()
    )
    values = np.vstack([closed.values, gathering.close().values])
    table.notes.append(f'one asset for each "{key}"')
    dated = _taken(Quotes([*assets], [], whole, timeline.times), firsts)
    # Only a label that all the rows of a time share can label that time.
    kept = [
        i
        for i in range(len(table.label_names))
        if i == timeline.column
        or all(
            label[i] == dated.rows.labels[row][i]
            for label, row in zip(whole.labels, rows, strict=True)
        )
    ]
    labels = [tuple(label[i] for i in kept) for label in dated.rows.labels]
    return dated._replace(
        label_names=[table.label_names[i] for i in kept],
        rows=Chunk(values, labels, dated.rows.places),
    )


def _refuse_separate_clocks(source: str, quotes: Quotes) -> None:
    """Joined on exact times, markets that close at different hours never share a row."""
    is_quoted = ~np.isnan(quotes.rows.values)
    if quotes.times is None or is_quoted.all():
        return
    times = quotes.times.values[~np.isnat(quotes.times.values)]
    if len(np.unique(times - times.astype("datetime64[D]"))) < 2:
        return
    quoted, listed_rows = is_quoted.astype(np.float32), listing(is_quoted).astype(np.float32)
    # Entry (i, j): the quotes of asset i while j is listed.
    chances = quoted.T @ listed_rows
    chances = np.minimum(chances, chances.T)
    for i, j in np.argwhere((chances > 2) & (quoted.T @ quoted < chances / 2))[:1]:
        raise InputError(
            f'{source}: "{quotes.assets[i]}" and "{quotes.assets[j]}" are quoted at different '
            "times, as markets in different time zones are: drop the times of day, and join the "
            "assets by their local dates"
        )


def listing(is_quoted: np.ndarray) -> np.ndarray:
    """True from each asset's first quote to its last."""
    return np.maximum.accumulate(is_quoted) & np.maximum.accumulate(is_quoted[::-1])[::-1]
