import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import optsim
from helpers import warned
from optsim.pricing import black_scholes, fit_merton, merton
from optsim_plugins import bayesian

DAYS = pd.bdate_range(end="2024-05-24", periods=300)
CLOSES = pd.Series(100 * np.exp(np.random.default_rng(1).standard_t(4, 300).cumsum() / 150), DAYS)
EXPIRY, RATE = pd.Timestamp("2024-06-21"), 0.03
VOLS = [0.2, 0.22, 0.25, 0.21, 0.3, 0.28]


def chains(vols=VOLS, spread=0.02):
    """The last sessions' quotes, each day at one volatility."""
    rows = []
    for (day, spot), vol in zip(CLOSES[-len(vols) :].items(), vols, strict=True):
        for strike in round(CLOSES.iloc[-1]) + np.arange(-4.0, 5, 2):
            for right in ("call", "put"):
                years = (EXPIRY - day).days / 365
                mid = float(black_scholes(right, spot, strike, years, vol, RATE).price)
                rows.append((day.date(), EXPIRY, strike, right, mid - spread, mid + spread, spot))
    columns = ["time", "expiry", "strike", "right", "bid", "ask", "underlying"]
    return pd.DataFrame(rows, columns=columns)


def study(quotes=None, closes=CLOSES, **settings):
    spot = pd.DataFrame({"date": closes.index, "close": closes.to_numpy()})
    quotes = chains() if quotes is None else quotes
    return optsim.study(
        {
            "market": {"use": "files", "quotes": quotes, "spot": spot, "rate": RATE},
            "study": {"use": "pricing_errors", "quote_sessions": 2, "keep_prices": True} | settings,
        }
    )


@pytest.fixture(scope="module")
def result():
    return study()


def black(quote, vol):
    kind = ql.Option.Call if quote.right == "call" else ql.Option.Put
    deviation, discount = vol * math.sqrt(quote.years), math.exp(-RATE * quote.years)
    return ql.blackFormula(kind, quote.strike, CLOSES[quote.date] / discount, deviation, discount)


def unbiased_vol(closes):
    returns = np.diff(np.log(closes))
    return returns.std(ddof=1) * (1 + 1 / (4 * (len(returns) - 1))) * math.sqrt(252)


def test_each_model_prices_from_the_sessions_before(result):
    prices, before = result.tables["prices"], CLOSES[: -len(VOLS)]
    assert len(prices) == result.summary["study"]["observations"] == 40
    fit = fit_merton(np.diff(np.log(before)))
    for quote in prices.itertuples():
        today = DAYS.get_loc(quote.date)
        moving = unbiased_vol(CLOSES[today - 43 : today])
        assert quote.fixed_vol == pytest.approx(black(quote, unbiased_vol(before)), abs=1e-4)
        assert quote.moving_vol == pytest.approx(black(quote, moving), abs=1e-4)
        assert quote.implied_vol == pytest.approx(black(quote, VOLS[today - 301]), abs=1e-4)
        terms = quote.right, CLOSES[quote.date], quote.strike, quote.years
        assert quote.merton == pytest.approx(merton(*terms, fit.vol, fit.jumps, RATE).price)


def test_the_bayesian_model_gives_each_past_quote_its_own_window(result):
    def inputs(day):
        quotes = result.tables["prices"].query("date == @day")
        terms = quotes["right"], CLOSES[day], quotes["strike"], quotes["years"], RATE
        return bayesian.Options(*terms), quotes["market"], np.diff(np.log(CLOSES[:day][-43:]))

    past = pd.concat(bayesian.observe(*inputs(day)) for day in DAYS[-3:-1])
    options, _, returns = inputs(DAYS[-1])
    expected = bayesian.reference_price(options, returns, past).value
    assert result.tables["prices"]["bayesian"].to_numpy()[-10:] == pytest.approx(expected)


def test_no_model_sees_the_days_own_quotes_or_later_ones(result):
    changed = study(chains([*VOLS[:-1], 0.6]), forward="carry").tables["prices"]
    models = list(result.summary["study"]["models"])
    pd.testing.assert_frame_equal(changed[models], result.tables["prices"][models], atol=1e-6)


def test_the_scores_follow_their_definitions(result):
    prices = result.tables["prices"]
    model, market = prices["merton"].to_numpy(), prices["market"].to_numpy()
    error, norm = model - market, np.linalg.norm
    assert result.summary["study"]["models"]["merton"] == pytest.approx(
        {
            "mean_error": error.mean(),
            "relative_error": (error / market).mean(),
            "relative_mae": abs(error / market).mean(),
            "mae": abs(error).mean(),
            "rmse": norm(error) / math.sqrt(40),
            "theil_u": norm(error) / (norm(model) + norm(market)),
            "theil_u2": norm(error) / norm(market),
        }
    )
    cells = result.tables["by_moneyness"].set_index(["model", "right", "moneyness"])
    near = (prices["right"] == "put") & prices["moneyness"].between(0.98, 1.02)
    assert cells["mae"]["merton", "put", "0.98 to 1.02"] == pytest.approx(abs(error[near]).mean())


def test_historical_and_implied_volatility_are_correlated_by_session(result):
    moving = [unbiased_vol(CLOSES[today - 43 : today]) for today in range(294, 300)]
    expected = np.corrcoef(moving, VOLS)[0, 1]
    assert result.summary["study"]["vol_correlation"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("against", "error"), [("bid", 0.02), ("mid", 0), ("ask", -0.02)])
def test_a_right_model_misses_by_half_the_spread(against, error):
    found = study(chains([0.2] * 3), models=["implied_vol"], against=against).summary["study"]
    assert found["models"]["implied_vol"]["mean_error"] == pytest.approx(error, abs=1e-6)
    assert found["vol_correlation"] is None


def test_the_report_names_the_best_model_and_has_words_in_its_legends(result, tmp_path):
    result.save(tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8").replace('": "', '":"')
    assert f"The {result.summary['study']['best']} model misses least" in report
    assert '"name":"Moving vol"' in report and '"name":"moving_vol"' not in report


def test_last_prices_come_from_a_file_of_single_prices():
    quotes = chains([0.2] * 3, spread=0).rename(columns={"bid": "price"}).drop(columns="ask")
    found = study(quotes, models=["implied_vol"], against="last", right="put").summary["study"]
    assert found["observations"] == 10
    assert found["models"]["implied_vol"]["rmse"] < 1e-6


def test_a_model_with_too_little_history_is_left_out_and_says_what_it_needs():
    result = study(closes=CLOSES[-100:], quote_sessions=21)
    assert list(result.summary["study"]["models"]) == ["fixed_vol", "moving_vol", "implied_vol"]
    assert warned(result, "merton model needs 251 earlier closes, and there are 99")
    assert warned(result, "bayesian model needs 21 earlier sessions of quotes, and has 5")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"closes": CLOSES[-10:], "models": ["moving_vol"]}, "needs 43 earlier closes"),
        ({"against": "last"}, "have a bid and an ask"),
        ({"days": [200, 300]}, "widen"),
        ({"moneyness": [1.1, 0.9]}, "moneyness is"),
        ({"models": ["heston"]}, "heston"),
    ],
)
def test_bad_input_is_refused(settings, words):
    with pytest.raises(optsim.InputError, match=words):
        study(**settings)
