"""Replies of SolarEdge's monitoring API: `energy`, `power`, `energyDetails` and `powerDetails`."""

import re
from bisect import bisect
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sunherd_core.errors import InputError, describe_faults
from sunherd_core.textfile import parse_json
from sunherd_ingestion.files.delimited import NoHeaderError
from sunherd_ingestion.files.documents import Document
from sunherd_ingestion.files.stamps import read_stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.meters.columns import Rows
from sunherd_ingestion.meters.headings import Source
from sunherd_ingestion.meters.hints import UNITS
from sunherd_ingestion.meters.runs import CoarseError, Quantity, Reading, Run

_METERS: dict[str, Quantity] = {"production": "pv", "consumption": "load", "purchased": "import", "feedin": "export"}


class _Value(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    date: str
    value: float | None = None


class _Meter(BaseModel):
    type: str = "Production"
    values: list[_Value] = Field(default_factory=list)


class _Reply(_Meter):
    timeUnit: Literal["QUARTER_OF_AN_HOUR", "HOUR", "DAY", "WEEK", "MONTH", "YEAR"]
    unit: str
    meters: list[_Meter] = Field(default_factory=list)


def is_json(document: Document) -> bool:
    return bool(re.match(r"\s*(\{|\[\s*[\[{\]])", document.text))


def read(document: Document, reading: Reading) -> list[Run]:
    reply = _parse(document)
    if "HOUR" not in reply.timeUnit:
        raise CoarseError(document.path)
    breaks = [match.start() for match in re.finditer("\n", document.text)]
    lines = iter([bisect(breaks, match.start()) + 1 for match in re.finditer(r'"date"\s*:', document.text)])
    runs = []
    for meter in reply.meters or [reply]:
        cells = {"date": [each.date for each in meter.values], "value": [str(each.value) for each in meter.values]}
        table = Table(document.path, ",", [next(lines, 1) for _ in meter.values], cells)
        if meter.values and (quantity := _METERS.get(meter.type.lower())):
            values, stamps = table.numbers("value"), read_stamps(table, "date", reading.hints.date_order)
            rows = Rows(table, stamps, table.rows, reading.default_site, reading).without_skipped_hour(values)
            runs += rows.runs(Source(meter.type, quantity, reading.hints.unit or UNITS.get(reply.unit.lower())), values)
    return runs


def _parse(document: Document) -> _Reply:
    whole = parse_json(document.text, document.path)
    kinds = ("energy", "energyDetails", "power", "powerDetails")
    if not (isinstance(whole, dict) and (kind := next(filter(whole.get, kinds), None))):
        raise NoHeaderError(f"is JSON, but not SolarEdge's, which holds one of {', '.join(kinds)}", document.path)
    try:
        return _Reply.model_validate(whole[kind])
    except ValidationError as error:
        raise InputError(f"{kind}: {describe_faults(error.errors())}", document.path) from None
