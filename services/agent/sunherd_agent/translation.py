"""From a band, which is about stored energy, to the range of power that an inverter should keep to right now."""

from math import inf
from typing import NamedTuple

from sunherd_agent.driver import Setting
from sunherd_core.band import Band
from sunherd_core.equipment import Limits

HYSTERESIS = 0.02
"""Of the capacity. Charge is often reported in whole percent, and flickers between two."""
CURTAIL_SLACK_KW = 0.2


class Situation(NamedTuple):
    soc_kwh: float
    load_kw: float
    pv_kw: float
    other_pv_kw: float
    battery_kw: float
    last: Setting
    """What was last asked for."""

    @property
    def curtailing(self) -> bool:
        output_kw = self.pv_kw - self.other_pv_kw + self.battery_kw
        return output_kw >= self.last.output_limit_kw - CURTAIL_SLACK_KW


def _bound(value: float | None) -> float:
    return inf if value is None else value


def setting_for(band: Band, limits: Limits, now: Situation) -> Setting:
    """The rule of `physics.follow_band` for an instant. `limits` win over anything that the band says."""
    lowest, highest = _by_charge(band, limits, now)
    net_kw, export_kw = now.load_kw - now.pv_kw, min(_bound(band.export_limit_kw), limits.export_limit_kw)

    # The connection outranks the band: shave import, and store the sun that cannot leave.
    shaving_kw = net_kw - min(_bound(band.import_limit_kw), limits.import_limit_kw)
    highest = max(highest, shaving_kw)
    lowest = min(lowest, -inf if now.curtailing else net_kw + export_kw)

    if not limits.allow_grid_charging:
        highest = max(highest, 0.0)
    if not limits.allow_battery_export:
        lowest = min(lowest, 0.0)
    empty_kwh = limits.min_soc_kwh + HYSTERESIS * limits.capacity_kwh * (now.last.highest_kw <= 0)
    most_in, most_out = _bound(band.max_charge_kw), _bound(band.max_discharge_kw)
    if limits.min_soc_kwh and now.soc_kwh <= empty_kwh:
        most_out = 0.0
    highest = max(min(highest, most_out), -min(most_in, limits.max_charge_kw))
    lowest = min(max(lowest, -most_in), most_out, limits.max_discharge_kw)
    setting = Setting(lowest, highest)
    return setting._replace(output_limit_kw=_output_limit(band, export_kw, setting, now))


def _by_charge(band: Band, limits: Limits, now: Situation) -> tuple[float, float]:
    """A state is left only once the charge is clear of the edge that began it."""
    slack_kwh, last, soc_kwh = HYSTERESIS * limits.capacity_kwh, now.last, now.soc_kwh
    charge_to = min(band.charge_to_kwh or 0, limits.capacity_kwh)
    discharge_to = max(_bound(band.discharge_to_kwh), limits.min_soc_kwh)
    floor_kwh, ceiling_kwh = max(band.reserve_kwh or 0, charge_to), min(_bound(band.store_to_kwh), discharge_to)
    lowest, highest = -inf, inf
    if floor_kwh and soc_kwh <= floor_kwh + slack_kwh * (last.highest_kw <= 0):
        highest = 0.0
    if soc_kwh >= ceiling_kwh - slack_kwh * (last.lowest_kw >= 0):
        lowest = 0.0
    if soc_kwh < charge_to - slack_kwh * (last.highest_kw >= 0):
        return -inf, -inf
    if soc_kwh > discharge_to + slack_kwh * (last.lowest_kw <= 0):
        return inf, inf
    return lowest, highest


def _output_limit(band: Band, export_kw: float, setting: Setting, now: Situation) -> float:
    """Set only while it binds, as it must then track the load, and each change is a write."""
    battery_kw = setting.clamp(now.battery_kw)
    limit_kw = min(now.load_kw + export_kw, _bound(band.pv_limit_kw) + battery_kw) - now.other_pv_kw
    own_pv_kw = now.pv_kw - now.other_pv_kw
    binds = own_pv_kw > CURTAIL_SLACK_KW and own_pv_kw + battery_kw > limit_kw + CURTAIL_SLACK_KW
    return max(limit_kw, 0.0) if binds or now.curtailing else inf


def as_fixed_power(setting: Setting, now: Situation) -> Setting:
    """For an inverter that cannot hold a range: automatic while that would stay within it, and else its edge."""
    net_kw = now.load_kw - now.pv_kw
    margin_kw = CURTAIL_SLACK_KW / 2 * (1 if now.last.lowest_kw == now.last.highest_kw else -1)
    nearest_kw = min((setting.lowest_kw, setting.highest_kw), key=lambda edge: abs(edge - setting.clamp(net_kw)))
    inside = setting.lowest_kw + margin_kw <= net_kw <= setting.highest_kw - margin_kw
    return (
        Setting(output_limit_kw=setting.output_limit_kw)
        if inside
        else Setting(nearest_kw, nearest_kw, setting.output_limit_kw)
    )
