"""Batteries as they have turned out to be, which is how the planner and the ledger take them."""

import json
from collections.abc import Iterator

from sqlalchemy import Connection, select

from sunherd_core.equipment import Battery
from sunherd_core.runtime import contained
from sunherd_core.site import Site
from sunherd_core.storage.fleet import StoredSite, sites_between
from sunherd_core.storage.tables import batteries

_MEASURABLE = {"capacity_kwh", "max_charge_kw", "max_discharge_kw", "charge_efficiency", "discharge_efficiency"}


def nameplate(battery: Battery) -> str:
    """What was learned holds only while these stay as stated: a change means another battery, or a correction."""
    return battery.model_dump_json(include=_MEASURABLE)


def sites_as_learned(connection: Connection, first: int, last: int) -> Iterator[StoredSite]:
    return (StoredSite(number, site) for number, site, _ in stated_and_learned(connection, first, last))


def stated_and_learned(connection: Connection, first: int, last: int) -> Iterator[tuple[int, Site, Site]]:
    """Each site's number, as learned, and as stated.

    Stored energy stays on the scale on which it is reported, so an efficiency here may exceed 1.
    """
    known = select(batteries.c.site, batteries.c.stated, batteries.c.learned)
    known = known.where(batteries.c.site.between(first, last), batteries.c.learned != "{}")
    rows = {row.site: row for row in connection.execute(known)}
    for number, stated in sites_between(connection, first, last):
        site = stated
        if (row := rows.get(number)) and row.stated == nameplate(site.battery):
            with contained("load", site.id):
                battery = site.battery.model_copy(update=json.loads(row.learned))
                if battery.min_soc_kwh <= battery.capacity_kwh:
                    site = site.model_copy(update={"battery": battery})
        yield number, site, stated
