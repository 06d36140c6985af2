"""A million implied volatilities, against a loop over QuantLib's Black inverter."""

import numpy as np
import QuantLib
from timing import fastest

from optsim.pricing import black76, implied_vol

COUNT, FORWARD, RATE = 1_000_000, 100.0, 0.03


def measure(scratch, peers):
    rng = np.random.default_rng(1)
    years, vol = rng.uniform(0.02, 2, COUNT), rng.uniform(0.08, 0.8, COUNT)
    strike = FORWARD * np.exp(rng.uniform(-3, 3, COUNT) * vol * np.sqrt(years))
    is_call = rng.random(COUNT) < 0.5
    price = black76(is_call, FORWARD, strike, years, vol, RATE).price
    columns = (np.where(is_call, 1, -1), strike, price, np.exp(-RATE * years))
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    invert, no_guess = QuantLib.blackFormulaImpliedStdDev, QuantLib.nullDouble()

    ours, found = fastest(lambda: implied_vol(is_call, price, FORWARD, strike, years, RATE))
    theirs, deviations = fastest(
        lambda: [invert(w, k, FORWARD, p, d, 0.0, no_guess, 1e-10, 100) for w, k, p, d in rows]
    )
    gap = np.abs(found - np.array(deviations) / np.sqrt(years)).max()
    assert max(gap, np.abs(found - vol).max()) < 1e-9
    title = f"A million implied volatilities (largest difference {gap:.0e})"
    yield title, f"{ours:.2f} s", f"QuantLib {theirs:.2f} s", f"{theirs / ours:.1f}", "at least 5"
