"""The `bayesian` strategy. Its limits are rechecked from the result's tables alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import optsim
from helpers import figures, warned

FIRM = {"trend": 0.5, "vol": 0.2, "prior_sessions": 1000}
SMALL = {"use": "bayesian", "strikes": 4, "expiries": 2, "days": [7, 21]}
GBM = {"use": "gbm", "spot": 5000, "spread": 0.01, "days": 8}
CLOSES = pd.Series(
    5000 * np.exp(np.random.default_rng(0).normal(0, 0.01, 62).cumsum()),
    pd.bdate_range(end="2024-05-24", periods=62),
)


def trade(market=None, top=None, **settings):
    scenario = {"market": GBM | (market or {}), "strategies": [SMALL | settings]}
    return optsim.run(scenario | (top or {}))


def spx(cash=300_000, execution=None, **settings):
    """Three weeks of known closes, with an account small enough for the caps to bind."""
    spot = pd.DataFrame({"date": CLOSES.index, "close": CLOSES.to_numpy()})
    market = {"use": "history", "spot": spot, "implied_vol": 0.17, "skew": -0.25, "spread": 0.01}
    return optsim.run(
        {
            "product": "spx",
            "market": market | {"start": "2024-05-06"},
            "account": {"cash": cash},
            "execution": {"fee_per_contract": 1} | (execution or {}),
            "strategies": [SMALL | FIRM | settings],
        }
    )


def interval(time, contract):
    """The central 95% of the underlying under FIRM, from the method's formulas."""
    closes = CLOSES[:time][-43:]
    returns, m0, c0 = np.diff(np.log(closes)), 0.5 / 252, 1 / 1000
    mean, shrink = returns.mean(), 42 * c0 + 1
    b = 500 * 0.04 / 252 + (42 * returns.var() + 42 * (mean - m0) ** 2 / shrink) / 2
    close = pd.Timedelta("09:30:00" if contract.root == "SPX" else "16:00:00")
    h = (pd.Timestamp(contract.expiry) + close - time) / pd.Timedelta(days=365) * 252
    centre, e = h * (c0 * 42 * mean + m0) / shrink, h * (1 + h * c0 / shrink)
    return closes.iloc[-1] * np.exp(stats.t.interval(0.95, 1042, centre, np.sqrt(e * b / 521)))


def floors(result, net=False):
    """Each expiry's least payoff inside its interval, at each close."""
    held, fills = (
        table.assign(contract=table["instrument"].astype(str).map(optsim.Contract.parse))
        for table in (result.positions, result.fills)
    )
    for table in (held, fills):
        table["series"] = [f"{c.root} {c.expiry}" for c in table["contract"]]
    for (time, series), book in held.groupby(["time", "series"]):
        prices = np.linspace(*interval(time, book["contract"].iloc[0]), 200)
        legs = list(zip(book["quantity"], book["contract"], strict=True))
        payoff = [sum(lots * leg.intrinsic(price) for lots, leg in legs) for price in prices]
        paid = fills[(fills["series"] == series) & (fills["time"] <= time)]
        yield 100 * min(payoff) - net * (100 * paid["quantity"] @ paid["price"] + paid["fee"].sum())


def test_every_book_meets_its_limits():
    result = spx(budget=20_000, max_lots=6, max_delta=3, max_margin=0.3)
    equity, statuses = result.equity, set(result.tables["decisions"]["status"])
    assert statuses - {"optimal"} == {"tightened"}
    assert figures(result)["rejected"] == figures(result)["margin_calls"] == 0
    assert result.positions["quantity"].abs().max() == result.fills["quantity"].abs().max() == 6
    assert 2.5 < (equity["delta"].abs() * equity["spot"] / equity["equity"]).max() <= 3 + 1e-6
    assert 0.15 < (equity["margin"] / equity["equity"]).max() <= 0.3
    assert min(floors(result)) >= -0.01
    spent = 300_000 - equity["cash"].to_numpy()
    assert 15_000 < spent.max() <= 20_000.01
    left = result.records.query("series == 'budget_left'")["value"].to_numpy()
    assert left == pytest.approx(20_000 - spent)


def test_the_floor_can_be_net_of_premium():
    result = spx(floor="net", max_loss=3000, max_lots=2, execution={"spread_paid": 0.5})
    assert -3000.01 <= min(floors(result, net=True)) < -1500


def test_the_papers_form_has_no_caps():
    result = trade(**FIRM, cap_position=False, max_delta=None, max_margin=None, max_lots=3)
    assert result.fills["quantity"].abs().max() == 3 < result.positions["quantity"].abs().max()


def test_a_delayed_order_is_charged_at_its_fill():
    result = trade(top={"execution": {"delay": 1}}, **FIRM)
    left = result.records.query("series == 'budget_left'")["value"].to_numpy()
    assert figures(result)["fills"] > 0
    assert left == pytest.approx(result.equity["cash"].to_numpy() - 750_000)


def test_the_same_orders_come_on_every_run():
    first, second = (trade(view="rising/high") for _ in range(2))
    assert len(first.fills) > 0
    pd.testing.assert_frame_equal(first.fills, second.fills)


def test_a_right_view_earns_more_than_a_wrong_one():
    def profit(seed, trend):
        market = {"drift": 0.9, "days": 45}
        return figures(trade(market, {"seed": seed}, **FIRM | {"trend": trend}, every=11))["pnl"]

    right, wrong = ([profit(seed, trend) for seed in range(5)] for trend in (0.9, -0.9))
    assert np.mean(right) > 0 > np.mean(wrong)


def test_a_solver_limit_keeps_the_book_and_is_not_called_optimal():
    result = trade({"days": 1}, **FIRM, budget=300, strikes=8, gap=0, max_nodes=1)
    assert (
        set(result.tables["decisions"]["status"]) == set(result.alerts["rule"]) == {"solver_limit"}
    )
    assert figures(result)["fills"] == 0


def test_an_infeasible_program_keeps_the_book_and_a_loss_raises_one_alert():
    """Two dear puts are sold. Then the spot falls, and nobody offers them back."""
    spot = pd.DataFrame({"date": CLOSES.index[:-3], "close": CLOSES.to_numpy()[:-3]})
    now = round(CLOSES.iloc[-4])
    rows = [(22, 0.98, 200, 201, 1), (22, 0.99, 200, 201, 1)]
    rows += [(day, 2.0, 400, 401, 0.9) for day in (23, 24)]
    quotes = pd.DataFrame(
        [(f"2024-05-{d}", "2024-06-07", now * k, "P", b, a, now * s) for d, k, b, a, s in rows],
        columns=["time", "expiry", "strike", "right", "bid", "ask", "underlying"],
    )
    trader = SMALL | FIRM | {"max_lots": 1, "max_loss": 500, "confidence": 0.8}
    market = {"use": "files", "quotes": quotes, "spot": spot}
    result = optsim.run({"market": market, "strategies": [trader]})
    assert result.tables["decisions"]["status"].tolist() == ["optimal", "infeasible", "infeasible"]
    assert result.alerts["rule"].tolist() == ["infeasible", "negative_profit", "infeasible"]
    assert figures(result)["fills"] == figures(result)["open_positions"] == 2


@pytest.mark.parametrize("prices", ["market", "reference"])
def test_the_published_valuation_waits_for_its_quotes(prices):
    settings = {"valuation": "regression", "prices": prices, "quote_sessions": 3}
    rising = trade({"skew": -0.25, "days": 6}, view="rising/high", **settings)
    assert warned(rising, "needs 3 earlier sessions of quotes")
    assert str(rising.fills["time"].min().date()) == "2024-01-05"


def test_too_little_history_says_how_much_is_needed():
    assert warned(trade({"past_sessions": 10}), "needs 43 closes of the underlying, and has 11")
    assert warned(trade(presets="history"), "needs 24 whole months")
    calibrated = trade({"past_sessions": 600, "days": 1}, presets="history", view="rising/low")
    assert figures(calibrated)["fills"] > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"prior_sessions": 0}, "prior_sessions"),
        ({"vol": -0.1}, "vol"),
        ({"trend": 60}, "trend"),
        ({"prior": {"a0": 0, "b0": 1e-4, "m0": 0, "c0": 1}}, "improper: a0"),
        ({"prior": {"a0": 1, "b0": 1e-4, "m0": 0, "c0": 1}, "trend": 0}, "prior replaces"),
        ({"view": "sideways/high"}, "choose from falling/low"),
        ({"days": [90, 14]}, "days is"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, words):
    with pytest.raises(optsim.InputError, match=words):
        trade(**settings)


def test_the_report_shows_the_posterior_and_the_payoff(tmp_path):
    trade(**FIRM).save(tmp_path / "out")
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for title in ("Posterior trend", "Posterior volatility", "Payoff at", "estimated_profit"):
        assert title in report
