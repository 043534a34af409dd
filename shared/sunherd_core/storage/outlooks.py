"""Stored forecasts and plans, which pass from one service to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, func, select

from sunherd_core.arrays import Floats, Records
from sunherd_core.band import BAND_FIELDS, automatic_bands, from_table
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS, Quantiles
from sunherd_core.site import PlannerName
from sunherd_core.storage.database import Record, replace_all, write_rows
from sunherd_core.storage.tables import forecasts, plans
from sunherd_core.timeline import Timeline, resample

Basis = Literal["weather", "partly_weather", "history", "recent_days"]
AutomaticReason = Literal[
    "fleet_stopped",
    "on_trial",
    "losing_money",
    "stale_data",
    "doubtful_data",
    "no_forecast",
    "no_prices",
    "no_plan",
    "nothing_to_gain",
]
IMPORT_PRICE, EXPORT_PRICE, ESTIMATED, BATTERY_KW, GRID_KW, START_KWH, END_KWH = range(7)
"""Columns of a plan's `expected`: prices, and the flows if the median forecast comes true."""
_PLAN_COLUMNS = len(BAND_FIELDS) + END_KWH + 1


class Forecast(NamedTuple):
    site: int
    issued: int
    basis: Basis
    weather_hours: int
    """A bit for each lead, set if weather informed it."""
    model: int | None
    quantiles: Quantiles

    @classmethod
    def from_row(cls, row: Record) -> "Forecast":
        site, issued, basis, weather_hours, model, packed = row  # Many times quicker than by name.
        numbers = np.frombuffer(packed, "<f2").reshape(2, HORIZON_HOURS, len(LEVELS)).astype(np.float32)
        return cls(site, issued, basis, weather_hours, model, Quantiles(numbers[0], numbers[1]))


def store_forecasts(connection: Connection, made: Sequence[Forecast]) -> None:
    """Half precision is good to 0.05%, and a day of forecasts is kept for every site."""
    most = np.finfo(np.float16).max
    rows = [(*each[:-1], np.minimum(each.quantiles, most).astype("<f2").tobytes()) for each in made]
    write_rows(connection, forecasts, forecasts.c.keys(), rows, replace_all(forecasts))


def forecasts_issued(connection: Connection, first: int, last: int, issued: int) -> dict[int, Forecast]:
    query = select(forecasts).where(forecasts.c.site.between(first, last), forecasts.c.issued == issued)
    return {row.site: Forecast.from_row(row) for row in connection.execute(query).all()}


def newest_forecast(connection: Connection, site: int) -> Forecast | None:
    issued = connection.scalar(select(func.max(forecasts.c.issued)).where(forecasts.c.site == site))
    return None if issued is None else forecasts_issued(connection, site, site, issued).get(site)


@dataclass(frozen=True)
class Plan:
    """With an `automatic_reason`, its bands are not sent. If there are any, they run on the guard's trial battery."""

    site: int
    cycle: int
    made_at: int
    timeline: Timeline
    inputs: str
    """A fingerprint of the site's settings and prices, by which a change in them is noticed."""
    planner: PlannerName | None
    automatic_reason: AutomaticReason | None
    numbers: Floats

    @classmethod
    def from_row(cls, row: Record) -> "Plan":
        site, cycle, made_at, start, step, inputs, planner, reason, packed = row
        steps = len(packed) // 8 // _PLAN_COLUMNS
        numbers = np.frombuffer(packed, "<f8", steps * _PLAN_COLUMNS).reshape(steps, _PLAN_COLUMNS)
        return cls(site, cycle, made_at, Timeline(start, step, steps), inputs, planner, reason, numbers)

    @property
    def bands(self) -> Records:
        return from_table(self.numbers[:, : len(BAND_FIELDS)].copy())

    @property
    def expected(self) -> Floats:
        return self.numbers[:, len(BAND_FIELDS) :]

    def bands_on(self, timeline: Timeline) -> Records:
        """For a timeline no coarser than the plan's. Outside the plan, automatic."""
        bands, table = automatic_bands(timeline.count), resample(self.numbers, self.timeline, timeline)
        planned = ~np.isnan(table[:, 0])
        bands[planned] = from_table(np.ascontiguousarray(table[planned, : len(BAND_FIELDS)]))
        return bands


NO_STEPS = np.empty((0, _PLAN_COLUMNS))


def store_plans(connection: Connection, made: Sequence[Plan]) -> None:
    """A late cycle's plan never replaces a newer cycle's."""
    rows = [
        (
            *(plan.site, plan.cycle, plan.made_at, plan.timeline.start, plan.timeline.step),
            *(plan.inputs, plan.planner, plan.automatic_reason, plan.numbers.astype("<f8").tobytes()),
        )
        for plan in made
    ]
    write_rows(connection, plans, plans.c.keys(), rows, replace_all(plans, where="excluded.cycle >= plans.cycle"))


def plans_between(connection: Connection, first: int, last: int) -> dict[int, Plan]:
    rows = connection.execute(select(plans).where(plans.c.site.between(first, last))).all()
    return {row.site: Plan.from_row(row) for row in rows}


def has_sound_data(hold: AutomaticReason | None) -> bool:
    """A home that only the guard's evidence holds in automatic is still planned, and may take part in events."""
    return hold in (None, "on_trial", "losing_money")
