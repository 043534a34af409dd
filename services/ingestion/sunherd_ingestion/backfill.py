"""A site's past from a meter's file, so that its forecasts start with a history."""

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.settings import Settings
from sunherd_core.storage.fleet import lock_site
from sunherd_core.storage.series import FLAGS, HOURS, LOAD, PV
from sunherd_core.timeline import DAY, HOUR, Timeline, floor_to, to_iso


class Backfilled(BaseModel):
    stored_hours: int
    kept_hours: int = Field(description="That the site already had, and which stand")
    notes: list[str]


def backfill(connection: Connection, settings: Settings, site: int, history: History, now: int) -> Backfilled:
    whole, earliest = history.timeline, now - settings.history_days * DAY
    timeline = Timeline.covering(floor_to(max(whole.start, earliest), HOUR), min(whole.end, floor_to(now, HOUR)), HOUR)
    hourly = history.on(timeline)
    fresh = np.column_stack([hourly.load_kw, hourly.pv_kw])
    if np.isnan(fresh).all():
        span = f"runs from {to_iso(whole.start)} to {to_iso(whole.end)}"
        raise InputError(f"the file {span}, and has no whole hour in the last {settings.history_days} days")
    lock_site(connection, "intervals", site, settings.block_sites)
    with HOURS.editing(connection, [site], timeline) as [stored]:
        new = np.isnan(stored[:, [LOAD, PV]]) & ~np.isnan(fresh)
        stored[:, [LOAD, PV]] = np.where(new, fresh, stored[:, [LOAD, PV]])
        stored[new.any(axis=1) & np.isnan(stored[:, FLAGS]), FLAGS] = 0
    caveats = {
        f"Hours before {to_iso(timeline.start)} are older than history is kept.": whole.start < earliest - HOUR,
        "Hours that have not ended are left out.": whole.end > now,
        "The file is a grid meter's, so import and export stand for load and PV.": history.from_grid_meter,
    }
    stored_hours, given_hours = int(new.any(axis=1).sum()), int((~np.isnan(fresh)).any(axis=1).sum())
    notes = [caveat for caveat, holds in caveats.items() if holds]
    return Backfilled(stored_hours=stored_hours, kept_hours=given_hours - stored_hours, notes=notes)
