"""The densities, against closed forms and published figures."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import curve_fit

from optsim.pricing import Jumps, black76, merton
from optsim_plugins.density import (
    DensityError,
    calibrate,
    implied_density,
    lognormal_mixture,
    reference_density,
)
from optsim_plugins.density.garch import Garch
from optsim_plugins.density.reference import resampled_prices

YEARS, RATE = 0.1, 0.03
STRIKE = np.arange(50.0, 140.0)
CALL = STRIKE >= 100
JUMPS = Jumps(per_year=2, mean=-0.08, vol=0.05)


def shape(raw):
    """The deviation, skewness and kurtosis, from a function that gives E[X^n]."""
    m1, m2, m3, m4 = map(raw, (1, 2, 3, 4))
    std = math.sqrt(m2 - m1**2)
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return std, third / std**3, fourth / std**4


def lognormal(vol=0.2, mean=100):
    prices = black76(CALL, mean, STRIKE, YEARS, vol, RATE).price
    return prices, lambda n: mean**n * math.exp(n * (n - 1) * vol**2 * YEARS / 2)


def two_lognormals():
    (a, raw_a), (b, raw_b) = lognormal(0.3, 96), lognormal(0.14, 101)
    return 0.2 * a + 0.8 * b, lambda n: 0.2 * raw_a(n) + 0.8 * raw_b(n)


def jumping():
    def raw(n):
        jump = math.expm1(n * JUMPS.mean + n * n * JUMPS.vol**2 / 2) - n * JUMPS.expected
        return lognormal(0.15)[1](n) * math.exp(JUMPS.per_year * YEARS * jump)

    return merton(CALL, 100, STRIKE, YEARS, 0.15, JUMPS, RATE, RATE).price, raw


def fit(prices, spread=0.0, rows=slice(None), **options):
    bid, ask = prices[rows] * (1 - spread), prices[rows] * (1 + spread)
    return implied_density(CALL[rows], STRIKE[rows], bid, ask, 100, YEARS, RATE, **options)


def assert_shape(density, raw, tolerance):
    std, skew, kurtosis = shape(raw)
    assert density.std == approx(std, rel=tolerance / 5)
    assert density.skew == approx(skew, abs=2 * tolerance)
    assert density.kurtosis == approx(kurtosis, rel=2 * tolerance)


def test_the_published_ibex_mixture_has_the_corrected_moments():
    law = lognormal_mixture([0.4507794, 0.5492206], [9.285679, 9.320156], [0.05876147, 0.02952166])
    assert (law.mean, law.std) == approx((11_001.29, 523.92), abs=0.01)
    assert (law.skew, law.kurtosis) == approx((-0.4091, 3.7583), abs=1e-4)


def test_expected_payoffs_are_blacks_prices_even_off_the_grid():
    law = lognormal_mixture(1, math.log(100) - 0.02, 0.2)
    strike = np.array([1, 70, 100, 130, 5000])
    for right in ("call", "P"):
        assert law.payoff(right, strike) == approx(
            black76(right, 100, strike, 1, 0.2).price, abs=1e-3
        )


@pytest.mark.parametrize("tails", ["lognormal", "gev"])
@pytest.mark.parametrize(
    ("law", "options", "tolerance"),
    [
        (lognormal, {"method": "smile"}, 0.001),
        (lognormal, {"method": "quadratic"}, 0.001),
        (lognormal, {"method": "mixture"}, 0.001),
        (lognormal, {"axis": "delta"}, 0.001),
        (two_lognormals, {"method": "smile"}, 0.002),
        (two_lognormals, {"method": "mixture"}, 0.002),
        (two_lognormals, {"axis": "delta"}, 0.06),
        (jumping, {"method": "smile"}, 0.002),
        (jumping, {"method": "mixture"}, 0.05),
    ],
)
def test_the_moments_of_a_known_law_are_recovered(law, options, tolerance, tails):
    prices, raw = law()
    assert_shape(fit(prices, tails=tails, **options), raw, tolerance)


@pytest.mark.parametrize("law", [two_lognormals, jumping])
def test_a_parabola_gets_the_deviation_and_the_sign_of_the_skew_of_other_laws(law):
    prices, raw = law()
    density = fit(prices, method="quadratic")
    assert density.std == approx(shape(raw)[0], rel=0.04) and density.skew < 0


@pytest.mark.parametrize(("tails", "tolerance"), [("lognormal", 0.001), ("gev", 0.06)])
def test_tails_carry_a_narrow_chain(tails, tolerance):
    prices, raw = lognormal()
    density = fit(prices, rows=np.abs(STRIKE - 100) <= 6, tails=tails)
    assert_shape(density, raw, tolerance)
    assert density.rmse < 0.01


def test_an_extreme_value_tail_is_scipys():
    density = fit(jumping()[0], rows=np.abs(STRIKE - 100) <= 8, tails="gev")
    x = np.linspace(108.1, 118, 30)
    found, _ = curve_fit(stats.genextreme.cdf, x, density.cdf(x), (0.1, 98, 5))
    pdf = np.interp(x, density.price, density.pdf)
    assert pdf == approx(stats.genextreme.pdf(x, *found), abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_quotes_give_a_density_that_prices_them_inside_the_spread(seed):
    prices, raw = jumping()
    mid = prices + np.random.default_rng(seed).uniform(-0.005, 0.005, len(prices))
    density = implied_density(CALL, STRIKE, mid - 0.01, mid + 0.01, 100, YEARS, RATE)
    assert density.inside_spread >= 0.95 and density.pdf.min() >= 0
    assert_shape(density, raw, 0.05)


@pytest.mark.parametrize("method", ["smile", "quadratic", "mixture"])
def test_any_quotes_give_a_true_density_or_a_reason(method):
    rng, valid = np.random.default_rng(1), 0
    for noise in (0.001, 0.01, 0.05, 0.2, 1, 3):
        prices = jumping()[0] * rng.lognormal(0, noise, len(STRIKE))
        try:
            density = fit(prices, 0.02, rng.random(len(STRIKE)) < 0.4, method=method)
        except DensityError as error:
            assert method in str(error)
            continue
        valid += 1
        assert density.pdf.min() >= 0 and (np.diff(density.price) > 0).all()
        assert (density.mass, density.mean) == approx((1, 100))
    assert valid >= 3


def test_unusable_quotes_are_refused_with_the_reason():
    prices = lognormal()[0]
    with pytest.raises(DensityError, match=r"too few quotes.*puts: 2, calls: 2"):
        fit(prices, rows=slice(48, 52))
    with pytest.raises(DensityError, match="calls: 0"):
        fit(prices, rows=~CALL)
    with pytest.raises(DensityError, match="quoted twice"):
        fit(prices, rows=[45, 46, 47, 50, 50, 51])
    with pytest.raises(DensityError, match="choose from smile"):
        fit(prices, method="spline")
    with pytest.raises(DensityError, match="negative density"):
        fit(np.where(CALL, 2.0 + 0.05 * (STRIKE - 100), 2.0), method="quadratic")


def walk(returns):
    return 100 * np.exp(np.append(0, np.cumsum(returns)))


@pytest.mark.parametrize("method", ["gjr", "garch", "kernel", "lognormal", "merton"])
def test_references_recover_a_lognormal_walk(method):
    closes = walk(np.random.default_rng(2).normal(0.001, 0.2 / math.sqrt(252), 8000))
    density = reference_density(closes, YEARS, 100, method=method)
    assert (density.mass, density.mean) == approx((1, 100))
    assert_shape(density, lognormal()[1], 0.15)
    real = reference_density(closes, YEARS, method=method)
    assert math.log(real.mean / closes[-1]) == approx(25.2 * 0.001 + 0.002, abs=0.008)


@pytest.mark.parametrize("method", ["garch", "kernel", "merton"])
def test_references_see_jumps(method):
    rng, n = np.random.default_rng(3), 12_000
    jumps = (rng.random(n) < JUMPS.per_year / 252) * rng.normal(JUMPS.mean, JUMPS.vol, n)
    closes = walk(rng.normal(0, 0.15 / math.sqrt(252), n) + jumps)
    assert_shape(reference_density(closes, YEARS, 100, method=method), jumping()[1], 0.25)


def test_garch_follows_todays_volatility_and_the_kernel_does_not():
    vols = np.tile(np.repeat([0.005, 0.02], 100), 5)
    closes = walk(vols * np.random.default_rng(4).normal(size=1000))
    calm, wild = (reference_density(c, 0.05, 100).std for c in (closes[:-100], closes))
    assert calm < reference_density(closes, 0.05, 100, method="kernel").std < wild
    assert wild > 2 * calm


def leveraged(seed, days=4000):
    """Returns of a GJR-GARCH in which only falls raise the variance."""
    variance, returns = 1e-4, []
    for shock in np.random.default_rng(seed).normal(size=days):
        returns.append(math.sqrt(variance) * shock)
        variance = 4e-6 + 0.16 * min(returns[-1], 0) ** 2 + 0.88 * variance
    return np.array(returns)


def test_gjr_recovers_a_leverage_effect_that_garch_misses():
    returns = leveraged(6)
    found = Garch.fit(returns, leverage=True).parameters
    assert found[1:] == approx([0, 0.16, 0.88], abs=0.03)
    gjr, garch = (reference_density(walk(returns), 0.1, 100, method=m) for m in ("gjr", "garch"))
    assert gjr.skew < -0.4 and garch.skew > -0.1


@pytest.mark.parametrize("method", ["gjr", "lognormal", "kernel"])
def test_the_bootstrap_is_as_wide_as_the_estimates_from_other_histories(method):
    histories = [walk(np.random.default_rng(n).normal(0, 0.01, 1000)) for n in range(60)]
    plain = method.replace("gjr", "lognormal")
    scatter = np.std([reference_density(h, 0.04, 100, method=plain).std for h in histories])
    resampled = resampled_prices(histories[0], 0.04, 100, method).std(axis=1)
    assert resampled.std() == approx(scatter, rel=0.35)


def test_an_unusable_history_is_refused_with_the_reason():
    closes = walk(np.random.default_rng(5).normal(0, 0.01, 300))
    days = pd.bdate_range("2020-01-01", periods=401)
    for bad, options, words in [
        (closes[:100], {}, "needs 250 daily returns and has 99"),
        (closes, {"method": "kernel"}, "needs 1008 daily returns"),
        (np.full(300, 100), {}, "never vary"),
        (np.append(closes, np.nan), {}, "no gaps"),
        (pd.Series(closes, days[:301][::-1]), {}, "oldest first"),
        (pd.Series(closes, days[:300].append(days[-1:])), {}, "no price for 141 days"),
    ]:
        with pytest.raises(DensityError, match=words):
            reference_density(bad, 0.5, 100, **options)


def test_calibration_finds_the_beta_law_and_applies_it():
    found = calibrate(np.random.default_rng(6).beta(2, 1.4, 3000))
    assert (found.j, found.k) == approx((2, 1.4), rel=0.05)
    assert max(found.ks_p, found.berkowitz_p, found.bias_p) < 1e-6
    implied, x = lognormal_mixture(1, 4.6, 0.1), [85, 100, 115]
    expected = stats.beta.cdf(implied.cdf(x), found.j, found.k)
    assert found.real_world(implied).cdf(x) == approx(expected, abs=1e-4)


def test_berkowitz_has_its_stated_size_and_sees_dependence():
    rng = np.random.default_rng(7)
    p = [calibrate(rng.random(100)).berkowitz_p for _ in range(150)]
    assert stats.kstest(p, "uniform").pvalue > 0.01
    repeated = calibrate(np.repeat((rng.permutation(50) + 0.5) / 50, 2))
    assert repeated.berkowitz_p < 0.01 < repeated.ks_p


def test_calibration_needs_a_dozen_outcomes():
    with pytest.raises(DensityError, match=r"needs 12 .* has 3"):
        calibrate([0.2, 0.5, 0.7])
