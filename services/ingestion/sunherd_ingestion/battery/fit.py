"""All that one record shows of a battery, and which of it a planner should believe."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

from sunherd_core.equipment import Battery
from sunherd_core.timeline import DAY
from sunherd_ingestion.battery.efficiency import Efficiency, fit_efficiency
from sunherd_ingestion.battery.ratings import Fade, Reached, Week, fade_of, limits_reached
from sunherd_ingestion.battery.record import BatteryRecord
from sunherd_ingestion.battery.tracking import Tracking, fit_tracking

WEEK = 7 * DAY
FEWEST_CYCLES = 5
LEAST_R_SQUARED = 0.9
MOST_ERROR = 0.02
ROUND_TRIPS = (0.6, 1.0)
SHARES_OF_STATED = (0.5, 1.25)
"""Outside these, the settings or the meter are wrong, and the battery's data should not paper over that."""


class BatteryFit(BaseModel):
    efficiency: Efficiency | None
    doubt: str | None = Field(description="Why the efficiency is not credible, or null if it is")
    reached: Reached
    capacity_fade: Fade | None
    power_fade: Fade | None
    tracking: Tracking | None


def weeks_of(record: BatteryRecord, capacity_kwh: float) -> list[Week]:
    """Whole weeks, counted back from the record's end."""
    weeks = []
    for end in range(record.timeline.end, record.timeline.start + WEEK - 1, -WEEK):
        part = record.between(end - WEEK, end)
        fit, reached = fit_efficiency(part.periods, capacity_kwh), limits_reached(part)
        sound = fit and fit.r_squared >= LEAST_R_SQUARED and fit.cycles >= 1
        # A charge in percent shows fade as a steeper slope, and one in kWh as a lower top.
        usable_kwh = fit.capacity_kwh * reached.full_kwh / capacity_kwh if fit and sound and reached.full_kwh else None
        weeks.append(Week(end, usable_kwh, reached.discharge_kw))
    return weeks[::-1]


def fit_battery(record: BatteryRecord, capacity_kwh: float, weeks: Sequence[Week]) -> BatteryFit:
    efficiency = fit_efficiency(record.periods, capacity_kwh)
    return BatteryFit(
        efficiency=efficiency,
        doubt=_doubt(efficiency, capacity_kwh),
        reached=limits_reached(record),
        capacity_fade=fade_of([(week.at, week.capacity_kwh) for week in weeks]),
        power_fade=fade_of([(week.at, week.power_kw) for week in weeks]),
        tracking=fit_tracking(record.periods, capacity_kwh),
    )


def _doubt(fit: Efficiency | None, capacity_kwh: float) -> str | None:
    if fit is None:
        return "the charge has not been seen to rise and fall with the power, which is positive when discharging"
    if fit.cycles < FEWEST_CYCLES:
        return f"the battery has made {fit.cycles:.1f} cycles, and {FEWEST_CYCLES} are needed"
    if fit.r_squared < LEAST_R_SQUARED or fit.standard_error > MOST_ERROR:
        return f"the charge follows the power too loosely: R squared is {fit.r_squared:.2f}"
    if not ROUND_TRIPS[0] <= fit.round_trip <= ROUND_TRIPS[1] + MOST_ERROR:
        return f"a round trip of {fit.round_trip:.0%} points to a fault in the metering"
    if not SHARES_OF_STATED[0] <= fit.capacity_kwh / capacity_kwh <= SHARES_OF_STATED[1]:
        return f"the capacity seems to be {fit.capacity_kwh:.1f} kWh, too far from the stated {capacity_kwh:g}"
    return None


def credible_values(fit: BatteryFit, stated: Battery, health: float = 1, in_percent: bool = False) -> dict[str, float]:
    """Fields to replace in `stated`. Until a fit is credible, the reported `health` stands in for it."""
    learned = {}
    if fit.efficiency and not fit.doubt:
        charge, discharge = fit.efficiency.balanced
        learned = {"charge_efficiency": charge, "discharge_efficiency": min(discharge, 1 / charge)}
        for name, reached in (
            ("capacity_kwh", fit.reached.full_kwh),
            ("max_charge_kw", fit.reached.charge_kw),
            ("max_discharge_kw", fit.reached.discharge_kw),
        ):
            if reached and SHARES_OF_STATED[0] * getattr(stated, name) <= reached < 0.97 * getattr(stated, name):
                learned[name] = reached
    elif health < 1 and in_percent:
        learned["charge_efficiency"] = stated.charge_efficiency / health
        learned["discharge_efficiency"] = stated.discharge_efficiency * health
    elif health < 1:
        learned["capacity_kwh"] = stated.capacity_kwh * health
    # Rounded down, so that no round trip comes to more than 1.
    return {name: int(value * 1000 + 1e-3) / 1000 for name, value in learned.items()}
