"""The early-exercise premium on a trinomial lattice, which can take cash dividends.

The spot less the present value of the dividends before expiry is lognormal (the escrowed model).
`options` has a row for each term and a column for each option.
"""

import math

import numpy as np

from optsim.pricing.arrays import Floats

Dividends = tuple[tuple[float, float], ...]
"""Pairs of the years to an ex-date and the cash for one unit of the underlying."""

_STEPS = 96
_SPACING = math.sqrt(1.5 / _STEPS)  # between nodes, in deviations of the option's whole life
_REACH = math.ceil(4.5 / _SPACING)
_NODES = np.arange(-_REACH, _REACH + 1)[:, None]


def lattice_premium(options: Floats, dividends: Dividends) -> tuple[Floats, Floats]:
    """The premium at five spots centred on the present one, and the step in their logarithms.

    The premium is the difference between an American and a European option on the same lattice,
    in which most of the lattice's error cancels. It is given as zero where the option is exercised
    now. Values are kept in money of today.
    """
    sign, risky, strike, years, vol, rate, carry = options
    times, escrow = _schedule(years, rate, dividends)
    step = vol * np.sqrt(years) * _SPACING
    # The nodes drift with the median, and these chances keep the forward exact.
    chances = np.expm1(vol**2 / 2 * np.diff(times, axis=0)) / (2 * np.sinh(step / 2)) ** 2
    scale = np.exp((carry - rate - vol**2 / 2) * times)
    owed = sign * (strike * np.exp(-rate * times) - escrow)
    spots = sign * risky * np.exp(_NODES * step)

    values = np.repeat(_payoff(spots * scale[-1], owed[-1], step)[None], 2, axis=0)
    american, down, middle, up = values[0], values[:, :-2], values[:, 1:-1], values[:, 2:]
    for n in reversed(range(len(chances))):
        change = up + down
        change -= middle
        change -= middle
        change *= chances[n]
        middle += change
        np.maximum(american, spots * scale[n] - owed[n], out=american)
    premium = (american - values[1]) * (american > spots - owed[0])
    return premium[_REACH - 2 : _REACH + 3].T, step


def _payoff(spots: Floats, owed: Floats, step: Floats) -> Floats:
    """Averaged over each node's cell, so that the result moves smoothly with the strike."""
    gain, half = spots - owed, np.abs(owed) * step / 2
    return np.where(np.abs(gain) < half, (gain + half) ** 2 / (4 * half), np.maximum(gain, 0))


def _schedule(years: Floats, rate: Floats, dividends: Dividends) -> tuple[Floats, Floats]:
    """Even steps with one on each side of every ex-date, and the dividends still to come."""
    sides = [np.minimum(when * side, years) for when, _ in dividends for side in (1 - 1e-9, 1)]
    times = np.sort(np.vstack([np.linspace(0, 1, _STEPS + 1)[:, None] * years, *sides]), axis=0)
    escrow = np.zeros_like(times)
    for when, cash in dividends:
        escrow += ((times < when) & (when <= years)) * cash * np.exp(-rate * when)
    return times, escrow
