"""What happens to an account between two ticks."""

import math
from collections.abc import Callable

from optsim.account.broker import Broker
from optsim.account.settlement import Settled, assign, assignable, settle
from optsim.account.splits import after_split, split_orders, split_positions
from optsim.market.chain import Chain
from optsim.market.history import History
from optsim.risk.attribution import Attribution


def carry_forward(
    broker: Broker,
    chain: Chain,
    history: History,
    attribution: Attribution,
    warn: Callable[[str], None],
) -> list[Settled]:
    """Accrue, take the new prices, split, assign, pay dividends and settle.

    A split goes first, so that all the rest is in the shares of the new tick. If the data has a
    gap, an expiry in it still comes before a later dividend.
    """
    account, cost = broker.account, broker.terms.underlying_cost
    before, now = account.moment, chain._moment
    ratio = now.actions.ratio(before.day, now.day)
    assigned = assignable(account, now.day) if account.terms.early_assignment else set()
    prices = {held: account.price(held) for _, held in account.positions if ratio != 1}
    attribution.before_tick()
    account.advance(chain)
    if ratio != 1:
        split_positions(broker, ratio, prices, warn)
        split_orders(broker, ratio)
        attribution.after_split(ratio)
    dividends = now.actions.paid(before.day, now.day)
    with broker.taking_positions("an exercise or assignment"):
        settled = assign(account, {after_split(c, ratio) for c in assigned}, before.spot / ratio)
        for day, cash in dividends.items():
            settled += settle(account, history, cost, before=day)
            account.pay_dividend(cash)
        settled += settle(account, history, cost, before=math.inf)
    account.pay_variation()
    attribution.after_settlement(settled, sum(dividends.values()))
    return settled
