"""From an LP's flows to bands, which reproduce them if the forecast is right and bend cheaply if it is not."""

import numpy as np

from sunherd_core.arrays import Floats, Records, compiled
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows, energy_drawn, power_range
from sunherd_optimiser.problem import Problem

_SOME = 1e-4


def bands_for(problem: Problem, flows: Flows) -> Records:
    bands = automatic_bands(problem.steps)
    load_kw, pv_kw = problem.load_kw[:, 0].astype(float), problem.pv_kw[:, 0].astype(float)
    _set_edges(bands, problem.limits, *flows, load_kw, pv_kw, problem.import_price, problem.export_price, problem.hours)
    for charge in problem.peak_charges:
        peak_kw = flows.grid_kw[charge.window].max(initial=charge.peak_so_far_kw)
        bands["import_limit_kw"][charge.window] = np.minimum(bands["import_limit_kw"][charge.window], peak_kw)
    return bands


@compiled
def _set_edges(
    bands: Records,
    limits: Limits,
    battery_kw: Floats,
    grid_kw: Floats,
    curtailed_kw: Floats,
    soc_kwh: Floats,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    hours: float,
) -> None:
    for t, band in enumerate(bands):
        stored, (lowest, highest) = max(soc_kwh[t], 0.0), power_range(limits, load_kw[t], pv_kw[t])
        charging, discharging = battery_kw[t] < -_SOME, battery_kw[t] > _SOME
        importing, exporting = grid_kw[t] > max(load_kw[t] - limits.inverter_limit_kw, 0) + _SOME, grid_kw[t] < -_SOME
        could_store_more = battery_kw[t] > lowest + _SOME and stored < limits.capacity_kwh - _SOME

        reserve = stored
        if import_price[t] >= 0 and (not importing or battery_kw[t] > highest - _SOME):
            needed = drawn = 0.0
            for later in range(t + 1, len(bands)):
                price = export_price[later] if grid_kw[later] < -_SOME else import_price[later]
                if battery_kw[later] < 0 or price > import_price[t]:
                    drawn += energy_drawn(limits, battery_kw[later], hours)
                    needed = max(needed, drawn)
            reserve = min(stored, limits.min_soc_kwh + needed)
        if reserve > limits.min_soc_kwh + _SOME:
            band["reserve_kwh"] = reserve

        if charging and importing:
            band["charge_to_kwh"] = stored
        if discharging and exporting:
            band["discharge_to_kwh"] = stored
        elif exporting and could_store_more:
            band["store_to_kwh"] = stored
        if export_price[t] < 0 and not exporting:
            band["export_limit_kw"] = 0.0
        if curtailed_kw[t] > _SOME and (
            importing or discharging or could_store_more or (export_price[t] < 0 and exporting)
        ):
            band["pv_limit_kw"] = max(pv_kw[t] - curtailed_kw[t], 0.0)
