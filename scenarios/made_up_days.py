import numpy as np
import pandas as pd

from optsim import Feed, Market, MarketSetup, Vol
from optsim.pricing import black76

QUARTERS = 26  # of an hour, in a session
STEP = 1 / 252 / QUARTERS  # in years of trading time
TICK = 0.05


class MadeUpDays(Market):
    """A random walk from 5,000, with quotes on each day's own expiry every quarter hour."""

    sessions: int = 20
    vol: Vol = 0.12
    implied_vol: Vol = 0.13

    def open(self, setup: MarketSetup) -> Feed:
        holidays = ["2024-05-27", "2024-06-19", "2024-07-04"]
        days = pd.bdate_range("2024-05-01", periods=self.sessions, freq="C", holidays=holidays)
        quarters = np.tile(np.arange(1, QUARTERS + 1), self.sessions)
        moves = setup.rng.normal(-(self.vol**2) * STEP / 2, self.vol * STEP**0.5, len(quarters))
        ticks = pd.DataFrame({"expiry": days.repeat(QUARTERS), "left": QUARTERS - quarters})
        ticks["time"] = ticks["expiry"] + pd.to_timedelta(570 + 15 * quarters, "min")
        ticks["underlying"] = (5000 * np.exp(moves.cumsum())).round(2)
        ticks["middle"] = 5 * (ticks.groupby("expiry")["underlying"].transform("first") // 5)
        board = pd.MultiIndex.from_product([range(-150, 155, 5), [*"CP"]], names=["away", "right"])
        q = ticks.merge(board.to_frame(index=False), how="cross")
        q["strike"] = q["middle"] + q["away"]
        terms = q["right"] == "C", q["underlying"], q["strike"], q["left"] * STEP
        price = black76(*(x.to_numpy() for x in terms), self.implied_vol).price
        q["bid"] = TICK * np.floor(0.99 * price / TICK)
        q["ask"] = TICK * np.floor(1.01 * price / TICK + 1)
        feed = setup.recorded([q.drop(columns=["left", "middle", "away"]).assign(root="SPXW")])
        feed.model = f"Black's formula at {self.implied_vol:.1%}, on a simulated path"
        return feed
