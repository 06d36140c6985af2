"""Put a scenario's strategies on the market of `planted-edge`, and value their fills at the truth.

Run it as `python -m optsim_plugins.planted_edge [SCENARIO] [--seeds N]`.
"""

import argparse
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

import optsim
from optsim.pricing import black_scholes

TRUE_VOL, PRICED_AT = 0.2, (0.14, 0.2, 0.3)
MARKET = {"use": "gbm", "spot": 3000, "vol": TRUE_VOL, "spread": 0.01, "days": 32}
MARKET |= {"past_sessions": 1300}
_MULTIPLIER = 100
_SETTLES = {"SPX": pd.Timedelta("09:30:00"), "SPXW": pd.Timedelta("16:00:00")}


def measure(
    scenario: Any = "planted-edge", seeds: int = 24, priced_at: Iterable[float] = PRICED_AT
) -> pd.DataFrame:
    """A row for each strategy, price of volatility and seed, with its `worth` and its `profit`."""
    return pd.DataFrame(
        row for vol in priced_at for seed in range(seeds) for row in _run(scenario, vol, seed)
    )


def table(runs: pd.DataFrame) -> pd.DataFrame:
    """The means over the seeds, with their standard errors."""
    return runs.groupby(["strategy", "priced_at"]).agg(
        traded=("traded", "sum"),
        worth=("worth", "mean"),
        worth_error=("worth", "sem"),
        least_worth=("worth", "min"),
        profit=("profit", "mean"),
        profit_error=("profit", "sem"),
    )


def worth(fills: pd.DataFrame, spots: Mapping[Any, float]) -> float:
    """The fills' true value less their price and fees, which is their expected profit.

    The underlying has no drift, so only its fees count.
    """
    total = -float(fills["fee"].sum())
    for fill in fills[fills["instrument"] != "underlying"].to_dict("records"):
        option, time = optsim.Contract.parse(fill["instrument"]), fill["time"]
        years = (pd.Timestamp(option.expiry) + _SETTLES[option.root] - time) / pd.Timedelta("365D")
        value = black_scholes(option.is_call, spots[time], option.strike, years, TRUE_VOL).price
        total += _MULTIPLIER * fill["quantity"] * (float(value) - fill["price"])
    return total


def _run(scenario: Any, vol: float, seed: int) -> Iterator[dict[str, Any]]:
    terms = {"seed": seed, "product": "spx", "market": MARKET | {"implied_vol": vol}}
    result = optsim.run(scenario, overrides=terms)
    spots = dict(zip(result.equity["time"], result.equity["spot"], strict=True))
    for name, figures in result.summary["strategies"].items():
        fills = result.fills[result.fills["strategy"] == name]
        yield {
            "strategy": name,
            "priced_at": vol,
            "seed": seed,
            "traded": len(fills) > 0,
            "worth": worth(fills, spots),
            "profit": figures["pnl"],
        }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m optsim_plugins.planted_edge")
    parser.add_argument("scenario", nargs="?", default="planted-edge")
    parser.add_argument("--seeds", type=int, default=24)
    given = parser.parse_args()
    if given.seeds < 1:
        parser.error(f"--seeds must be at least 1, not {given.seeds}")
    try:
        runs = measure(given.scenario, given.seeds)
    except optsim.InputError as error:
        parser.error(str(error))
    print(table(runs).to_string(float_format="{:,.0f}".format))


if __name__ == "__main__":
    main()
