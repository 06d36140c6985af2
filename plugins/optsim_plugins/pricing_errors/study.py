"""The `pricing_errors` study."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from optsim import Expiry, Findings, InputError, MarketView, NoQuoteError, Plot, Study, StudyData
from optsim.pricing import black76
from optsim_plugins.pricing_errors import models as pricing_models
from optsim_plugins.pricing_errors.models import Model, NotReadyError, Session, historical_vol
from optsim_plugins.pricing_errors.scores import scores

ModelName = Literal["fixed_vol", "moving_vol", "implied_vol", "merton", "bayesian"]

_MONEYNESS = {
    "under 0.94": 0.94,
    "0.94 to 0.98": 0.98,
    "0.98 to 1.02": 1.02,
    "1.02 to 1.06": 1.06,
    "over 1.06": math.inf,
}
_DAYS = {"up to 14": 14, "15 to 30": 30, "31 to 60": 60, "61 to 90": 90, "over 90": math.inf}
_TITLES = {
    "best": "Best model",
    "vol_correlation": "Correlation of historical and implied volatility",
    "relative_mae": "Relative MAE",
    "mae": "MAE",
    "rmse": "RMSE",
    "theil_u": "Theil's U",
    "theil_u2": "Theil's U2",
}
_SHARES = ("relative_error", "relative_mae", "historical", "implied")


class PricingErrors(Study):
    """Price each session's quotes with models fitted to earlier data, and measure the errors."""

    models: Annotated[list[ModelName], Field(min_length=1)] = [
        "fixed_vol",
        "moving_vol",
        "implied_vol",
        "merton",
        "bayesian",
    ]
    """They are scored on the quotes that all of them can price."""
    against: Literal["bid", "mid", "ask", "last"] = "mid"
    """The market's price. `last` needs quotes that have one price, and no bid and ask."""
    right: Literal["call", "put", "both"] = "both"
    """Which options are scored."""
    moneyness: tuple[float, float] = (0.9, 1.1)
    """The least and the greatest strike over spot."""
    days: tuple[int, int] = (7, 90)
    """The fewest and the most calendar days to expiry."""
    forward: Literal["parity", "carry"] = "parity"
    """Whether a forward comes from the day's quotes, or from its spot, rate and yield alone."""
    window: Annotated[int, Field(ge=3)] = 42
    """The returns behind `moving_vol` and `bayesian`."""
    fit_sessions: Annotated[int, Field(ge=250)] = 1000
    """The most returns behind `fixed_vol` and `merton`."""
    refit: Annotated[int, Field(ge=1)] = 63
    """Sessions between fits of `merton`."""
    quote_sessions: Annotated[int, Field(ge=1)] = 21
    """The sessions of past quotes behind `bayesian`."""
    bounded: bool = True
    """Keep the prices of `bayesian` within the no-arbitrage bounds, as its paper does not."""
    keep_prices: bool = False
    """Also save every quote that was scored, with each model's price."""

    def check(self) -> None:
        for name, (low, high) in {"moneyness": self.moneyness, "days": self.days}.items():
            if not 0 <= low <= high:
                raise InputError(f"{name} is [{low:g}, {high:g}]; write [least, most], from 0 up")

    def run(self, data: StudyData) -> Findings:
        models = self._models(data)
        priced, vols, needs = [], {}, {}
        for today in self._sessions(data):
            prices = {}
            for name, model in models.items():
                try:
                    prices[name] = model(today)
                except NotReadyError as lack:
                    needs[name] = f"the {name} model needs {lack}"
            priced.append(today.quotes.assign(**prices))
            vols[pd.Timestamp(today.market.time.date())] = self._vols(today)
        table = self._wanted(priced)
        scored = [name for name in models if name in table]
        unready = [needs[name] for name in models if name not in table]
        if not scored:
            raise InputError("; ".join(unready))
        for need in unready:
            data.warn(f"{need}. It was left out")
        return self._findings(table, scored, pd.DataFrame.from_dict(vols, orient="index"))

    def _models(self, data: StudyData) -> dict[str, Model]:
        models: dict[str, Model] = {
            "fixed_vol": pricing_models.FixedVol(self.window, self.fit_sessions),
            "moving_vol": pricing_models.MovingVol(self.window),
            "implied_vol": pricing_models.ImpliedVol(),
            "merton": pricing_models.Merton(self.fit_sessions, self.refit, data.warn),
            "bayesian": pricing_models.Reference(self.window, self.quote_sessions, self.bounded),
        }
        return {name: models[name] for name in self.models}

    def _sessions(self, data: StudyData) -> Iterator[Session]:
        """Each day's first snapshot that has a spot and quotes in range."""
        done, needed = None, max(self.fit_sessions, self.window) + 2
        for market in data.snapshots():
            day = market.time.date()
            if day == done or not market.spot > 0:
                continue
            near = [e for e in market.chain if self.days[0] <= e.days <= self.days[1] and e.years]
            parts = [self._quotes(market, expiry) for expiry in near]
            if any(len(part["strike"]) for part in parts):
                done, closes = day, market.history(needed, adjusted=True)
                quotes = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
                earlier = closes[closes.index < pd.Timestamp(day)].to_numpy()
                yield Session(market, earlier, pd.DataFrame(quotes))

    def _quotes(self, market: MarketView, expiry: Expiry) -> dict[str, Any]:
        if self.against == "last" and (expiry.bid < expiry.ask).any():
            raise InputError(
                "against is 'last', but the quotes have a bid and an ask; give a file whose only "
                "price column is 'price', or choose bid, mid or ask"
            )
        moneyness = expiry.strike / market.spot
        in_range = (moneyness >= self.moneyness[0]) & (moneyness <= self.moneyness[1])
        usable = in_range & (expiry.bid > 0) & (expiry.mid > 0)
        carried = market.spot_less_dividends(expiry.years) * math.exp(market.carry * expiry.years)
        price = {"bid": expiry.bid, "ask": expiry.ask}.get(self.against, expiry.mid)
        columns = {
            "date": np.datetime64(market.time.date(), "s"),
            "root": expiry.root,
            "expiry": expiry.date,
            "strike": expiry.strike,
            "is_call": expiry.is_call,
            "moneyness": moneyness,
            "days": expiry.days,
            "years": expiry.years,
            "forward": expiry.forward if self.forward == "parity" else carried,
            "market": price - _early_premium(expiry, market.rate),
        }
        return {name: np.full(len(expiry), column)[usable] for name, column in columns.items()}

    def _vols(self, today: Session) -> dict[str, float]:
        """The moving volatility, and that implied at the money about a month out."""
        try:
            historical = historical_vol(today.last_closes(self.window, self.window))
        except NotReadyError:
            historical = math.nan
        try:
            month = today.market.chain.nearest_expiry(days=30)
        except NoQuoteError:
            return {"historical": historical, "implied": math.nan}
        return {"historical": historical, "implied": float(month.vol_at(month.forward))}

    def _wanted(self, priced: list[pd.DataFrame]) -> pd.DataFrame:
        if priced:
            table = pd.concat(priced, ignore_index=True)
            table = table.rename(columns={"is_call": "right"})
            table["right"] = np.where(table["right"], "call", "put")
            table = table if self.right == "both" else table[table["right"] == self.right]
            if len(table):
                return table
        raise InputError(
            f"no quote with a bid and a spot has days in {list(self.days)}, moneyness in "
            f"{list(self.moneyness)} and right '{self.right}'; widen these, or add market.spot"
        )

    def _findings(self, table: pd.DataFrame, models: list[str], vols: pd.DataFrame) -> Findings:
        prices = table.dropna(subset=models)
        if prices.empty:
            raise InputError(f"no quote was priced by all of {', '.join(models)}; choose fewer")
        banded = prices.assign(
            moneyness=_bands(prices["moneyness"], _MONEYNESS), days=_bands(prices["days"], _DAYS)
        )
        overall = scores(prices, models)
        figures = {
            "observations": len(prices),
            "sessions": prices["date"].nunique(),
            "unscored": len(table) - len(prices),
            "best": models[int(overall["rmse"].argmin())],
            "vol_correlation": _correlation(vols),
            "models": overall.set_index("model").drop(columns="quotes").to_dict("index"),
        }
        tables = {
            "errors": overall,
            "by_moneyness": scores(banded, models, ["right", "moneyness"]),
            "by_expiry": scores(banded, models, ["days"]),
            "by_moneyness_and_expiry": scores(banded, models, ["right", "moneyness", "days"]),
            "volatility": vols.rename_axis("date").reset_index(),
        }
        text = (
            f"An error is the model's price less the {self.against}, in points. All models are "
            "scored on the same quotes; the unscored ones came before some model had the data it "
            "needs. The best model has the least RMSE."
        )
        tables |= {"prices": prices} if self.keep_prices else {}
        headline = ("best", "observations", "sessions")
        plots = _plots(banded, models, vols)
        return Findings(figures, tables, plots, text, _TITLES, _SHARES, headline)


def _bands(values: pd.Series, ends: dict[str, float]) -> pd.Series:
    return pd.cut(values, [-math.inf, *ends.values()], labels=list(ends))


def _correlation(vols: pd.DataFrame) -> float | None:
    """None if there are too few sessions, or if either volatility stands still."""
    both = vols.dropna()
    if len(both) < 3 or both.std().min() < 1e-6:
        return None
    return float(both["historical"].corr(both["implied"]))


def _plots(banded: pd.DataFrame, models: list[str], vols: pd.DataFrame) -> list[Plot]:
    def by(key: str, score: str) -> pd.DataFrame:
        return scores(banded, models, [key]).pivot(index=key, columns="model", values=score)[models]

    signed, rmse = "Model less market (points)", "RMSE (points)"
    moneyness = "Moneyness (strike over spot)"
    return [
        Plot(
            "Mean error by moneyness", by("moneyness", "mean_error"), moneyness, signed, (), models
        ),
        Plot(
            "RMSE by time to expiry",
            by("days", "rmse"),
            "Time to expiry (calendar days)",
            rmse,
            (),
            models,
        ),
        Plot("RMSE by session", by("date", "rmse"), "Date", rmse),
        Plot("Historical and implied volatility", vols * 100, "Date", "Annual volatility (%)"),
    ]


def _early_premium(expiry: Expiry, rate: float) -> np.ndarray:
    """What early exercise adds to each price, which the models, being European, leave out."""
    own = expiry.greeks
    european = black76(expiry.is_call, expiry.forward, expiry.strike, expiry.years, own.vol, rate)
    premium = own.price - european.price
    return np.where(premium > 1e-9 * expiry.forward, premium, 0)
