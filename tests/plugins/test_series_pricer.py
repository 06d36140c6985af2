"""The sine series against Black-Scholes, QuantLib and recomputed tables."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st

from helpers import REFERENCE
from optsim import InputError
from optsim.pricing import black_scholes
from optsim_plugins.markowitz import Model, View, outlook, series_value


def vanilla(right, strike):
    sign = 1 if right[0] in "cC" else -1
    return lambda spots: np.maximum(sign * (spots - strike), 0)


def assert_black_scholes(right, strike, years, model):
    ours = series_value(vanilla(right, strike), model, years)
    exact = black_scholes(
        right, model.spot, strike, years, model.vol, model.rate, model.dividend_yield
    )
    for name, value in vars(ours).items():
        assert value == pytest.approx(getattr(exact, name), rel=1e-5, abs=1e-5), name


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(60, 160),
    st.floats(0.002, 3),
    st.builds(Model, st.just(100), st.floats(0.1, 0.8), st.floats(-0.02, 0.08), st.floats(0, 0.05)),
)
def test_prices_and_greeks_are_those_of_black_and_scholes(right, strike, years, model):
    assert_black_scholes(right, strike, years, model)


@pytest.mark.parametrize(
    ("years", "model"),
    [
        (1, Model(100, 0.5, 0.125)),
        (1, Model(100, 0.5, 0, 0.125)),
        (1, Model(100, 0.04, 0.08)),
        (1e-5, Model(100, 0.2, 0.05)),
    ],
    ids=["alpha 0", "alpha 1", "large alpha", "five minutes"],
)
def test_the_awkward_cases(years, model):
    assert_black_scholes("call", 100, years, model)


def test_a_series_that_would_lose_its_precision_is_refused():
    with pytest.raises(InputError, match="too low beside a carry"):
        series_value(vanilla("call", 100), Model(100, 0.01, 0.1), 2)


def test_a_digital_is_the_discounted_chance_of_exercise():
    chance = (1 + math.erf((0.05 - 0.02 - math.log(1.1)) / 0.2 / math.sqrt(2))) / 2
    digital = series_value(lambda spots: spots > 110, Model(100, 0.2, 0.05), 1)
    assert digital.price == pytest.approx(math.exp(-0.05) * chance, abs=5e-5)


def quantlib(option, engine, right, strike, days, model):
    today, count = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.dividend_yield, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.rate, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), model.vol, count)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    priced = option(payoff, ql.EuropeanExercise(today + days))
    priced.setPricingEngine(engine(process))
    return priced.NPV()


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("barriers", [(50, 150), (80, 120), (95, 110), (30, 300)])
@pytest.mark.parametrize(("days", "vol"), [(7, 0.15), (182, 0.25), (730, 0.35)])
def test_double_knock_outs_are_those_of_quantlib(right, barriers, days, vol):
    model = Model(100, vol, 0.06, 0.02)
    expected = quantlib(
        lambda *terms: ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *barriers, 0, *terms),
        lambda process: ql.AnalyticDoubleBarrierEngine(process, 20),
        *(right, 102, days, model),
    )
    ours = series_value(vanilla(right, 102), model, days / 365, barriers=barriers)
    assert ours.price == pytest.approx(expected, abs=1e-6)


def test_one_barrier_may_be_absent_and_a_touched_one_leaves_nothing():
    model, call = Model(100, 0.25, 0.06, 0.02), vanilla("call", 102)
    expected = quantlib(
        lambda *terms: ql.BarrierOption(ql.Barrier.DownOut, 90, 0, *terms),
        ql.AnalyticBarrierEngine,
        *("call", 102, 365, model),
    )
    assert series_value(call, model, 1, barriers=(90, math.inf)).price == pytest.approx(expected)
    assert series_value(call, model, 1, barriers=(100, 120)).price == 0


def test_every_row_of_the_table_of_option_returns():
    for row in pd.read_csv(REFERENCE / "option-returns.csv").itertuples():
        model, horizon = Model(40, row.market_vol, math.log(1.05)), row.days_held_of_360 / 360
        held = outlook(vanilla(row.right, row.strike), model, View(0.1, 0.3), 120 / 360, horizon)
        expected = (row.price, row.expected_return, row.std)
        assert (held.price, held.expected_return, held.std) == pytest.approx(expected, abs=2e-4)


def test_expected_greeks_are_the_mean_of_black_scholes_greeks():
    scores, weights = np.polynomial.hermite_e.hermegauss(80)
    spots = 100 * np.exp((math.log(1.12) - 0.01 - 0.25**2 / 2) * 0.4 + 0.25 * 0.4**0.5 * scores)
    later = black_scholes("put", spots, 95, 0.6, 0.2, 0.03, 0.01)
    greeks = later.delta, later.gamma, later.theta_per_day, later.vega_per_point
    means = np.array([*greeks, later.rho_per_point]) @ weights / weights.sum()
    held = outlook(vanilla("put", 95), Model(100, 0.2, 0.03, 0.01), View(0.12, 0.25), 1, 0.4)
    assert list(held.expected_greeks.values()) == pytest.approx(means, rel=1e-6)


def test_bad_arguments_are_refused_by_name():
    call, model = vanilla("call", 100), Model(100, 0.2)
    with pytest.raises(InputError, match="horizon is 2, which is past the expiry"):
        outlook(call, model, View(0.1, 0.2), 1, 2)
    with pytest.raises(InputError, match="barriers"):
        series_value(call, model, 1, barriers=(120, 80))
    with pytest.raises(InputError, match="payoff is not finite"):
        series_value(lambda spots: np.where(spots > 110, np.nan, 0), model, 1)
    with pytest.raises(InputError, match="vol is 0"):
        Model(100, 0)
