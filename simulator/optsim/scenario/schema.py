"""The scenario's top-level keys, and those of `product`."""

from dataclasses import replace
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from optsim.account.terms import AccountTerms, Execution
from optsim.errors import suggest
from optsim.instruments.calendar import Calendar
from optsim.instruments.product import PRODUCTS, Product
from optsim.validation import Settings, decimal

FORMAT = 1


class ProductChoice(Settings):
    """A product, with any of its terms changed."""

    use: str
    multiplier: Annotated[float, Field(gt=0)] | None = None
    underlying: Literal["spot", "future"] | None = None
    underlying_lot: Annotated[float, Field(ge=0)] | None = None
    margin_rate: Annotated[float, decimal(0, 1)] | None = None
    currency: str | None = None
    timezone: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"use": value} if isinstance(value, str) else value

    @field_validator("use")
    @classmethod
    def _known(cls, use: str) -> str:
        if use not in PRODUCTS:
            raise ValueError(f"there is no product {use!r}; {suggest(use, PRODUCTS)}")
        return use

    @model_validator(mode="after")
    def _zone(self) -> "ProductChoice":
        if self.timezone is not None and self.use != "generic":
            raise ValueError(f"{self.use} keeps its exchange's time zone; remove timezone")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{self.timezone!r} is not a time zone such as Asia/Tokyo") from None
        return self

    @model_validator(mode="after")
    def _deliverable(self) -> "ProductChoice":
        if self.underlying == "future" and PRODUCTS[self.use].american:
            raise ValueError(f"{self.use} delivers shares, not a future; remove underlying")
        return self

    def product(self) -> Product:
        changes = self.model_dump(exclude={"use", "timezone"}, exclude_none=True)
        if self.multiplier:
            changes["lot_size_from_data"] = False
        if self.timezone:
            changes["calendar"] = Calendar(self.timezone)
        return replace(PRODUCTS[self.use], **changes)


class Outline(Settings):
    """The pluggable parts are validated later, each by its own plug-in."""

    format: int = FORMAT
    seed: Annotated[int, Field(ge=0)] = 0
    product: ProductChoice = ProductChoice(use="generic")
    market: Any
    account: AccountTerms = AccountTerms()
    execution: Execution = Execution()
    strategies: list[Any] = []
    compare: Any = None
    stress: Any = None
    sweep: Any = None
    study: Any = None

    @model_validator(mode="before")
    @classmethod
    def _empty_sections(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in values.items() if v is not None or k not in cls.model_fields}

    @field_validator("format")
    @classmethod
    def _readable(cls, format: int) -> int:
        if format != FORMAT:
            raise ValueError(f"this optsim reads format {FORMAT}, not {format}; upgrade optsim")
        return format
