"""The rolling window of past quotes to which the market model is fitted."""

from collections import deque

import pandas as pd


class NotReadyError(Exception):
    """The message says how much history is needed."""


class QuoteWindow:
    """The rows from `observe` of the last so many sessions."""

    def __init__(self, sessions: int) -> None:
        self._sessions = sessions
        self._days: deque[pd.DataFrame] = deque(maxlen=sessions)

    def roll(self, today: pd.DataFrame | None) -> pd.DataFrame:
        """Take in today's rows, if there are any, and give the window as it was before them."""
        before = list(self._days)
        if today is not None:
            self._days.append(today)
        if len(before) < self._sessions:
            raise NotReadyError(
                f"{self._sessions} earlier sessions of quotes, and has {len(before)}; start "
                "earlier, or lower quote_sessions"
            )
        past = pd.concat(before)
        if past["theoretical"].nunique() < 3:
            raise NotReadyError("at least 3 different past quotes of calls near the money")
        return past
