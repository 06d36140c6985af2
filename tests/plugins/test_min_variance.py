"""The minimum-variance delta, against Heston's prices and planted responses of volatility."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import optsim
from optsim import InputError
from optsim.pricing import black_scholes
from optsim.pricing.surface import spx_vol

HESTON = {"use": "heston", "vol": 0.2, "vol_of_vol": 0.7, "correlation": -0.8}


def heston_put(spot, variance, strike, days):
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(flat, flat, ql.makeQuoteHandle(spot), variance, 2, 0.04, 0.7, -0.8)
    put = ql.EuropeanOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + days)
    )
    put.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    return put.NPV()


def heston_delta(strike, days):
    by_spot = (
        heston_put(100.01, 0.04, strike, days) - heston_put(99.99, 0.04, strike, days)
    ) / 0.02
    by_variance = heston_put(100, 0.0401, strike, days) - heston_put(100, 0.0399, strike, days)
    return by_spot - 0.8 * 0.7 / 100 * by_variance / 0.0002


def hedges(market, leg, **top):
    """Against one written option, by day."""
    account = {"positions": {leg: -1}}
    strategies = [{"use": "hold", "hedge": "min_variance"}]
    result = optsim.run({"market": market, "account": account, "strategies": strategies, **top})
    held = result.positions[result.positions["owner"] == "hedge"]
    return held["quantity"].to_numpy(), result


@pytest.mark.parametrize("strike", [90, 100, 106])
def test_under_heston_both_engines_hold_the_exact_delta(strike):
    book = [{"right": "put", "strike": strike, "days": 45, "quantity": -1}]
    section = {"book": book, "paths": 2, "steps": 1, "rules": ["min_variance"]}
    compared = optsim.compare({"market": HESTON, "compare": section}).first_path["held"][0]
    replayed = hedges(HESTON | {"days": 0, "past_sessions": 0}, f"2024-02-16 {strike} P")[0][0]
    assert [compared, replayed] == pytest.approx([heston_delta(strike, 45)] * 2, abs=3e-4)


@pytest.mark.parametrize("market", [{"use": "gbm"}, HESTON | {"implied_vol": 0.25}])
def test_a_volatility_that_stands_still_leaves_the_plain_delta(market):
    book = [{"right": "call", "strike": 100, "days": 30, "quantity": -1}]
    section = {"book": book, "paths": 50, "steps": 4, "rules": ["delta", "min_variance"]}
    profits = optsim.compare({"market": market, "compare": section}).profits
    assert profits["min_variance"].tolist() == pytest.approx(profits["delta"].tolist())


def test_the_vix_is_regressed_on_earlier_days_alone():
    days = pd.bdate_range("2024-01-01", "2024-03-01", name="date")
    logs = np.random.default_rng(1).normal(0, 0.005, len(days)).cumsum()
    logs -= logs[-6]
    vix = 0.2 - 1.3 * logs
    vix[-5:] = 0.3  # from here on it breaks with its past
    spot = 100 * np.exp(logs)
    market = {"use": "history", "surface": "spx", "start": str(days[-6].date())}
    market |= {"spot": pd.DataFrame({"close": spot}, days)}
    market |= {"implied_vol": pd.DataFrame({"close": 100 * vix}, days)}

    def expected(row):
        years, moves = (pd.Timestamp("2024-04-19") - days[row]).days / 365, np.array([-1e-4, 1e-4])
        spots = spot[row] * np.exp(moves)
        vols = spx_vol(np.log(97 / spots), years, vix[row] - 1.3 * moves)
        return (np.diff(black_scholes("put", spots, 97, years, vols).price) / np.diff(spots))[0]

    held = hedges(market, "2024-04-19 97 P")[0]
    assert held[:2] == pytest.approx([expected(-6), expected(-5)], abs=3e-4)
    assert held[2] != pytest.approx(expected(-4), abs=1e-3)

    book = [{"right": "put", "strike": 97, "days": 3, "quantity": -1}]
    book += [{"right": "put", "strike": 97, "days": 55, "quantity": -1e6}]
    section = {"book": book, "windows": "rolling", "rules": ["min_variance"]}
    compared = optsim.compare({"market": market, "compare": section}).first_path["held"][0]
    assert compared / 1e6 == pytest.approx(expected(-6), abs=3e-4)


def test_real_chains_give_back_a_planted_response_once_there_are_enough_days():
    days, expiry = pd.bdate_range("2024-01-02", periods=15), pd.Timestamp("2024-04-19")
    returns = np.random.default_rng(2).normal(0, 0.01, len(days))
    years = (expiry - days).days.to_numpy() / 365
    slopes = np.where(np.arange(len(days)) < 14, -0.4, 3) / np.sqrt(np.roll(years, 1))
    spots, vols = 100 * np.exp(returns.cumsum()), 0.2 + (slopes * returns).cumsum()
    rows = [
        (day, expiry, strike, right[0].upper(), price, price, spot)
        for day, spot, vol, left in zip(days, spots, vols, years, strict=True)
        for strike in range(85, 120, 5)
        for right in ("call", "put")
        for price in [float(black_scholes(right, spot, strike, left, vol).price)]
    ]
    quotes = pd.DataFrame(rows, columns=["date", "expiry", "strike", "right", "bid", "ask", "spot"])
    held, result = hedges({"use": "files", "quotes": quotes}, "2024-04-19 100 P")
    put = black_scholes("put", spots, 100, years, vols)
    added = 100 * put.vega_per_point / spots * -0.4 / np.sqrt(years)
    assert held[:11] == pytest.approx(put.delta[:11], abs=1e-4)
    assert held[11:] == pytest.approx((put.delta + added)[11:], abs=1e-4)
    assert any("holds the plain delta until" in text for text in result.summary["warnings"])


def test_another_volatility_is_refused():
    strategy = {"use": "hedger", "hedge": {"use": "min_variance", "vol": 0.2}}
    with pytest.raises(InputError, match="remove `vol`"):
        optsim.run({"market": "gbm", "strategies": [strategy]})
