import numpy as np
import pandas as pd
import pytest

import oapca_jax as oa
from tests.support import assert_close

DATES = pd.Index(pd.date_range("2024-01-01", periods=61).strftime("%Y-%m-%d"), name="date")
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(size=(61, 3)) * [0.01, 0.02, 0.03], DATES, ["A", "B", "=C"]
)
PRICES = 50 * (1 + RETURNS).cumprod()


def solve(oapca, frame, *options):
    frame.to_csv("in.csv")
    found = oapca.json("portfolio", "in.csv", *options)
    return found, pd.read_csv("oapca-out/weights.csv", index_col="date")


@pytest.mark.parametrize(
    ("frame", "options", "kind"),
    [
        (PRICES, (), "prices"),
        (PRICES[::-1], (), "prices"),
        (PRICES / PRICES.iloc[0], (), "prices"),
        (1 + RETURNS[1:], (), "relatives"),
        (RETURNS[1:], (), "returns"),
        (100 * RETURNS[1:], ("--input", "percent"), "percent"),
    ],
)
def test_every_kind_of_input_gives_the_weights_held_before_each_return(oapca, frame, options, kind):
    found, weights = solve(oapca, frame, *options)
    returns = RETURNS[1:].to_numpy()
    held = oa.run(oa.AutoPortfolio(), returns, record=oa.AutoPortfolio.weights)[1].record
    assert found["input"] == kind
    assert (list(weights.index), list(weights.columns)) == (list(DATES[1:]), ["A", "B", "'=C"])
    assert_close(weights.to_numpy(), held, 1e-6)
    for name, held in {"adaptive": weights.to_numpy(), "equal_weight": 1 / 3}.items():
        earned = np.sum(held * returns, axis=1)
        assert found["volatility"][name] == pytest.approx(100 * np.sqrt(252 * np.mean(earned**2)))
    drifted = (1 + returns) / np.sum(1 + returns, axis=1, keepdims=True)
    assert found["turnover"]["equal_weight"] == pytest.approx(abs(drifted - 1 / 3).sum() / 120)


def test_an_asset_is_held_only_after_a_row_that_quotes_it(oapca):
    gappy = PRICES.copy()
    gappy.iloc[:10, 0] = gappy.iloc[50:, 1] = gappy.iloc[30, 2] = np.nan
    weights = solve(oapca, gappy)[1].to_numpy()
    assert ((weights > 0) == gappy.notna().to_numpy()[:-1]).all()
    assert_close(weights.sum(axis=1), 1)


@pytest.mark.parametrize("price", [0, -3])
def test_a_price_that_is_not_positive_is_refused_with_its_place(oapca, price):
    bad = PRICES.copy()
    bad.iloc[12, 1] = price
    bad.to_csv("in.csv")
    assert f'row 14, column "B": found {price}, but a price' in oapca.error("portfolio", "in.csv")


def test_dates_out_of_order_are_refused(oapca):
    PRICES.iloc[[0, 1, 3, 2, 4]].to_csv("in.csv")
    assert 'row 5: "2024-01-03" is out of order' in oapca.error("portfolio", "in.csv")
