"""optsim: an event-driven options trading simulator.

The names in `__all__`, `optsim.pricing` and `optsim.testing` are the public API, which later
releases keep working. They load on first use, so `optsim --help` imports no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optsim.account.margin import Holding, MarginBook, MarginModel, Requirement
    from optsim.account.orders import Order
    from optsim.api import compare, convert, run, stress, study, sweep
    from optsim.data.reader import Reader
    from optsim.data.sources import Files, Series
    from optsim.engine.context import Context
    from optsim.engine.events import (
        AlertEvent,
        ExpiryEvent,
        OrderEvent,
        QuoteEvent,
        SplitEvent,
        SpotEvent,
        TimerEvent,
    )
    from optsim.engine.strategy import Strategy
    from optsim.engine.study import Findings, Study, StudyData
    from optsim.engine.view import MarketView
    from optsim.errors import InputError, NoQuoteError, PluginError
    from optsim.hookspecs import hookimpl
    from optsim.instruments.contract import Contract
    from optsim.market.base import Market, ModelledMarket
    from optsim.market.chain import Chain
    from optsim.market.expiry import Expiry
    from optsim.market.feed import Feed
    from optsim.market.setup import MarketSetup
    from optsim.market.simulated import SimulatedMarket
    from optsim.plot import Plot
    from optsim.report.compare import CompareResult
    from optsim.report.loading import load
    from optsim.report.result import Result
    from optsim.report.run import RunResult
    from optsim.report.stress import StressResult
    from optsim.report.study import StudyResult
    from optsim.report.sweep import SweepResult
    from optsim.risk.alerts import AlertRule, AlertState
    from optsim.risk.hedging import HedgeOption, HedgeRule, HedgeState
    from optsim.validation import Day, Money, Rate, Settings, Vol, When

_HOMES = {
    "account.margin": ["Holding", "MarginBook", "MarginModel", "Requirement"],
    "account.orders": ["Order"],
    "api": ["compare", "convert", "run", "stress", "study", "sweep"],
    "data.reader": ["Reader"],
    "data.sources": ["Files", "Series"],
    "engine.context": ["Context"],
    "engine.events": [
        "AlertEvent",
        "ExpiryEvent",
        "OrderEvent",
        "QuoteEvent",
        "SplitEvent",
        "SpotEvent",
        "TimerEvent",
    ],
    "engine.strategy": ["Strategy"],
    "engine.study": ["Findings", "Study", "StudyData"],
    "engine.view": ["MarketView"],
    "plot": ["Plot"],
    "report.study": ["StudyResult"],
    "report.stress": ["StressResult"],
    "report.sweep": ["SweepResult"],
    "report.loading": ["load"],
    "report.result": ["Result"],
    "errors": ["InputError", "NoQuoteError", "PluginError"],
    "hookspecs": ["hookimpl"],
    "instruments.contract": ["Contract"],
    "market.base": ["Market", "ModelledMarket"],
    "market.simulated": ["SimulatedMarket"],
    "report.compare": ["CompareResult"],
    "market.chain": ["Chain"],
    "market.expiry": ["Expiry"],
    "market.feed": ["Feed"],
    "market.setup": ["MarketSetup"],
    "report.run": ["RunResult"],
    "risk.alerts": ["AlertRule", "AlertState"],
    "risk.hedging": ["HedgeOption", "HedgeRule", "HedgeState"],
    "validation": ["Day", "Money", "Rate", "Settings", "Vol", "When"],
}

__all__ = [
    "AlertEvent",
    "AlertRule",
    "AlertState",
    "Chain",
    "CompareResult",
    "Context",
    "Contract",
    "Day",
    "Expiry",
    "ExpiryEvent",
    "Feed",
    "Files",
    "Findings",
    "HedgeOption",
    "HedgeRule",
    "HedgeState",
    "Holding",
    "InputError",
    "MarginBook",
    "MarginModel",
    "Market",
    "MarketSetup",
    "MarketView",
    "ModelledMarket",
    "Money",
    "NoQuoteError",
    "Order",
    "OrderEvent",
    "Plot",
    "PluginError",
    "QuoteEvent",
    "Rate",
    "Reader",
    "Requirement",
    "Result",
    "RunResult",
    "Series",
    "Settings",
    "SimulatedMarket",
    "SplitEvent",
    "SpotEvent",
    "Strategy",
    "StressResult",
    "Study",
    "StudyData",
    "StudyResult",
    "SweepResult",
    "TimerEvent",
    "Vol",
    "When",
    "compare",
    "convert",
    "hookimpl",
    "load",
    "run",
    "stress",
    "study",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in ("pricing", "testing"):
        return import_module(f"optsim.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"optsim.{home}"), name)
    raise AttributeError(f"module 'optsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "pricing", "testing"]
