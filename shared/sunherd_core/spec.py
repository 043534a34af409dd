"""The base of everything that users describe in JSON, and the field types that recur."""

from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from sunherd_core.errors import InputError, describe_faults

FIRST_YEAR, LAST_YEAR = 1990, 2100


class Spec(BaseModel):
    """Immutable, finite, and strict about names: a misspelt limit must not pass as no limit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, fields: object) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(describe_faults(error.errors())) from None


def _in_supported_years(moment: datetime) -> datetime:
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}")
    return moment.astimezone(UTC)


def _storable(text: str) -> str:
    if "\x00" in text or any("\ud800" <= character <= "\udfff" for character in text):
        raise ValueError("the text holds a NUL or half a surrogate pair")
    return text


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}$"

Instant = Annotated[AwareDatetime, AfterValidator(_in_supported_years)]
Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Text = Annotated[str, Field(max_length=500), AfterValidator(_storable)]
Amount = Annotated[float, Field(ge=0, le=1e6), BeforeValidator(_not_boolean)]
Signed = Annotated[float, Field(ge=-1e6, le=1e6), BeforeValidator(_not_boolean)]
