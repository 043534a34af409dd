"""What each home of a running event was last seen doing, beside what it was told to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats, Mask
from sunherd_core.storage.database import Record, among
from sunherd_core.storage.tables import latest, readings
from sunherd_core.timeline import MINUTE
from sunherd_vpp.directives import Directive, in_force
from sunherd_vpp.members import Member

SILENT_SECONDS = 90
"""How overdue a reading may be."""
FAILING_KW, FAILING_SHARE = 0.3, 0.35
_LAG_SECONDS = 30
_OLDEST_SECONDS = 15 * MINUTE
_MOST_KW = 100


class _Sighting(NamedTuple):
    load_kw: float = np.nan
    pv_kw: float = np.nan
    battery_kw: float = np.nan
    soc_kwh: float = np.nan
    standing_kw: float = np.nan
    standing_until: float = 0
    bias_kw: float = 0
    settled: float = 0


@dataclass(frozen=True)
class Sightings:
    """By home. NaN in `battery_kw` is silence, and in `standing_kw` no command."""

    load_kw: Floats
    pv_kw: Floats
    battery_kw: Floats
    soc_kwh: Floats
    standing_kw: Floats
    standing_until: Floats
    bias_kw: Floats
    """How far the battery was outside all that it was told during its last reading."""
    settled: Floats
    """1 if it had no command during that reading."""

    @property
    def silent(self) -> Mask:
        return np.isnan(self.battery_kw)

    @property
    def astray(self) -> Mask:
        return np.abs(self.bias_kw) > np.maximum(FAILING_KW, FAILING_SHARE * np.abs(np.nan_to_num(self.standing_kw)))


def sight(connection: Connection, members: Sequence[Member], now: int) -> Sightings:
    """From the raw readings, as intervals are made only every five minutes."""
    numbers = [member.number for member in members]
    newest = select(readings).join(latest, (latest.c.site == readings.c.site) & (latest.c.at == readings.c.at))
    newest = newest.where(among(connection, latest.c.site, numbers), readings.c.at > now - _OLDEST_SECONDS)
    last = {row.site: row for row in connection.execute(newest)}
    told = in_force(connection, numbers, now - _OLDEST_SECONDS, now)
    rows = [_sighting(member, last.get(member.number), told.get(member.number, ()), now) for member in members]
    return Sightings(*np.array(rows, dtype=float).reshape(-1, len(_Sighting._fields)).T.copy())


def _sighting(member: Member, reading: Record | None, told: Sequence[Directive], now: int) -> _Sighting:
    standing = [each for each in told if each.end > now]
    seen = _Sighting(standing_kw=standing[-1].power_kw, standing_until=standing[-1].end) if standing else _Sighting()
    flows = (reading.load_kw, reading.pv_kw, reading.battery_kw) if reading else (None,)
    if reading is None or None in flows or max(map(abs, flows)) > _MOST_KW:
        return seen
    seen = seen._replace(load_kw=max(reading.load_kw, 0), pv_kw=max(reading.pv_kw, 0))
    if now - reading.at > max(reading.seconds, MINUTE) + SILENT_SECONDS:
        return seen
    capacity_kwh = member.site.battery.capacity_kwh
    soc_kwh = reading.soc_kwh if reading.soc_pct is None else reading.soc_pct / 100 * member.stated_capacity_kwh
    believable = soc_kwh is not None and (soc_kwh > 0 or member.soc_kwh < 0.2 * capacity_kwh)
    since = reading.at - reading.seconds - _LAG_SECONDS
    during = [each for each in told if each.start < reading.at and each.end > since]
    powers, bias_kw = [each.power_kw for each in during], 0.0
    if sum(min(each.end, reading.at) - max(each.start, since) for each in during) >= reading.at - since:
        bias_kw = reading.battery_kw - min(max(reading.battery_kw, min(powers)), max(powers))
    soc_kwh = min(soc_kwh, capacity_kwh) if believable else member.soc_kwh
    return seen._replace(battery_kw=reading.battery_kw, soc_kwh=soc_kwh, bias_kw=bias_kw, settled=not during)
