"""The scenario's top-level keys."""

from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from optsim.account.terms import AccountTerms, Execution
from optsim.foundation.validation import Settings
from optsim.scenario.product import ProductChoice

FORMAT = 1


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
