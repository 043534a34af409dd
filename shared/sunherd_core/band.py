"""Bands: self-consumption inside limits of stored energy. Automatic is the band with no limits."""

from collections.abc import Sequence
from math import inf
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from sunherd_core.arrays import Records
from sunherd_core.spec import Amount, Instant, Spec

Priority = Literal["safety", "operator", "event", "plan"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
"""Highest first."""


class Band(Spec):
    """An absent field sets no bound."""

    charge_to_kwh: Amount | None = Field(None, description="Below this, charge from the grid")
    reserve_kwh: Amount | None = Field(None, description="Serve the home only while above this")
    store_to_kwh: Amount | None = Field(None, description="Above this, export surplus solar rather than store it")
    discharge_to_kwh: Amount | None = Field(None, description="Above this, export from the battery")
    max_charge_kw: Amount | None = None
    max_discharge_kw: Amount | None = None
    import_limit_kw: Amount | None = Field(None, description="Hold the site's import to this, even below the reserve")
    export_limit_kw: Amount | None = Field(None, description="Hold the site's export to this, by curtailing")
    pv_limit_kw: Amount | None = Field(None, description="Curtail solar output to this")

    @classmethod
    def from_record(cls, record: Any) -> "Band":
        return cls.model_validate(bounds_of([round(value, 3) for value in record.item()]))

    def to_record(self) -> Any:
        bands = automatic_bands(1)
        for name, value in self.model_dump(exclude_none=True).items():
            bands[name] = value
        return bands[0]


class Command(Spec):
    """A band from `start` until `end`. Outside every command, a home is in automatic."""

    start: Instant
    end: Instant
    priority: Priority = "plan"
    band: Band


BAND_FIELDS = tuple(Band.model_fields)
BAND_RECORD = np.dtype([(name, np.float64) for name in BAND_FIELDS])
UNBOUNDED = tuple(0.0 if name in ("charge_to_kwh", "reserve_kwh") else inf for name in BAND_FIELDS)
_AUTOMATIC = np.array(UNBOUNDED)


def bounds_of(values: Sequence[float]) -> dict[str, float]:
    """Those of a band's values that set a bound."""
    return {name: x for name, x, unbounded in zip(BAND_FIELDS, values, UNBOUNDED, strict=True) if x != unbounded}


def automatic_bands(count: int) -> Records:
    table = np.empty((count, len(BAND_FIELDS)))
    table[:] = _AUTOMATIC
    return from_table(table)


def as_table(bands: Records) -> Records:
    """The same memory as a plain matrix, which NumPy copies and compares far faster than records."""
    return bands.view(np.float64).reshape(len(bands), len(BAND_FIELDS))


def from_table(table: Records) -> Records:
    return table.view(BAND_RECORD)[:, 0]


def is_automatic(bands: Records) -> Records:
    return (as_table(bands) == _AUTOMATIC).all(axis=1)
