"""What a user may say about a file that does not speak for itself."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sunherd_core.spec import Spec, Text

Unit = Literal["W", "kW", "Wh", "kWh", "MWh"]
UNITS: dict[str, Unit] = {"w": "W", "watt": "W", "watts": "W", "kw": "kW", "wh": "Wh", "kwh": "kWh", "mwh": "MWh"}


class Hints(Spec):
    time_column: Text | None = Field(None, description="The heading of the stamps, or DATE+TIME for two columns")
    site_column: Text | None = Field(None, description="The heading of the homes' names")
    load_column: Text | None = Field(None, description="A heading or a sensor, or A+B for a sum")
    pv_column: Text | None = Field(None, description="Likewise")
    import_column: Text | None = Field(None, description="Likewise")
    export_column: Text | None = Field(None, description="Likewise")
    unit: Annotated[Unit | None, BeforeValidator(lambda unit: UNITS.get(str(unit).lower(), unit))] = Field(
        None, description="Of every value, whatever the headings say"
    )
    values: Literal["interval", "counter"] | None = Field(
        None, description="Energy in each interval, or a running total"
    )
    stamps: Literal["start", "end"] | None = Field(None, description="Which edge of its interval a stamp names")
    date_order: Literal["day-first", "month-first"] | None = Field(None, description="For dates such as 01/02/2026")
    file_timezone: Text | None = Field(None, description="The clock of stamps with no offset, if it is not the home's")
