"""The scenario's `account` and `execution` keys."""

from typing import Annotated, Any, Literal

from pydantic import Field

from optsim.foundation.validation import Money, Settings, decimal


class AccountTerms(Settings):
    """The scenario's `account` keys."""

    cash: Annotated[Money, Field(ge=0, le=1e15)] = 1_000_000.0
    margin: Any = None
    """A margin model, or `none`; by default the product's usual one."""
    on_margin_call: Literal["liquidate", "notify"] = "liquidate"
    borrow_spread: Annotated[float, decimal(0, 0.49)] = 0.0
    """What negative cash pays above the market rate."""
    early_assignment: bool = True
    """Whether short American options can be assigned before they expire."""


class Execution(Settings):
    """The scenario's `execution` keys."""

    spread_paid: Annotated[float, decimal(0, 1)] = 1.0
    """1 trades at the bid or ask, and 0 at the mid."""
    delay: Annotated[int, Field(ge=0)] = 0
    """Snapshots from order to fill."""
    fee_per_contract: Annotated[Money, Field(ge=0)] = 0.0
    underlying_cost: Annotated[float, decimal(0, 0.2)] = 0.0
    """A share of the value traded."""
    extended_hours: bool = False
    """Whether quotes stamped after trading has ended can fill orders."""
