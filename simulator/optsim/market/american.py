"""The forward that American quotes imply."""

import math

import numpy as np

from optsim.market.moment import Moment
from optsim.pricing import implied_vol, parity_forward
from optsim.pricing.arrays import Floats
from optsim.pricing.early_exercise import AmericanValuation

_PAIRS, _ROUNDS, _SETTLED = 5, 8, 1e-5


def american_forward(
    strike: Floats, call: Floats, put: Floats, years: float, moment: Moment
) -> float:
    """Put-call parity holds only once each price has lost its premium for early exercise.

    The premiums depend on the forward and the volatilities, so all three are found by turns, on
    the strikes where the call and the put are closest. With no complete pair the answer is NaN.
    """
    near = np.argsort(np.abs(call - put), kind="stable")[:_PAIRS]
    strike, quoted = strike[near], np.array([call[near], put[near]])
    sign, prices = np.array([[1.0], [-1.0]]), quoted
    forward = parity_forward(strike, quoted[0], quoted[1], years, moment.rate)
    for _ in range(_ROUNDS):
        if math.isnan(forward):
            break
        priced = moment if moment.spot > 0 else moment._replace(spot=moment.spot_of(forward, years))
        vols = implied_vol(sign > 0, prices, forward, strike, years, moment.rate)
        out_of_the_money = np.where(strike > forward, *vols)
        options = priced.valuation(sign, strike, years, out_of_the_money, forward)
        assert isinstance(options, AmericanValuation)
        prices = quoted - (options.price - options.european.price)
        last, forward = forward, parity_forward(strike, prices[0], prices[1], years, moment.rate)
        if abs(forward / last - 1) < _SETTLED:
            break
    return forward
