"""Which columns are assets, when a download has several fields for each: open, high, volume."""

import collections
import itertools
import re
from collections.abc import Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import Table, listed

# The fields that a portfolio can be valued by, best first.
_VALUES = (
    "adj ?close|close adj|adjusted( close)?",
    "close( last| price)?|closing price",
    "(px )?last( price)?|price|prc|nav|settle",
    "returns?|ret",
)
_OTHERS = (
    "(adj |px )?(open|high|low|volume)( price)?|vol|vwap|bid|ask|dividends?|(stock )?splits?|"
    "capital gains|change|turnover|trades|open ?int(erest)?|market cap"
)
_FIELD = "|".join([*_VALUES, _OTHERS])
# Beyond this many columns, a table is not searched for one asset's bars under unknown names.
_MOST_BAR_COLUMNS = 12


def choose_assets(table: Table, values: np.ndarray) -> tuple[list[int], list[str]]:
    """The positions of the columns that value an asset, and the assets' names."""
    parts = _split_levels(table.levels) or [_split_name(name) for name in table.columns]
    fields: dict[str, set[str]] = collections.defaultdict(set)
    for field, asset in parts:
        fields[asset] |= {field} - {""}
    # LOW and OPEN are also tickers, so only a price or a volume beside them makes them fields.
    has_bars = any(
        len(found) > 2
        or (len(found) == 2 and any(f == "volume" or _rank(f) is not None for f in found))
        for found in fields.values()
    )
    if not has_bars:
        if _are_bars(values):
            raise _one_asset(table)
        if "volume" in fields[""]:
            raise InputError(f'{table.source}: "volume" is no asset: choose them with --columns')
        is_one_field = bool(table.levels) and len({field for field, _ in parts}) == 1
        names = [asset for _, asset in parts] if is_one_field and parts[0][0] else table.columns
        return list(range(len(parts))), list(names)
    ranked = sorted(
        (rank, i) for i, (field, _) in enumerate(parts) if (rank := _rank(field)) is not None
    )
    best: dict[str, int] = {}
    for _, i in ranked:
        # An adjusted close is often there, and empty, for assets that have none.
        if not np.isnan(values[:, i]).all():
            best.setdefault(parts[i][1], i)
    if not best or ("" not in best and not all(field for field, _ in parts)):
        raise InputError(
            f"{table.source} has several fields for one asset, and it is not clear which are "
            "prices: choose one for each asset with --columns"
        )
    chosen = sorted(best.values())
    table.notes.append(f"assets valued by {listed(sorted({parts[i][0] for i in chosen}))}")
    table.left_out["other field"] = len(parts) - len(chosen)
    return chosen, [parts[i][1] for i in chosen]


def _one_asset(table: Table) -> InputError:
    return InputError(
        f"{table.source}: {listed(table.columns)} describe one asset, and a portfolio needs at "
        "least two: give one column of prices for each, or a column of tickers"
    )


def require_several(table: Table, assets: Sequence[str]) -> None:
    if len(assets) < 2:
        raise _one_asset(table)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*\)$", "", name).lower()))


def _rank(field: str) -> int | None:
    return next((i for i, pattern in enumerate(_VALUES) if re.fullmatch(pattern, field)), None)


def _split_levels(levels: Sequence[tuple[str, ...]]) -> list[tuple[str, str]]:
    """Each column's field and asset, if one row of the header holds the fields."""
    rows = [[_words(name) for name in row] for row in itertools.zip_longest(*levels, fillvalue="")]
    known = [sum(bool(re.fullmatch(_FIELD, name)) for name in row) for row in rows]
    if not rows or 2 * max(known) <= len(levels):
        return []
    at = known.index(max(known))
    assets = (" ".join(filter(None, names[:at] + names[at + 1 :])) for names in levels)
    return list(zip(rows[at], assets, strict=True))


def _split_name(name: str) -> tuple[str, str]:
    """The field and the asset in a name such as AAA.Close or close_AAA. Either may be ""."""
    if re.fullmatch(_FIELD, _words(name)):
        return _words(name), ""
    cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer(r"[\W_]+", name)]
    # The longest field first, so that "AAA Adj Close" is not the close of "AAA Adj".
    for asset, field in [*cuts, *(cut[::-1] for cut in reversed(cuts))]:
        if re.fullmatch(_FIELD, _words(field)):
            return _words(field), asset
    return "", name


def _are_bars(values: np.ndarray) -> bool:
    """Whether four columns are an open near the last close, and a high and a low around both."""
    rows = (
        values[np.isfinite(values).all(axis=1)]
        if values.shape[1] <= _MOST_BAR_COLUMNS
        else values[:0]
    )
    if len(rows) < 10:
        return False
    is_under = (rows[:, :, None] <= rows[:, None, :]).all(axis=0) & ~np.eye(
        rows.shape[1], dtype=bool
    )
    for i, j in itertools.permutations(range(rows.shape[1]), 2):
        is_enclosed = (is_under[i] & is_under[j]).any() and (is_under[:, i] & is_under[:, j]).any()
        overnight, daily = abs(rows[1:, i] - rows[:-1, j]), abs(rows[:, i] - rows[:, j])
        if is_enclosed and np.median(overnight) < np.median(daily) / 2:
            return True
    return False
