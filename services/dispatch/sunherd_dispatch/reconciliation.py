"""Holds each device's telemetry against its schedule. One that strays is sent it again, and then flagged."""

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.metrics import RESENDS
from sunherd_core.runtime import Block, contained
from sunherd_core.site import Site
from sunherd_core.storage.alerts import set_alerts
from sunherd_core.storage.batteries import sites_as_learned
from sunherd_core.storage.database import Record, replace_all, write_rows
from sunherd_core.storage.series import BATTERY, INTERVALS, LOAD, PV, SOC
from sunherd_core.storage.tables import conduct
from sunherd_core.timeline import FINEST_STEP, MINUTE, Timeline, floor_to
from sunherd_dispatch.following import Observed, Verdict, judge
from sunherd_dispatch.schedules import current_schedules, parse_orders

GRACE_SECONDS = MINUTE
"""For a device to act on a schedule or a command's edge."""
REMEMBERED_CHECKS = 100
_LOOK_BACK = 3


def reconcile(connection: Connection, block: Block) -> set[int]:
    """Returns the sites whose schedule should be sent again."""
    bounds = block.first, block.last
    current = current_schedules(connection, *bounds)
    answered = {site: row for site, row in current.items() if row.answered_at is not None}
    refusals = {site: None if row.refusal is None else row.refusal or "No reason" for site, row in answered.items()}
    set_alerts(connection, "refused", refusals, block.now)

    taken = [site for site, row in current.items() if row.delivered_at is not None and row.refusal is None]
    if not taken:
        return set()
    recent = Timeline(floor_to(block.now, FINEST_STEP) - _LOOK_BACK * FINEST_STEP, FINEST_STEP, _LOOK_BACK)
    measured = dict(zip(taken, INTERVALS.read(connection, taken, recent)[..., [LOAD, PV, BATTERY, SOC]], strict=True))
    records = {row.site: row for row in connection.execute(select(conduct).where(conduct.c.site.between(*bounds)))}
    rows, flags, resend = [], {}, set()
    for number, site in sites_as_learned(connection, *bounds):
        if number not in measured:
            continue
        _, checked_until, misses, checks, passes = records.get(number) or (number, 0, 0, 0.0, 0.0)
        with contained("dispatch", site.id):
            if not (newest := _newest(site, current[number], recent, measured[number], checked_until)):
                continue
            end, seen, verdict = newest
            if verdict.telling or not verdict.followed:
                fading = 1 - 1 / REMEMBERED_CHECKS
                misses = 0 if verdict.followed else misses + 1
                rows.append((number, end, misses, checks * fading + 1, passes * fading + verdict.followed))
                if misses == 1:
                    resend.add(number)
                else:
                    flags[number] = _complaint(seen, verdict) if misses else None
    write_rows(connection, conduct, conduct.c.keys(), rows, replace_all(conduct))
    set_alerts(connection, "not_following", flags, block.now)
    RESENDS.inc(len(resend))
    return resend


def _newest(
    site: Site, schedule: Record, recent: Timeline, measured: Floats, checked_until: int
) -> tuple[int, Observed, Verdict] | None:
    """The last whole interval that is not yet checked, and that the device spent under this schedule."""
    whole = np.flatnonzero(~np.isnan(measured.sum(axis=1)))
    start = recent.start + int(whole[-1]) * FINEST_STEP if whole.size else 0
    if start < max(checked_until, schedule.delivered_at + GRACE_SECONDS):
        return None
    since, end = start - GRACE_SECONDS, start + FINEST_STEP
    orders = [order for order in parse_orders(schedule.commands) if order.start < end and order.end > since]
    commanded_seconds = sum(min(order.end, end) - max(order.start, since) for order in orders)
    bands = [order.band for order in orders] + [{}] * (commanded_seconds < end - since)
    seen = Observed(*measured[whole[-1]].tolist())
    return end, seen, judge(site.limits, bands, seen)


def _complaint(seen: Observed, verdict: Verdict) -> str:
    def doing(power_kw: float) -> str:
        return "idle" if abs(power_kw) < 0.05 else f"{'dis' * (power_kw > 0)}charging at {abs(power_kw):.1f} kW"

    return f"The battery was {doing(seen.battery_kw)}, and should have been {doing(verdict.commanded_kw)}"
