"""The battery's limits, as the strictest of what the installer, the inverter and the server each say."""

from math import inf
from typing import NamedTuple

from sunherd_agent.driver import Abilities
from sunherd_core.equipment import Limits


class LocalLimits(NamedTuple):
    """Set in the home, where no server can loosen them."""

    min_soc_pct: float = 0.0
    max_charge_kw: float = inf
    max_discharge_kw: float = inf
    allow_grid_charging: bool = True
    allow_battery_export: bool = True


def strictest(site: Limits, local: LocalLimits, device: Abilities) -> Limits:
    return site._replace(
        min_soc_kwh=max(site.min_soc_kwh, max(local.min_soc_pct, device.min_soc_pct) / 100 * site.capacity_kwh),
        max_charge_kw=min(site.max_charge_kw, local.max_charge_kw, device.max_charge_kw),
        max_discharge_kw=min(site.max_discharge_kw, local.max_discharge_kw, device.max_discharge_kw),
        allow_grid_charging=site.allow_grid_charging and local.allow_grid_charging,
        allow_battery_export=site.allow_battery_export and local.allow_battery_export,
    )
