"""Lot sizes that differ from one expiry to another, as the NSE's do."""

from collections import defaultdict
from datetime import date

from optsim.instruments.time import day_of


class LotSizes:
    """The size of each root and expiry, from each day on which the quotes give one."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[str, date], dict[int, float]] = defaultdict(dict)
        self._nearest: dict[int, float] = {}

    def __bool__(self) -> bool:
        return bool(self._sizes)

    def add(self, root: str, expiry: date, day: int, size: float) -> float:
        """Note a size, and return the one that stands for that day: the first given."""
        return self._sizes[root, expiry].setdefault(day, size)

    def of(self, root: str, expiry: date, day: int) -> float:
        """The latest known by `day`; for an expiry that has none yet, the nearest expiry's."""
        sizes = self._sizes.get((root, expiry), {})
        if day in sizes:
            return sizes[day]
        known = [since for since in sizes if since < day]
        return sizes[max(known)] if known else self.nearest(day)

    def nearest(self, day: int) -> float:
        """That of the next expiry among those listed by `day`, or else of the last one."""
        if day not in self._nearest:
            since = {series: min(sizes) for series, sizes in self._sizes.items()}
            known_by = max(day, min(since.values()))
            listed = sorted((s for s in since if since[s] <= known_by), key=lambda s: s[1])
            root, expiry = next((s for s in listed if day_of(s[1]) >= day), listed[-1])
            self._nearest[day] = self.of(root, expiry, known_by)
        return self._nearest[day]
