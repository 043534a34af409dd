"""A battery's log: mean power in regular intervals, and the charge at the start of each."""

from pathlib import Path

import numpy as np

from sunherd_core.calendar import Calendar
from sunherd_core.errors import InputError
from sunherd_core.timeline import HOUR, MINUTE
from sunherd_ingestion.battery.record import BatteryRecord
from sunherd_ingestion.files.delimited import read_table
from sunherd_ingestion.files.layout import lay_out
from sunherd_ingestion.files.stamps import DateOrder, read_stamps
from sunherd_ingestion.files.zones import instants_of

_CHARGES = ("soc_kwh", "soc_pct", "soc_fraction")


def read_battery_log(
    path: Path, capacity_kwh: float, timezone: str | None = None, order: DateOrder | None = None
) -> BatteryRecord:
    table = read_table(
        path,
        lambda names: {"start", "battery_kw"} <= names and not names.isdisjoint(_CHARGES),
        f"start, battery_kw and one of {', '.join(_CHARGES)}",
    ).body()
    rows, *others = table.rows_by("site").values()
    if others:
        raise table.fault(others[0][0], "starts a second site; give one battery's log at a time")
    name = next(name for name in _CHARGES if name in table.columns)
    full = (capacity_kwh, 100, 1)[_CHARGES.index(name)]
    charge = table.numbers(name)
    power_kw = table.numbers("battery_kw")
    if (wrong := np.flatnonzero((charge < 0) | (charge > 1.1 * full))).size:
        raise table.fault(int(wrong[0]), f"{name} is {charge[wrong[0]]:g}, but must be from 0 to {full:g}")
    if (wrong := np.flatnonzero(np.abs(power_kw) > 20 * capacity_kwh)).size:
        raise table.fault(int(wrong[0]), f"battery_kw is {power_kw[wrong[0]]:g}; is it in watts?")
    temperature_c = table.numbers("temperature_c") if "temperature_c" in table.columns else charge * np.nan
    values = np.column_stack([power_kw, charge * capacity_kwh / full, temperature_c])
    timeline, values = lay_out(
        table, rows, instants_of(table, read_stamps(table, "start", order), rows, timezone), values
    )
    if HOUR % timeline.step:
        raise InputError(f"has intervals of {timeline.step / MINUTE:g} minutes; they must divide an hour", path)
    at_end_kwh = np.append(values[1:, 1], np.nan)
    return BatteryRecord(timeline, values[:, 0], at_end_kwh, None, values[:, 2], Calendar(timezone or "UTC"))
