"""The allocator's cap on risk, its spreads under margin, its costs, and books sold early."""

import itertools
import math

import numpy as np
import pytest

import optsim
from helpers import figures, warned
from optsim.pricing import black_scholes
from optsim_plugins.markowitz import Goal, View
from optsim_plugins.markowitz.book import Allocator, Costs, Limits
from optsim_plugins.markowitz.listed import Menu

MARKET = {"use": "gbm", "spot": 3000, "rate": 0.02, "implied_vol": 0.3, "spread": 0.01, "days": 0}
TRUTH = {"use": "markowitz", "expected_return": 0, "vol": 0.2, "candidates": 8, "effort": 150}


def run(market=None, execution=None, cash=1e6, strategy=None, **parameters):
    return optsim.run(
        {
            "product": "spx",
            "market": MARKET | (market or {}),
            "account": {"cash": cash},
            "execution": execution or {},
            "strategies": [strategy or TRUTH | parameters],
        }
    )


def plan(result):
    return result.tables["rebalances"].iloc[0]


def test_a_target_that_needs_too_much_risk_is_unreachable():
    slight = {"market": {"implied_vol": 0.2, "spread": 0}, "expected_return": 0.06}
    capped = run(**slight)
    assert capped.fills.empty
    assert "deviation of 30.00%, where max_std is 30%" in capped.alerts["message"].item()
    assert 0.3 < plan(run(**slight, max_std=None))["std"] < 0.6


def test_the_cap_holds_under_each_goal():
    assert 0.28 < plan(run(risk_aversion=0.5))["std"] <= 0.3
    assert 0.38 < plan(run(target_std=0.4))["std"] <= 0.4
    assert run(target_std=0.4, max_std=0.2).fills.empty


def test_a_small_account_finds_the_condor():
    limits = {"max_margin": 0.1, "target_std": 0.05, "candidates": 16}
    book = plan(run({"rate": 0}, {"fee_per_contract": 0.65}, 200_000, **limits))
    assert book["expected_return"] > 0.126
    assert book["std"] <= 0.05 and book["margin"] <= 0.1


@pytest.mark.parametrize("seed", range(6))
def test_under_the_accounts_margin_the_search_agrees_with_brute_force(seed):
    rng, scores = np.random.default_rng(seed), {}
    goal = [Goal(target_std=0.1), Goal(target_return=0.06), Goal(risk_aversion=10)][seed % 3]
    view, cap = View(rng.uniform(-0.1, 0.1), rng.uniform(0.17, 0.24)), rng.uniform(0.1, 0.3)

    class Both(optsim.Strategy):
        def on_quotes(self, ctx, event):
            menu = Menu(ctx, ctx.chain.nearest_expiry(30), view, 5, widest=0.14)
            menu.quantities[-1] = menu.units[-1] = 1000  # too large a lot to hold

            def margin(lots):
                legs = zip(menu.legs, lots * menu.quantities, strict=True)
                return ctx.margin_after({leg: q for leg, q in legs if q}) if lots.any() else 0

            limits = Limits(cap, 0.2, 0.2, 2, {})
            allocator = Allocator(menu, limits, ctx.equity, Costs(np.zeros(12)), margin)
            problem = allocator.problem(goal)
            books = np.array([[*b, 0.0] for b in itertools.product(range(-2, 3), repeat=5)])
            ranked = sorted(books[problem.allows(books)], key=problem.score)
            best = next(lots for lots in ranked if margin(lots) <= cap * ctx.equity)
            scores["best"] = problem.score(best)
            scores["found"] = problem.score(allocator.choose(goal, 1000).book.lots)

    run(cash=200_000, strategy=Both)
    assert scores["found"] == pytest.approx(scores["best"], rel=1e-3)


def worth_later(result, days):
    """The first book's worth after so many days, under the view, from the account's own tables."""
    years, normals = days / 365, np.random.default_rng(0).standard_normal(200_000)
    spots = 3000 * np.exp(0.2 * years**0.5 * np.append(normals, -normals) - 0.02 * years)
    worth = figures(result)["cash"] * math.exp(0.02 * years)
    for fill in result.fills.itertuples():
        if fill.instrument == "underlying":
            worth = worth + fill.quantity * spots
        else:
            leg = optsim.Contract.parse(fill.instrument)
            value = black_scholes(leg.right, spots, leg.strike, (31 - days) / 365, 0.3, 0.02).price
            worth = worth + 100 * fill.quantity * value
    return worth / 1e6


@pytest.mark.parametrize("execution", [{"slippage": 0.3}, {"sale_tax": 0.05}, {"min_fee": 900}])
def test_the_promised_return_is_net_of_every_cost(execution):
    result = run(execution=execution)
    assert plan(result)["expected_return"] >= 0.1
    earned = worth_later(result, 31).mean() ** (365 / 31) - 1
    assert earned == pytest.approx(plan(result)["expected_return"], abs=0.001)


def test_a_book_that_is_sold_early_promises_what_it_is_then_worth():
    result = run({"spread": 0}, hold_days=7, target_std=0.05)
    growth = worth_later(result, 7)
    assert growth.mean() ** (365 / 7) - 1 == pytest.approx(
        plan(result)["expected_return"], rel=0.02
    )
    assert growth.std() * (365 / 7) ** 0.5 == pytest.approx(plan(result)["std"], rel=0.03)
    assert warned(result, "implied volatilities stay still")


def test_each_book_replaces_the_last_before_its_expiry():
    result = run({"days": 14}, hold_days=4)  # from a Tuesday, so the first ends on the Monday
    plans = result.tables["rebalances"]
    assert plans["time"].dt.day.tolist() == [2, 8, 12, 16]
    assert (len(result.tables["outcomes"]), figures(result)["rejected"]) == (3, 0)
    held = result.fills.groupby("instrument")["quantity"].sum()
    assert np.count_nonzero(held) == plans["legs"].iloc[-1]
