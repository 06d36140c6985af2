"""The Bayesian formulas against brute-force integration, and the program against enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import integrate, stats
from scipy.special import ndtr

from helpers import REFERENCE
from optsim import InputError
from optsim_plugins import bayesian
from optsim_plugins.bayesian import Options, View
from optsim_plugins.bayesian.program import Limit, PerLot, Program
from optsim_plugins.bayesian.regression import NEUTRAL, classes_of

RETURNS = np.random.default_rng(0).normal(0.002, 0.012, 12)
RATE = 0.05
CALL = Options("call", 100, 101, 15 / 252, RATE)  # at the money, by the published classes
VIEW = View(a0=4, b0=5e-4, m0=-0.003, c0=0.2, dispersion=(200, 300, 1500, 100))
VARIANCES = np.geomspace(5e-6, 5e-3, 300)  # even in ln v, so a density in v is weighted by v
TRANSFORMS = {
    "scaled_log": lambda price, sessions: np.log(price) / np.sqrt(sessions),
    "log": lambda price, sessions: np.log(price),
    "price": lambda price, sessions: price,
}


def past_quotes(rng, dispersion=VIEW.dispersion, variance=1.5e-4, count=10):
    """Drawn from the market model, with beta = (0.05, 0.9)."""
    theoretical, sessions = rng.uniform(0.5, 6, count), rng.uniform(5, 40, count)
    classes = np.arange(count) % 4
    noise = rng.normal(0, np.sqrt(np.array(dispersion)[classes] * variance))
    price = np.exp((0.05 + noise) * np.sqrt(sessions)) * theoretical**0.9
    columns = {"price": price, "theoretical": theoretical, "sessions": sessions, "class": classes}
    return pd.DataFrame(columns)


PAST = past_quotes(np.random.default_rng(1))


def likelihood(means):
    """Of the returns, on the grid of variances, which is the last axis."""
    densities = stats.norm.pdf(RETURNS, means[..., np.newaxis], np.sqrt(VARIANCES)[:, np.newaxis])
    return densities.prod(axis=-1)


def risk_neutral_weights():
    return likelihood(RATE / 252 - VARIANCES / 2)


def view_weights():
    """Prior times likelihood, on a grid of means by variances."""
    means = np.linspace(-0.03, 0.03, 1201)[:, np.newaxis]
    prior = stats.invgamma.pdf(VARIANCES, VIEW.a0, scale=VIEW.b0) * VARIANCES
    prior = prior * stats.norm.pdf(means, VIEW.m0, np.sqrt(VIEW.c0 * VARIANCES))
    return means, prior * likelihood(means)


def chance_below(prices, variance_weights, dispersion):
    """For the price of CALL, integrating over both betas and the variance."""
    f, d = TRANSFORMS["scaled_log"], np.array(dispersion)
    beta0, beta1 = np.meshgrid(np.linspace(-1, 1, 81), np.linspace(-3, 5, 81))
    beta0, beta1 = beta0.reshape(-1, 1), beta1.reshape(-1, 1)
    y, x = (f(PAST[name], PAST["sessions"]).to_numpy() for name in ("price", "theoretical"))
    squares = ((y - beta0 - beta1 * x) ** 2 / d[PAST["class"]]).sum(axis=1, keepdims=True)
    weights = variance_weights * VARIANCES ** (-len(y) / 2) * np.exp(-squares / 2 / VARIANCES)
    mean = beta0 + beta1 * f(bayesian.theoretical_price(CALL, RETURNS).value, 15)
    scores = [(f(price, 15) - mean) / np.sqrt(d[1] * VARIANCES) for price in prices]
    return [np.average(ndtr(z), weights=weights) for z in scores]


@pytest.mark.parametrize(("right", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_the_theoretical_price_agrees_with_brute_force(right, kind):
    discount, weights = math.exp(-RATE * 15 / 252), risk_neutral_weights()
    prices = [
        ql.blackFormula(kind, 101, 100 / discount, (15 * v) ** 0.5, discount) for v in VARIANCES
    ]
    value, *ends = bayesian.theoretical_price(Options(right, 100, 101, 15 / 252, RATE), RETURNS)
    assert value == pytest.approx(np.average(prices, weights=weights), rel=1e-6)
    below = (weights.cumsum() - weights / 2) / weights.sum()
    assert np.interp(ends, prices, below) == pytest.approx([0.025, 0.975], abs=1e-4)


def test_the_reference_price_agrees_with_brute_force():
    prices = bayesian.reference_price(CALL, RETURNS, PAST, quantile=0.3)
    below = chance_below(prices, risk_neutral_weights(), NEUTRAL)
    assert below == pytest.approx([0.3, 0.025, 0.975], abs=1e-4)


def test_the_subjective_price_agrees_with_brute_force():
    prices = bayesian.subjective_price(CALL, RETURNS, PAST, VIEW)
    below = chance_below(prices, view_weights()[1].sum(axis=0), VIEW.dispersion)
    assert below == pytest.approx([0.5, 0.025, 0.975], abs=1e-4)


def test_the_posterior_and_the_underlying_agree_with_brute_force():
    (means, weights), belief = view_weights(), bayesian.posterior(VIEW, RETURNS)
    moves = np.log(np.array(belief.underlying(100, 15 / 252)) / 100)
    below = [ndtr((move - 15 * means) / np.sqrt(15 * VARIANCES)) for move in moves]
    levels = pytest.approx([0.5, 0.025, 0.975], abs=2e-4)
    assert [np.average(chance, weights=weights) for chance in below] == levels
    marginals = [
        (belief.trend(), 252 * means.ravel(), weights.sum(axis=1)),
        (belief.vol(), np.sqrt(252 * VARIANCES), weights.sum(axis=0)),
    ]
    for estimate, grid, mass in marginals:
        assert np.interp(estimate, grid, (mass.cumsum() - mass / 2) / mass.sum()) == levels


@pytest.mark.parametrize("a", [2.5, 25, 5000])
def test_the_expected_payoff_agrees_with_adaptive_integration(a):
    belief = bayesian.Posterior(a, a * 1e-4, 0.001, 0.02)
    law = stats.t(2 * a, math.log(100) + 0.021, math.sqrt(21 * (1 + 21 * 0.02) * 1e-4))
    low, high = law.ppf([1e-4, 1 - 1e-4])

    def paid(start, end):
        return integrate.quad(lambda x: abs(math.exp(x) - 104) * law.pdf(x), start, end)[0]

    expected = np.array([paid(math.log(104), high), paid(low, math.log(104)), 0])
    options = Options(["call", "put", "call"], 100, [104, 104, 1000], 1 / 12, RATE)
    found = bayesian.expected_payoff(options, belief, trend_doubt=True)
    assert found == pytest.approx(expected * math.exp(-RATE / 12) / (1 - 2e-4), rel=1e-7)


def test_doubt_about_the_trend_is_not_priced_as_volatility():
    belief = bayesian.posterior(View.plain(-0.02, 0.2, 1), np.array([0.2, -0.2] * 21) / 252**0.5)
    straddle = Options(["call", "put"], 100, 100, 90 / 365)
    per_vol = 100 * math.sqrt(2 / math.pi * 90 / 365)
    assert bayesian.expected_payoff(straddle, belief).sum() / per_vol == pytest.approx(
        0.2, abs=5e-3
    )
    assert bayesian.expected_payoff(straddle, belief, trend_doubt=True).sum() / per_vol > 0.3


def test_on_the_forward_a_sure_volatility_gives_blacks_price_whatever_the_trend():
    belief = bayesian.Posterior(1e8, 1e8 * 0.04 / 252, 0.004, 0.5)
    options = Options(["call", "put"], 100, [104, 95], 0.25, RATE, forward=102)
    found = bayesian.expected_payoff(options, belief, 1e-9, on_forward=True)
    black = [ql.blackFormula(kind, strike, 102, 0.1) for kind, strike in ((1, 104), (-1, 95))]
    assert found == pytest.approx(black * options.discount, rel=1e-5)


@pytest.mark.parametrize("price", [bayesian.reference_price, bayesian.subjective_price])
def test_the_regression_keeps_within_the_bounds_unless_it_is_as_published(price):
    options = Options(["call", "put"], 100, 70, 15 / 252, RATE)
    terms = options, RETURNS, PAST, *[VIEW] * (price is bayesian.subjective_price)
    least = 100 - 70 * math.exp(-RATE * 15 / 252)
    assert price(*terms).value == pytest.approx([least, 0])
    assert price(*terms, bounded=False).value[0] < least - 1


def test_a_future_premium_is_blacks_price_at_the_underlyings_quantiles():
    belief = bayesian.Posterior(1e8, 1e8 * 0.04 / 252, 0.002, 0.05)
    found = bayesian.future_price(CALL, belief, 5 / 252, draws=200_000)
    spots = stats.norm(5 * 0.002, math.sqrt(5 * 1.25 * 0.04 / 252)).ppf([0.5, 0.025, 0.975])
    discount, deviation = math.exp(-RATE * 10 / 252), 0.2 * math.sqrt(10 / 252)
    forwards = 100 * np.exp(spots) / discount
    black = [ql.blackFormula(1, 101, forward, deviation, discount) for forward in forwards]
    assert list(found) == pytest.approx(black, rel=0.02)
    squared = PAST.assign(price=PAST["theoretical"] ** 2)
    quoted = bayesian.future_price(CALL, belief, 5 / 252, squared, RETURNS, dispersion=(1e-9,) * 4)
    assert quoted.value == pytest.approx(black[0] ** 2, rel=0.04)


def test_a_books_profit_has_the_mean_of_its_payoffs_and_one_path_through_its_expiries():
    belief = bayesian.posterior(View.plain(0.2, 0.2, 100), RETURNS)
    book, units = Options(["call", "put"], 100, [102, 97], [0.2, 0.1], RATE), [3, -2]
    profits = bayesian.book_profit(book, units, belief, paid=5, draws=400_000)
    mean = bayesian.expected_payoff(book, belief, 1e-8, trend_doubt=True) @ units - 5
    assert profits.mean() == pytest.approx(mean, abs=4 * stats.sem(profits))
    calendar = Options("call", 100, 1, [0.2, 0.2 + 1 / 252])
    assert bayesian.book_profit(calendar, [1, -1], belief).std() == pytest.approx(1.33, rel=0.1)


def coverage(draws, seed=2):
    """The share of 95% intervals that hold the truth, on data drawn from the model."""
    rng, hits = np.random.default_rng(seed), []
    for _ in range(draws):
        variance = VIEW.b0 / rng.gamma(VIEW.a0)
        deviation, mean = math.sqrt(variance), rng.normal(VIEW.m0, math.sqrt(VIEW.c0 * variance))
        returns = rng.normal(mean, deviation, 12)
        neutral = rng.normal(RATE / 252 - variance / 2, deviation, 12)
        past, belief = past_quotes(rng, variance=variance), bayesian.posterior(VIEW, returns)

        def quote(window, noise=rng.normal(0, deviation * VIEW.dispersion[1] ** 0.5)):  # noqa: B008
            theoretical = bayesian.theoretical_price(CALL, window).value
            return math.exp((0.05 + noise) * math.sqrt(15)) * theoretical**0.9

        cases = {
            "trend": (belief.trend(), 252 * mean),
            "vol": (belief.vol(), deviation * math.sqrt(252)),
            "underlying": (
                belief.underlying(100, 15 / 252),
                100 * math.exp(rng.normal(mean, deviation, 15).sum()),
            ),
            "theoretical": (
                bayesian.theoretical_price(CALL, neutral),
                ql.blackFormula(1, 101, float(CALL.forward), deviation * 15**0.5) * CALL.discount,
            ),
            "reference": (
                bayesian.reference_price(CALL, neutral, past, dispersion=VIEW.dispersion),
                quote(neutral),
            ),
            "subjective": (bayesian.subjective_price(CALL, returns, past, VIEW), quote(returns)),
        }
        hits.append({name: bool(e.low <= truth <= e.high) for name, (e, truth) in cases.items()})
    return pd.DataFrame(hits).mean()


def test_95_percent_intervals_cover_about_95_percent():
    assert coverage(300).to_numpy() == pytest.approx(0.95, abs=0.035)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_an_exact_market_model_is_recovered_and_puts_follow_by_parity(transform):
    past = PAST.assign(price=PAST["theoretical"] ** (1 if transform == "price" else 1.1))
    options = Options(["call", "put"], 100, 101, 15 / 252, RATE)
    call, put = bayesian.reference_price(options, RETURNS, past, transform=transform).value
    theoretical = bayesian.theoretical_price(CALL, RETURNS).value
    assert call == pytest.approx(theoretical ** (1 if transform == "price" else 1.1))
    assert call - put == pytest.approx(100 - 101 * CALL.discount)


def test_the_trend_reaches_the_expected_payoff_but_not_the_published_price():
    views = [View.plain(trend, 0.2, 500) for trend in (-0.5, 0.5)]
    bear, bull = (bayesian.subjective_price(CALL, RETURNS, PAST, view).value for view in views)
    assert bear == bull
    bear, bull = (bayesian.expected_payoff(CALL, bayesian.posterior(v, RETURNS)) for v in views)
    assert bull > 3 * bear


def test_quotes_are_classed_as_published():
    options = Options("call", 100, [104, 103.7, 100, 99.9, 100], np.array([21] * 4 + [22]) / 252)
    assert classes_of(options).tolist() == [0, 1, 1, 2, 3]


def test_the_presets_are_the_published_ones():
    *rows, neutral = pd.read_csv(REFERENCE / "bayesian-priors.csv").itertuples(index=False)
    assert neutral[6:] == pytest.approx(NEUTRAL)
    for row in rows:
        view = View.preset(f"{row.trend}/{row.vol}")
        assert (view.a0, view.b0, view.m0, view.c0, *view.dispersion) == pytest.approx(row[2:])


def test_calibration_recovers_the_months_that_were_planted():
    rng, fridays = np.random.default_rng(3), pd.date_range("2010", periods=26, freq="WOM-3FRI")
    kinds = [0, 1, 1, 1, 2]
    months = []
    for n, (trend, vol) in enumerate(itertools.product(kinds, kinds)):
        days = pd.bdate_range(fridays[n], fridays[n + 1])[1:]
        noise = stats.zscore(rng.normal(size=len(days)), ddof=1) * (vol + 1 + n / 100) / 200
        months.append(pd.DataFrame({"r": (trend - 1) / 250 + noise, "vol": vol, "n": n}, days))
    days = pd.concat(months).assign(trend=lambda days: np.array(kinds)[days["n"] // 5])
    closes = pd.concat([pd.Series([1.0], fridays[:1]), np.exp(days["r"].cumsum())])
    high = days[days["vol"] == 2]
    past = past_quotes(rng, count=40).set_axis(high.index[:40])

    views = bayesian.calibrate_views(closes, past)
    view, variances = views["rising/high"], high.groupby("n")["r"].var()
    assert [v.m0 for v in views.values()] == pytest.approx([-0.004, 0, 0.004] * 3)
    prior = stats.invgamma(view.a0, scale=view.b0)
    assert (prior.mean(), prior.var()) == pytest.approx(
        (variances.mean(), variances.var()), 1e-6, 0
    )
    assert view.c0 == pytest.approx(high.query("trend == 2")["r"].var() / high["r"].var())
    long = TRANSFORMS["scaled_log"](past["price"], past["sessions"])[past["class"] == 3]
    assert view.dispersion[3] == pytest.approx(long.var() / high["r"].var())
    with pytest.raises(InputError, match=r"needs 24 whole months.*there are 4"):
        bayesian.calibrate_views(closes[:100])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: replace(VIEW, b0=0), "improper: b0"),
        (lambda: replace(VIEW, c0=math.inf), "improper: c0"),
        (lambda: View.plain(0, 0.2, 0), "improper: prior_sessions"),
        (lambda: bayesian.posterior(VIEW, [0.01]), "at least 2 returns"),
        (lambda: bayesian.posterior(VIEW, [0.01, math.nan]), "missing"),
        (lambda: bayesian.reference_price(CALL, RETURNS, PAST[:2]), "at least 3"),
        (lambda: bayesian.theoretical_price(CALL, RETURNS, confidence=95), "confidence"),
        (lambda: bayesian.expected_payoff(CALL, bayesian.Posterior(1, 0.01, 0, 1)), "raise tail"),
        (lambda: bayesian.future_price(CALL, bayesian.posterior(VIEW, RETURNS), 1), "first expiry"),
        (lambda: Options("call", 100, 100, 0), "years must be above zero"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(InputError, match=words):
        call()


def small_program(seed):
    """Calls and puts at two strikes, with a budget, a floor and a limit on exposure."""
    rng = np.random.default_rng(seed)
    strikes, signs = np.array([95, 105, 95, 105]), np.array([1, 1, -1, -1])
    mid, held = np.array([7, 2, 2, 7]) + rng.uniform(-1, 1, 4), rng.integers(-1, 2, 4) * 1.0
    cost, value = PerLot(mid + 0.2, 0.2 - mid), mid + rng.normal(0, 1.5, 4)
    payoffs = np.maximum(signs * (np.array([[88], [95], [105], [112]]) - strikes), 0) * 1.0
    limits = [Limit(cost, rng.uniform(-15, 15))]
    limits += [Limit(PerLot(-payoff, payoff), payoff @ held) for payoff in payoffs]
    exposure = Limit(PerLot(mid, np.full(4, 10.0)), 30) if seed % 2 else None
    gain = PerLot(value - cost.bought, -value - cost.sold)
    return Program(gain, held, -rng.integers(0, 3, 4) * 1.0, np.full(4, 2.0), limits, exposure)


def test_the_programs_optimum_agrees_with_enumeration():
    statuses = set()
    for program in map(small_program, range(30)):
        ranges = [np.arange(least, 3) for least in program.least]
        orders = np.array(list(itertools.product(*ranges)))

        def totals(per_lot, lots):
            return np.where(lots > 0, lots * per_lot.bought, -lots * per_lot.sold).sum(axis=-1)

        allowed = np.all([totals(row, orders) <= room for row, room in program.limits], axis=0)
        if program.exposure:
            allowed &= totals(program.exposure.per_lot, program.held + orders) <= 30
        status, lots = program.solve(gap=0, max_nodes=1000)
        statuses.add(status)
        if allowed.any():
            assert status == "optimal"
            assert lots.tolist() in orders[allowed].tolist()
            best = totals(program.gain, orders[allowed]).max()
            assert totals(program.gain, lots) == pytest.approx(best)
        else:
            assert (status, lots.any()) == ("infeasible", False)
    assert statuses == {"optimal", "infeasible"}
