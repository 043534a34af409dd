"""The limits that a battery has been seen to reach, and how they fade."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from sunherd_core.arrays import Floats, Mask
from sunherd_core.timeline import DAY
from sunherd_ingestion.battery.record import BatteryRecord

YEAR = 365.25 * DAY
DAYS_AT_LIMIT = 3
"""A highest value is a limit only if the battery stopped at it on this many days."""
FEWEST_WEEKS = 6
_NEAR = 0.02
_UNMET_KW = 0.2


class Reached(BaseModel):
    """Null where the battery was never pressed that far."""

    full_kwh: float | None
    charge_kw: float | None
    discharge_kw: float | None


class Week(NamedTuple):
    at: int
    capacity_kwh: float | None
    power_kw: float | None


class Fade(BaseModel):
    pct_per_year: float = Field(description="Of the first value. Positive is a loss")
    standard_error: float
    weeks: int


def limits_reached(record: BatteryRecord) -> Reached:
    """Without the home's load, a value that recurs is taken for a limit. With it, more must have been on offer."""
    days, power_kw = record.timeline.starts // DAY, record.battery_kw
    unmet_kw = None if record.net_kw is None else record.net_kw - power_kw

    def limit(values: Floats, sign: int) -> float | None:
        if not (values > 0).any():
            return None
        # Not the very highest, which may be a stray reading.
        highest = float(np.nanmax(np.where(days == days[np.nanargmax(values)], 0, values)))
        there: Mask = np.abs(values - highest) <= _NEAR * highest
        if unmet_kw is not None:
            there &= sign * unmet_kw > _UNMET_KW
        return highest if highest > 0 and len(np.unique(days[there])) >= DAYS_AT_LIMIT else None

    resting_kwh = np.where(np.abs(power_kw) < _UNMET_KW, record.soc_kwh, np.nan)
    full_kwh = limit(resting_kwh, -1)
    if full_kwh and (record.soc_kwh > (1 + _NEAR) * full_kwh).sum() > DAYS_AT_LIMIT:
        full_kwh = None  # It rested there because it was told to.
    return Reached(full_kwh=full_kwh, charge_kw=limit(-power_kw, -1), discharge_kw=limit(power_kw, 1))


def fade_of(points: Sequence[tuple[int, float | None]]) -> Fade | None:
    """A straight line through each week's value."""
    known = np.array([point for point in points if point[1] is not None], dtype=float)
    if len(known) < FEWEST_WEEKS:
        return None
    (slope, first), covariance = np.polyfit((known[:, 0] - known[0, 0]) / YEAR, known[:, 1], 1, cov=True)
    error = np.sqrt(max(covariance[0, 0], 0))
    return Fade(pct_per_year=-100 * slope / first, standard_error=100 * error / first, weeks=len(known))
