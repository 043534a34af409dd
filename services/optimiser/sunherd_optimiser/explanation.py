"""Says in a sentence why a plan charges or holds."""

import numpy as np

from sunherd_core.band import Band
from sunherd_core.calendar import Calendar
from sunherd_core.storage.outlooks import (
    BATTERY_KW,
    ESTIMATED,
    EXPORT_PRICE,
    GRID_KW,
    IMPORT_PRICE,
    START_KWH,
    AutomaticReason,
    Plan,
)

WHY_AUTOMATIC: dict[AutomaticReason, str] = {
    "fleet_stopped": "an operator has returned the whole fleet to automatic",
    "on_trial": "its history shows little to gain so far; plans run on a simulated battery until they prove a saving",
    "losing_money": "the plans have not been beating automatic; they run on a simulated battery until they do",
    "stale_data": "the battery's state of charge has not been reported lately",
    "doubtful_data": "too much of the recent load, solar or battery power is missing or implausible",
    "no_forecast": "there is too little history to forecast from",
    "no_prices": "the tariff follows a market for which there are no recent prices",
    "no_plan": "no plan could be made for this hour",
    "nothing_to_gain": "prices are flat, so nothing beats self-consumption",
}
_SOME = 0.05


def explain(plan: Plan, calendar: Calendar, now: int) -> str:
    if plan.automatic_reason:
        return f"In automatic, because {WHY_AUTOMATIC[plan.automatic_reason]}."
    first = plan.timeline.index(max(now, plan.made_at))
    for step in range(first, plan.timeline.count):
        if action := _action(plan, calendar, step):
            if step == first:
                return action[0].upper() + action[1:] + "."
            return f"Self-consumption for now; from {_time(plan, calendar, step)}, {action}."
    return "Self-consumption, because no difference in price over the next day is expected to pay for the losses."


def _time(plan: Plan, calendar: Calendar, step: int) -> str:
    return f"{calendar.local_datetime(int(plan.timeline.starts[step])):%H:%M}"


def _price(plan: Plan, step: int, column: int) -> str:
    return f"{'an estimated ' if plan.expected[step, ESTIMATED] else ''}{plan.expected[step, column]:.3f}"


def _action(plan: Plan, calendar: Calendar, step: int) -> str | None:
    """What the band is expected to do that automatic would not."""
    band, expected = Band.from_record(plan.bands[step]), plan.expected[step]
    buy, sell = _price(plan, step, IMPORT_PRICE), _price(plan, step, EXPORT_PRICE)
    importing, exporting = expected[GRID_KW] > _SOME, expected[GRID_KW] < -_SOME
    if band.charge_to_kwh and expected[BATTERY_KW] < -_SOME and importing:
        return (
            f"charging from the grid to {band.charge_to_kwh:.1f} kWh at {buy}, because {_purpose(plan, calendar, step)}"
        )
    if band.discharge_to_kwh is not None and expected[BATTERY_KW] > _SOME and exporting:
        return (
            f"exporting down to {band.discharge_to_kwh:.1f} kWh, because {sell} is more than that energy is worth later"
        )
    if band.import_limit_kw is not None and expected[GRID_KW] > band.import_limit_kw - _SOME:
        return f"holding import to {band.import_limit_kw:.1f} kW, because more would raise the demand charge"
    if band.reserve_kwh and importing and expected[START_KWH] > _SOME:
        held_kwh = min(band.reserve_kwh, expected[START_KWH])
        return f"holding {held_kwh:.1f} kWh and buying at {buy}, because {_purpose(plan, calendar, step)}"
    if band.export_limit_kw == 0 and expected[EXPORT_PRICE] < 0:
        return f"exporting nothing, because the export price is {sell}"
    if band.store_to_kwh is not None and exporting:
        return f"storing only {band.store_to_kwh:.1f} kWh of solar, because the rest is worth more exported at {sell}"
    return None


def _purpose(plan: Plan, calendar: Calendar, step: int) -> str:
    later = plan.expected[step:]
    if later[0, IMPORT_PRICE] < 0:
        return "the home is paid to take it"
    for column, verb in ((IMPORT_PRICE, "power costs"), (EXPORT_PRICE, "export pays")):
        if later[:, column].max() > later[0, IMPORT_PRICE]:
            dearest = step + int(np.argmax(later[:, column]))
            return f"{verb} {_price(plan, dearest, column)} from {_time(plan, calendar, dearest)}"
    if np.isfinite(plan.bands["import_limit_kw"][step:]).any():
        return "it will lower the demand charge"
    return "the energy is needed for the reserve, or is worth more later"
