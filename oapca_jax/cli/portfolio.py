"""`oapca portfolio`."""

from typing import Annotated, Literal

from cyclopts import Parameter

from oapca_jax.cli.options import Output, Reading, Source

TIMING = "The weights on a row are those held before that row's return."
_PERIODS_FROM = {
    "option": "as --periods says",
    "dates": "going by the dates (--periods changes that)",
    "default": "by assumption, as no dates tell (--periods changes that)",
}


def portfolio(
    source: Source,
    /,
    *,
    kind: Annotated[
        Literal["prices", "relatives", "returns", "percent"] | None, Parameter(name="--input")
    ] = None,
    periods: int | None = None,
    max_weight: float | None = None,
    cash: tuple[str, ...] = (),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Find portfolio weights of low variance, with no short positions.

    SOURCE has a column of prices or returns for each asset. The command compares the portfolio with
    equal weights, and writes weights.csv, next_weights.csv and portfolio.png.

    Args:
        kind: What the table holds. A rise of 2% is 1.02 in relatives, 0.02 in returns and 2 in
            percent. Detected by default.
        periods: The number of rows in a year, for the annual volatility. By default it comes from
            the dates, or is 252.
        max_weight: The largest share that one asset may have, from 1/n for n assets up to 1.
        cash: The name of a riskless asset, which may be held although its price stands still. May
            be repeated.
    """
    from oapca_jax import plots
    from oapca_jax.apps.portfolio import find_portfolio
    from oapca_jax.cli.report import Report, aligned
    from oapca_jax.io.named import STOCKS

    report = Report(output, source, "weights.csv", "next_weights.csv", "portfolio.png")
    found = find_portfolio(
        source, reading, kind=kind, periods=periods, max_weight=max_weight, cash=cash
    )

    rows = (
        [*label, *held] for label, held in zip(found.labels, found.weights.tolist(), strict=True)
    )
    report.table("weights.csv", [*found.label_names, *found.assets], rows)
    report.table("next_weights.csv", found.assets, [found.next_weights.tolist()])
    titles = {name: name.replace("_", " ") for name in found.returns}
    curves = {titles[name]: returns for name, returns in found.returns.items()}
    report.figure(
        "portfolio.png",
        plots.portfolio(found.weights, found.assets, curves, found.periods, source, found.times),
    )

    assumed = kind is None and source not in STOCKS
    reported = ("volatility", "turnover", "periods", "periods_from", "stale", "warnings")
    report.finish(
        {
            "read": found.read,
            "input": found.kind,
            "rows": len(found.labels),
            "assets": len(found.assets),
        }
        | {name: getattr(found, name) for name in reported}
        | {"timing": TIMING},
        f"The values were {'assumed to be' if assumed else 'read as'} {found.kind}"
        + " (--input changes that)" * assumed
        + f".\nA year has {found.periods:,} rows, {_PERIODS_FROM[found.periods_from]}.\n{TIMING}\n",
        aligned(
            ["portfolio", "annual volatility (%)", "mean turnover a row"],
            (
                [title, found.volatility[name], found.turnover[name]]
                for name, title in titles.items()
            ),
        ),
    )
