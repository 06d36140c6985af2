"""What the trader believes each session, and what that makes options worth."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from optsim import Context, InputError
from optsim_plugins import bayesian
from optsim_plugins.bayesian import Options, Posterior, View
from optsim_plugins.bayesian.options import SESSIONS_PER_YEAR, Floats
from optsim_plugins.bayesian.regression import NEUTRAL
from optsim_plugins.bayesian.trader.settings import BayesianSettings

# Calls far from the money or about to expire have theoretical prices so near zero that their
# logarithms would decide the regression alone.
_NEAR, _FEWEST_DAYS = 0.1, 7
_MORE_CLOSES = "add them with market.spot or market.past_sessions"


class NotReadyError(Exception):
    """The message says how much history is needed."""


@dataclass(frozen=True)
class Opinion:
    """One session's view, updated."""

    settings: BayesianSettings
    view: View
    belief: Posterior
    returns: Floats
    past: pd.DataFrame

    def value(self, options: Options) -> Floats:
        settings = self.settings
        if settings.valuation == "expected_payoff":
            return bayesian.expected_payoff(options, self.belief, settings.tail)
        return bayesian.subjective_price(
            options,
            self.returns,
            self.past,
            self.view,
            transform=settings.transform,
            quantile=settings.quantile,
        ).value

    def reference(self, options: Options) -> Floats:
        return bayesian.reference_price(
            options,
            self.returns,
            self.past,
            dispersion=NEUTRAL if self.settings.presets == "ibex" else None,
            transform=self.settings.transform,
        ).value

    def interval(self, ctx: Context, years: float) -> tuple[float, float]:
        spot = ctx.spot_less_dividends(years)
        _, low, high = self.belief.underlying(spot, years, self.settings.confidence)
        return float(low), float(high)


class Investor:
    """Keeps the window of past quotes, so it must be asked once every session."""

    def __init__(self, settings: BayesianSettings) -> None:
        self.settings = settings
        self.days: deque[pd.DataFrame] = deque(maxlen=settings.quote_sessions)
        self.presets: dict[str, View] = {}

    def opinion(self, ctx: Context) -> Opinion:
        settings, returns = self.settings, self._returns(ctx)
        regression = settings.valuation == "regression"
        uses_quotes = regression or settings.prices == "reference"
        past = self._past(ctx, returns) if uses_quotes else pd.DataFrame()
        view = self._view(ctx, returns)
        quotes = past if regression else None
        belief = bayesian.posterior(view, returns, quotes, transform=settings.transform)
        return Opinion(settings, view, belief, returns, past)

    def _returns(self, ctx: Context) -> Floats:
        needed = self.settings.window + 1
        closes = ctx.history(needed, adjusted=True).to_numpy()
        if len(closes) < needed:
            raise NotReadyError(
                f"{needed} closes of the underlying, and has {len(closes)}; {_MORE_CLOSES}, or "
                "shorten the window"
            )
        if not closes.std() > 0:
            raise NotReadyError(f"closes that vary, and the last {needed} are all the same")
        return np.diff(np.log(closes))

    def _past(self, ctx: Context, returns: Floats) -> pd.DataFrame:
        before, needed = list(self.days), self.settings.quote_sessions
        parts = []
        for e in ctx.chain:
            if _FEWEST_DAYS <= e.days <= max(self.settings.days[1], 30):
                near = e.is_call & (e.bid > 0) & (np.abs(e.strike / ctx.spot - 1) <= _NEAR)
                parts.append(
                    np.stack(np.broadcast_arrays(e.strike, e.years, e.forward, e.mid)).T[near]
                )
        if parts:
            strike, years, forward, mid = np.concatenate(parts).T
            calls = options_now(ctx, True, strike, years, forward)
            self.days.append(bayesian.observe(calls, mid, returns))
        if len(before) < needed:
            raise NotReadyError(
                f"{needed} earlier sessions of quotes, and has {len(before)}; start earlier, or "
                "lower quote_sessions"
            )
        past = pd.concat(before)
        if past["theoretical"].nunique() < 3:
            raise NotReadyError("at least 3 past quotes of calls near the money")
        return past

    def _view(self, ctx: Context, returns: Floats) -> View:
        settings = self.settings
        if settings.prior is not None:
            return View(**dict(settings.prior))
        if not settings.is_plain:
            return self._preset(ctx, settings.view or "undecided/medium")
        if settings.view is not None:
            base = self._preset(ctx, settings.view)
            vol, trend, dispersion = settings.vol or base.vol, base.trend, base.dispersion
        else:
            vol = settings.vol or float(returns.std(ddof=1) * np.sqrt(SESSIONS_PER_YEAR))
            trend = ctx.carry - vol**2 / 2
            dispersion = NEUTRAL if settings.presets == "ibex" else None
        trend = trend if settings.trend is None else settings.trend
        view = View.plain(trend, vol, settings.prior_sessions or settings.window)
        return replace(view, dispersion=dispersion)

    def _preset(self, ctx: Context, name: str) -> View:
        if self.settings.presets == "ibex":
            return View.preset(name)
        if not self.presets:
            try:
                self.presets = bayesian.calibrate_views(ctx.history(adjusted=True))
            except InputError as lack:
                raise NotReadyError(f"more history: {lack}; {_MORE_CLOSES}") from None
        return self.presets[name]


def options_now(
    ctx: Context, is_call: ArrayLike, strike: ArrayLike, years: ArrayLike, forward: ArrayLike
) -> Options:
    spots = np.vectorize(ctx.spot_less_dividends, [float])(years)
    return Options(is_call, spots, strike, years, ctx.rate, ctx.rate - ctx.carry, forward)
