"""A battery's reported health, which changes over years. A sudden change is a failed read until it has lasted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, select

from sunherd_core.arrays import Floats, Mask
from sunherd_core.storage.alerts import set_alerts
from sunherd_core.storage.database import among, replace_all, write_rows
from sunherd_core.storage.tables import directives, health
from sunherd_core.timeline import DAY, HOUR

STEP_PCT = 10
LOWEST_PCT = 30
"""No battery in service is this far gone, however long it says so."""
CAUTION_SECONDS = HOUR


class Health(NamedTuple):
    at: int
    health_pct: float
    charge_in_percent: bool
    doubted_since: int | None = None
    doubted_at: int | None = None
    doubted_pct: float | None = None

    @property
    def in_doubt(self) -> bool:
        return self.doubted_at is not None and self.at < self.doubted_at + CAUTION_SECONDS


def follow_health(known: Health | None, at: Floats, health_pct: Floats, in_percent: bool) -> tuple[Health | None, Mask]:
    """The health after these readings, and those among them that failed, whose charge is no better.

    A device that has never given a believable health does not measure it.
    """
    failed = np.zeros(len(at), dtype=bool)
    for row in np.flatnonzero(~np.isnan(health_pct)).tolist():
        moment, value = int(at[row]), min(float(health_pct[row]), 100.0)
        if known is None:
            known = Health(moment, value, in_percent) if value >= LOWEST_PCT else None
            continue
        failed[row] = value < LOWEST_PCT
        if moment <= known.at:
            continue
        steady = known.doubted_at == known.at and abs(value - (known.doubted_pct or 0)) <= 1
        since = known.doubted_since if steady and known.doubted_since else moment
        if value >= LOWEST_PCT and (value >= known.health_pct - STEP_PCT or moment >= since + DAY):
            known = known._replace(at=moment, health_pct=value, charge_in_percent=in_percent)
        else:
            known = known._replace(at=moment, doubted_since=since, doubted_at=moment, doubted_pct=value)
    return known, failed


def load_health(connection: Connection, sites: list[int]) -> dict[int, Health]:
    rows = connection.execute(select(health).where(among(connection, health.c.site, sites)))
    return {row.site: Health(*row[1:]) for row in rows}


def store_health(connection: Connection, changed: Mapping[int, Health]) -> None:
    """While its health is in doubt a battery is held in automatic, above every other command."""
    write_rows(
        connection, health, health.c.keys(), [(site, *each) for site, each in changed.items()], replace_all(health)
    )
    doubted = {site: each for site, each in changed.items() if each.in_doubt}
    details = {
        site: f"It reported a health of {each.doubted_pct:g}%; the last believable one, {each.health_pct:g}%, is kept"
        for site, each in doubted.items()
    }
    since = max((each.doubted_since or 0 for each in doubted.values()), default=0)
    set_alerts(connection, "battery_health", dict.fromkeys(changed) | details, since)
    if doubted:
        own = among(connection, directives.c.site, list(doubted)), directives.c.priority == "safety"
        connection.execute(delete(directives).where(*own))
        holds = [
            (site, each.doubted_since, (each.doubted_at or 0) + CAUTION_SECONDS, "safety", "{}", details[site])
            for site, each in doubted.items()
        ]
        write_rows(connection, directives, ("site", "start", "end", "priority", "band", "reason"), holds)
