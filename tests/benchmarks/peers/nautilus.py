"""A hedged straddle in NautilusTrader, on a Parquet file of quotes. Prints its speed."""

import json
import math
import sys
import time

import pandas as pd
from nautilus_trader import __version__, model

IS_RUST = __version__.startswith("2")
if IS_RUST:
    from nautilus_trader.backtest import BacktestEngine, BacktestEngineConfig
    from nautilus_trader.common import LoggerConfig, LogLevel
    from nautilus_trader.execution import FixedFeeModel
    from nautilus_trader.model import Equity, OptionContract
    from nautilus_trader.trading import Strategy

    enums, QUIET = model, {"logging": LoggerConfig(stdout_level=LogLevel.OFF, bypass_logging=True)}
    FEES = {"fee_model": FixedFeeModel(model.Money.from_str("0 USD"))}
else:
    from nautilus_trader.backtest.engine import BacktestEngine, BacktestEngineConfig
    from nautilus_trader.config import LoggingConfig
    from nautilus_trader.model import enums
    from nautilus_trader.model.instruments import Equity, OptionContract
    from nautilus_trader.trading.strategy import Strategy

    QUIET, FEES = {"logging": LoggingConfig(bypass_logging=True)}, {}

InstrumentId, Symbol, Price, Quantity = (
    model.InstrumentId,
    model.Symbol,
    model.Price,
    model.Quantity,
)
USD = model.Currency.from_str("USD")
VENUE = model.Venue("CBOE")
INDEX = InstrumentId(Symbol("SPX"), VENUE)
TERMS = {
    "currency": USD,
    "price_precision": 2,
    "price_increment": Price(0.01, 2),
    "lot_size": Quantity(1, 0),
    "ts_event": 0,
    "ts_init": 0,
}


class HedgedStraddle(Strategy):
    """Sells one straddle, and hedges it on each price of the index.

    It subscribes to its own legs alone, which favours the peer: the venue processes every quote,
    but few reach Python. Subscribing to a whole chain takes many minutes.
    """

    def choose(self, legs):
        self.unsold, self.leg, self.held = {o.id for o in legs}, legs[0], 0

    def on_start(self):
        for instrument_id in [INDEX, *self.unsold]:
            (self.subscribe_quotes if IS_RUST else self.subscribe_quote_ticks)(instrument_id)

    def on_quote_tick(self, tick):
        if tick.instrument_id in self.unsold:
            self.unsold.remove(tick.instrument_id)
            self.trade(tick.instrument_id, -1)
        elif tick.instrument_id == INDEX and not self.unsold:
            deviation = 0.15 * math.sqrt((self.leg.expiration_ns - tick.ts_event) / 365 / 86_400e9)
            d1 = math.log(float(tick.bid_price) / float(self.leg.strike_price)) / deviation
            target = round(100 * math.erf((d1 + deviation / 2) / math.sqrt(2)))
            if target != self.held:
                self.trade(INDEX, target - self.held)
                self.held = target

    on_quote = on_quote_tick

    def trade(self, instrument_id, quantity):
        side = enums.OrderSide.BUY if quantity > 0 else enums.OrderSide.SELL
        self.submit_order(
            self.order_factory.market(instrument_id, side, Quantity(abs(quantity), 0))
        )


def option(expiry, strike, right):
    symbol = Symbol(f"SPXW{expiry:%y%m%d}{right}{strike:.0f}")
    return OptionContract(
        instrument_id=InstrumentId(symbol, VENUE),
        raw_symbol=symbol,
        asset_class=enums.AssetClass.INDEX,
        multiplier=Quantity(100, 0),
        underlying="SPX",
        option_kind=enums.OptionKind.CALL if right == "C" else enums.OptionKind.PUT,
        strike_price=Price(strike, 2),
        activation_ns=0,
        expiration_ns=(expiry + pd.Timedelta(hours=16)).value,
        **TERMS,
    )


def tick(instrument_id, bid, ask, when):
    size = Quantity(1000, 0)
    return model.QuoteTick(instrument_id, Price(bid, 2), Price(ask, 2), size, size, when, when)


def main(path):
    quotes = pd.read_parquet(path)
    keys = list(zip(quotes["expiry"], quotes["strike"], quotes["right"], strict=True))
    options = {key: option(*key) for key in set(keys)}
    # The index follows each whole chain. Among single quotes it comes once, which favours the peer.
    ends_snapshot = (quotes["time"].diff(-1) != pd.Timedelta(0)) & quotes["time"].duplicated()
    ends_snapshot, ticks = [*ends_snapshot[:-1], True], []
    for number, (key, row) in enumerate(zip(keys, quotes.itertuples(), strict=True)):
        ticks.append(tick(options[key].id, row.bid, row.ask, row.time.value))
        if ends_snapshot[number]:
            ticks.append(tick(INDEX, row.underlying, row.underlying, row.time.value))
    start, spot = quotes["time"][0], quotes["underlying"][0]
    expiry, strike, _ = min(
        options, key=lambda k: (abs((k[0] - start).days - 32), abs(k[1] - spot))
    )

    engine = BacktestEngine(BacktestEngineConfig(run_analysis=False, **QUIET))
    engine.add_venue(
        VENUE,
        enums.OmsType.NETTING,
        enums.AccountType.MARGIN,
        [model.Money(1e7, USD)],
        base_currency=USD,
        **FEES,
    )
    for instrument in [Equity(INDEX, INDEX.symbol, **TERMS), *options.values()]:
        engine.add_instrument(instrument)
    engine.add_data(ticks)
    strategy = HedgedStraddle()
    strategy.choose([options[expiry, strike, right] for right in "CP"])
    engine.add_strategy(strategy)

    # Start-up and the first snapshot, which builds each contract's book, are left out of the time.
    engine.run(end=ticks[0].ts_event, streaming=True)
    before, began = engine.iteration, time.perf_counter()
    engine.run(start=ticks[0].ts_event + 1, streaming=True)
    seconds = time.perf_counter() - began
    fills = sum(float(order.filled_qty) > 0 for order in engine.cache.orders())
    speed = {"quotes": engine.iteration - before, "seconds": seconds}
    print(json.dumps(speed | {"fills": int(fills), "version": __version__}))


if __name__ == "__main__":
    main(sys.argv[1])
