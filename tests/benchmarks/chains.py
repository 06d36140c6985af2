"""Made-up SPX chains of 14,000 quotes a snapshot."""

import exchange_calendars
import numpy as np
import pandas as pd

from optsim.pricing import black_scholes

EXPIRIES, STRIKES = 35, 200


def snapshots(days):
    """One DataFrame a session, in the canonical layout."""
    calendar = exchange_calendars.get_calendar("XNYS", "2015-01-01", "2025-01-01")
    sessions = calendar.sessions[calendar.sessions >= "2016-01-04"]
    fridays = sessions[sessions.dayofweek == 4]
    spots = 2900 * np.exp(np.random.default_rng(1).normal(0, 0.006, days).cumsum())
    for day, spot in zip(sessions, spots.round(2), strict=False):
        strikes = 5 * (round(spot / 5) + np.arange(STRIKES) - STRIKES // 2)
        rows = [fridays[fridays > day][:EXPIRIES], strikes.astype(float), ["C", "P"]]
        chain = pd.MultiIndex.from_product(rows, names=["expiry", "strike", "right"]).to_frame(
            False
        )
        years = (chain["expiry"] - day).dt.days / 365
        vol = 0.15 - 0.3 * np.log(chain["strike"] / spot)
        price = black_scholes(chain["right"] == "C", spot, chain["strike"], years, vol, 0.02).price
        yield chain.assign(
            time=day + pd.Timedelta(hours=16 if calendar.closes[day].hour > 19 else 13),
            root="SPXW",
            bid=(np.floor(price * 0.995 * 20) / 20).round(2),
            ask=(np.ceil(price * 1.005 * 20 + 0.01) / 20).round(2),
            underlying=spot,
        )


def as_deltaneutral(chain):
    code = (chain["strike"] * 1000).astype(int).astype(str).str.zfill(8)
    expiry = chain["expiry"].astype("category")
    noise = np.random.default_rng(2).random((4, len(chain))).round(4)
    return pd.DataFrame(
        {
            "underlying": "SPX",
            "underlying_last": chain["underlying"],
            "exchange": "CBOE",
            "optionroot": "SPXW" + _spelt(expiry, "%y%m%d") + chain["right"] + code,
            "type": chain["right"].map({"C": "call", "P": "put"}),
            "expiration": _spelt(expiry, "%m/%d/%Y"),
            "quotedate": f"{chain['time'][0]:%m/%d/%Y}",
            "strike": chain["strike"],
            "last": chain["bid"],
            "net": 0.0,
            "bid": chain["bid"],
            "ask": chain["ask"],
            "volume": 0,
            "openinterest": (noise[0] * 1000).astype(int),
            "impliedvol": noise[1],
            "delta": noise[2],
            "gamma": (noise[3] / 100).round(4),
        }
    )


def _spelt(dates, spelling):
    return dates.cat.rename_categories(dates.cat.categories.strftime(spelling)).astype(str)
