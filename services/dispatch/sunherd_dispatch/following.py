"""Whether five minutes of a battery's behaviour agree with what it was told."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import energy_drawn, follow_band
from sunherd_core.timeline import FINEST_STEP, HOUR

SLACK_KW = 0.25
SLACK_SHARE = 0.05
"""Of the capacity. Near a band's edge, and near full or empty, a battery may be on either side of it."""
EFFORT = 0.25
"""A battery that goes this share of the way from automatic to its command is following it, if slowly."""
_HOURS = FINEST_STEP / HOUR


class Observed(NamedTuple):
    load_kw: float
    pv_kw: float
    battery_kw: float
    soc_kwh: float
    """At the end."""


class Verdict(NamedTuple):
    followed: bool
    commanded_kw: float
    telling: bool
    """False where automatic would have looked the same, so that following proves nothing."""


def judge(limits: Limits, bands: Sequence[dict[str, float]], seen: Observed) -> Verdict:
    """`bands` are all that were in force, with an empty one for automatic."""
    before_kwh = seen.soc_kwh + energy_drawn(limits, seen.battery_kw, _HOURS)
    slack_kwh = SLACK_SHARE * limits.capacity_kwh
    lowest_kwh, highest_kwh = min(before_kwh, seen.soc_kwh) - slack_kwh, max(before_kwh, seen.soc_kwh) + slack_kwh

    def powers(bounds: dict[str, float]) -> list[float]:
        band = automatic_bands(1)
        for name, value in bounds.items():
            band[name] = value
        return [
            follow_band(limits, band[0], max(soc_kwh, 0.0), seen.load_kw, seen.pv_kw, inf, _HOURS)[0]
            for soc_kwh in (lowest_kwh, highest_kwh)
        ]

    automatic, commanded = powers({}), [power for bounds in bands for power in powers(bounds)]
    apart_kw = max(min(commanded) - max(automatic), min(automatic) - max(commanded), 0.0)
    if not apart_kw:  # In its own mode an inverter may rest when it sees fit, but not trade with the grid.
        commanded += [0.0, *automatic]
    nearest_kw = min(max(seen.battery_kw, min(commanded)), max(commanded))
    tolerance_kw = max(SLACK_KW, (1 - EFFORT) * apart_kw) if apart_kw else 2 * SLACK_KW
    return Verdict(abs(seen.battery_kw - nearest_kw) <= tolerance_kw, nearest_kw, apart_kw > SLACK_KW)
