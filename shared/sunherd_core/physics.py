"""The one battery simulator, behind the planners, the backtest, the shadow ledger and simulated devices.

Battery power is positive when discharging, and grid power when importing.
"""

from typing import Any, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Records, compiled
from sunherd_core.equipment import Limits


class Flows(NamedTuple):
    """Mean power in each interval, and stored energy at its end."""

    battery_kw: Floats
    grid_kw: Floats
    curtailed_kw: Floats
    soc_kwh: Floats


@compiled
def power_to_reach(limits: Limits, soc_kwh: float, level_kwh: float, hours: float) -> float:
    drawn_kwh = soc_kwh - level_kwh
    # Neither rate depends on the charge, so no division waits for the step before.
    return drawn_kwh * (
        limits.discharge_efficiency / hours if drawn_kwh > 0 else 1 / (limits.charge_efficiency * hours)
    )


@compiled
def energy_drawn(limits: Limits, battery_kw: float, hours: float) -> float:
    return battery_kw * hours * (1 / limits.discharge_efficiency if battery_kw > 0 else limits.charge_efficiency)


@compiled
def power_range(limits: Limits, load_kw: float, pv_kw: float) -> tuple[float, float]:
    """The hardest charge (negative) and discharge that the ratings and the site's permissions allow."""
    shortfall_kw = min(load_kw, limits.inverter_limit_kw) - pv_kw
    lowest = max(-limits.max_charge_kw, -limits.inverter_limit_kw - pv_kw)
    if not limits.allow_grid_charging:
        lowest = max(lowest, min(shortfall_kw, 0.0))
    highest = min(limits.max_discharge_kw, limits.inverter_limit_kw)
    if not limits.allow_battery_export:
        highest = min(highest, max(shortfall_kw, 0.0))
    return lowest, highest


@compiled
def follow_band(
    limits: Limits, band: Any, soc_kwh: float, load_kw: float, pv_kw: float, export_limit_kw: float, hours: float
) -> tuple[float, float, float]:
    """One interval under a band: battery power, curtailed power, and the stored energy after it."""
    solar_kw = min(pv_kw, band["pv_limit_kw"])
    export_kw = min(export_limit_kw, limits.export_limit_kw, band["export_limit_kw"])
    headroom_kw = min(limits.inverter_limit_kw, load_kw + export_kw) - solar_kw

    power = min(load_kw, limits.inverter_limit_kw) - solar_kw
    if power > 0:
        floor_kwh = max(band["reserve_kwh"], band["charge_to_kwh"])
        power = min(power, max(power_to_reach(limits, soc_kwh, floor_kwh, hours), 0.0))
    else:
        ceiling_kwh = min(band["store_to_kwh"], band["discharge_to_kwh"])
        power = max(power, min(power_to_reach(limits, soc_kwh, ceiling_kwh, hours), 0.0))
    if soc_kwh > band["discharge_to_kwh"]:
        power = max(power, power_to_reach(limits, soc_kwh, band["discharge_to_kwh"], hours))
    if soc_kwh < band["charge_to_kwh"]:
        power = min(power, power_to_reach(limits, soc_kwh, band["charge_to_kwh"], hours))

    # The connection outranks the band: shave import, and store the sun that cannot leave.
    power = max(power, load_kw - solar_kw - min(limits.import_limit_kw, band["import_limit_kw"]))
    power = min(power, headroom_kw)

    lowest, highest = power_range(limits, load_kw, solar_kw)
    room_kw = min(power_to_reach(limits, soc_kwh, limits.capacity_kwh, hours), 0.0)
    stock_kw = max(power_to_reach(limits, soc_kwh, limits.min_soc_kwh, hours), 0.0)
    power = min(max(power, lowest, room_kw, -band["max_charge_kw"]), highest, stock_kw, band["max_discharge_kw"])

    curtailed_kw = pv_kw - solar_kw + max(power - headroom_kw, 0.0)
    return power, curtailed_kw, max(soc_kwh - energy_drawn(limits, power, hours), 0.0)


@compiled
def _simulate(
    limits: Limits,
    bands: Records,
    soc_kwh: float,
    load_kw: Floats,
    pv_kw: Floats,
    export_limit_kw: Floats,
    hours: float,
) -> Floats:
    flows = np.empty((4, len(load_kw)))
    for step in range(len(load_kw)):
        net_kw = load_kw[step] - pv_kw[step]
        power = curtailed_kw = 0.0
        if not np.isnan(net_kw):
            power, curtailed_kw, soc_kwh = follow_band(
                limits, bands[step], soc_kwh, load_kw[step], pv_kw[step], export_limit_kw[step], hours
            )
        flows[0, step] = power
        flows[1, step] = net_kw + curtailed_kw - power
        flows[2, step] = curtailed_kw
        flows[3, step] = soc_kwh
    return flows


def simulate(
    limits: Limits,
    bands: Records,
    soc_kwh: float,
    load_kw: Floats,
    pv_kw: Floats,
    export_limit_kw: Floats,
    hours: float,
) -> Flows:
    """Follow one band in each interval. In a gap (NaN) the battery rests and the grid's flow is unknown."""
    load, pv, export_limit = (np.ascontiguousarray(x, dtype=np.float64) for x in (load_kw, pv_kw, export_limit_kw))
    flows = _simulate(limits, bands, float(soc_kwh), load, pv, export_limit, hours)
    return Flows(flows[0], flows[1], flows[2], flows[3])
