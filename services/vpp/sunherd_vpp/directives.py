"""Events as bands. Dispatch puts them in each home's schedule, above its plan."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import isnan
from typing import Literal, NamedTuple

from sqlalchemy import Connection, delete, select

from sunherd_core.arrays import Floats
from sunherd_core.site import spread_of
from sunherd_core.storage.database import among, write_rows
from sunherd_core.storage.tables import directives
from sunherd_core.timeline import MINUTE
from sunherd_vpp.members import Member
from sunherd_vpp.pledges import RECOVERY_SECONDS, Pledges
from sunherd_vpp.request import UP, Window

Phase = Literal["recover", "prepare", "deliver"]
_RISING: tuple[Phase, ...] = ("recover", "prepare", "deliver")
_OWN = directives.c.priority == "event"
_KEPT_SECONDS = 20 * MINUTE
_ALIKE_KW = 0.05


class Directive(NamedTuple):
    site: int
    start: int
    end: int
    phase: Phase
    band: dict[str, float]

    @property
    def power_kw(self) -> float:
        """Of one that delivers."""
        return self.band["max_discharge_kw"] - self.band["max_charge_kw"]


def fixed_power(member: Member, window: Window, power_kw: float) -> Directive:
    """A rate rather than a level: the group's errors are corrected each minute, and the inverter is written less."""
    rates = {"max_charge_kw": round(max(-power_kw, 0), 2) + 0.0, "max_discharge_kw": round(max(power_kw, 0), 2) + 0.0}
    floor_kwh = round(member.reserve_kwh, 3)
    up = {"reserve_kwh": floor_kwh, "discharge_to_kwh": floor_kwh}
    down = {"charge_to_kwh": member.site.battery.capacity_kwh}
    return Directive(member.number, *window, "deliver", (up if power_kw >= 0 else down) | rates)


def delivering(member: Member, window: Window, power_kw: Floats) -> list[Directive]:
    """A power for each of the window's slots, or NaN for none."""
    slots, runs = window.slots, list[tuple[int, int, float]]()
    for start, power in zip(range(slots.start, slots.end, slots.step), power_kw.tolist(), strict=True):
        end = min(start + slots.step, window.end)
        if runs and runs[-1][1] == start and abs(power - runs[-1][2]) <= _ALIKE_KW:
            runs[-1] = runs[-1][0], end, runs[-1][2]
        elif not isnan(power):
            runs.append((max(start, window.start), end, power))
    return [fixed_power(member, Window(start, end), power) for start, end, power in runs]


def preparing(
    member: Member, window: Window, sign: int, level_kwh: float, rate_kw: float, import_kw: float
) -> Directive:
    level_kwh = min(max(level_kwh, member.reserve_kwh), member.site.battery.capacity_kwh)
    band = {"charge_to_kwh": level_kwh, "max_charge_kw": rate_kw}
    if sign != UP:
        band = {"discharge_to_kwh": level_kwh, "max_discharge_kw": rate_kw}
    elif import_kw < float("inf"):
        band["import_limit_kw"] = import_kw
    return Directive(member.number, *window, "prepare", {name: round(float(value), 3) for name, value in band.items()})


def recovering(pledges: Pledges, sites: Iterable[int]) -> list[Directive]:
    """Plain self-consumption, so that no plan buys or sells at once. Each home is let go at a time of its own."""
    start, end = pledges.window
    return [
        Directive(site, end, end + int(RECOVERY_SECONDS * (1 + spread_of(site))), "recover", {})
        for site in sites
        if end > start
    ]


def in_force(connection: Connection, sites: Collection[int], since: int, now: int) -> dict[int, list[Directive]]:
    """Those that deliver, from `since` up to now, in the order in which they outrank each other."""
    wanted = _OWN, directives.c.reason == "deliver", directives.c.end > since, directives.c.start <= now
    found = defaultdict(list)
    query = select(directives).where(*wanted, among(connection, directives.c.site, sites)).order_by(directives.c.id)
    for row in connection.execute(query):
        found[row.site].append(Directive(row.site, row.start, row.end, "deliver", json.loads(row.band)))
    return found


def withdraw(
    connection: Connection, now: int, sites: Collection[int] | None = None, before: int | None = None
) -> set[int]:
    """From now on, all of them; or those sites' that deliver and start `before` a time. Returns the sites."""
    own = [_OWN]
    if sites is not None and before is not None:
        own += [
            among(connection, directives.c.site, sites),
            directives.c.reason == "deliver",
            directives.c.start < before,
        ]
    touched = set(connection.scalars(select(directives.c.site).where(*own, directives.c.end > now).distinct()))
    connection.execute(
        delete(directives).where(*own, (directives.c.start >= now) | (directives.c.end < now - _KEPT_SECONDS))
    )
    connection.execute(directives.update().where(*own, directives.c.end > now).values(end=now))
    return touched


def issue(connection: Connection, new: Sequence[Directive], now: int) -> set[int]:
    """Dispatch lets the later of two directives win. Returns the sites."""
    rows = [
        (each.site, max(each.start, now), each.end, "event", json.dumps(each.band), each.phase)
        for each in sorted(new, key=lambda each: _RISING.index(each.phase))
        if each.end > now
    ]
    write_rows(connection, directives, ("site", "start", "end", "priority", "band", "reason"), rows)
    return {row[0] for row in rows}
