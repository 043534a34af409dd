"""What each household is owed for an event, and the closing of its accounts."""

import math
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, Field
from sqlalchemy import Connection, bindparam, exists, select

from sunherd_core.csv_output import csv_cell
from sunherd_core.settings import Settings
from sunherd_core.storage.database import Record, write_rows
from sunherd_core.storage.fleet import parse_tariff
from sunherd_core.storage.tables import conduct, events, settlements, sites, tariffs
from sunherd_vpp.day_matching import below_matching_days_kwh
from sunherd_vpp.events import Event, event_row
from sunherd_vpp.pledges import RECOVERY_SECONDS

EVENT_CHECKS = 5
"""An event weighs as this many checks in a device's record of following."""
_RECORD = "DO UPDATE SET checks = conduct.checks + excluded.checks, passes = conduct.passes + excluded.passes"


class Amounts(BaseModel):
    battery_kwh: float = Field(description="Metered in the window, positive when discharging")
    delivered_kwh: float = Field(description="Against the shadow battery, in the event's direction")
    ten_of_ten_kwh: float | None = Field(description="The same against like days; null until known, or with too few")
    cost: float = Field(description="The bill and the wear beyond the shadow's. Negative if the household gained")
    payment: float


class SiteSettlement(Amounts):
    site: str
    currency: str
    metered_hours: float
    final: bool


def payment_of(row: Record) -> float:
    """The cost in full and the reward, rounded up to the cent. A household keeps any gain."""
    return math.ceil(100 * (max(row.cost, 0) + row.reward_per_kwh * max(row.delivered_kwh, 0)) - 1e-4) / 100 + 0.0


def settlements_of(connection: Connection, event: int) -> list[SiteSettlement]:
    query = (
        select(settlements, sites.c.name, tariffs.c.spec).join(sites, sites.c.id == settlements.c.site).join(tariffs)
    )
    return [
        SiteSettlement(
            site=row.name,
            currency=parse_tariff(row.spec).currency,
            metered_hours=round(row.hours, 3),
            battery_kwh=round(row.battery_kwh, 3) + 0.0,
            delivered_kwh=round(row.delivered_kwh, 3) + 0.0,
            ten_of_ten_kwh=None if row.ten_of_ten_kwh is None else round(row.ten_of_ten_kwh, 3) + 0.0,
            cost=round(row.cost, 4) + 0.0,
            payment=payment_of(row),
            final=row.final,
        )
        for row in connection.execute(query.where(settlements.c.event == event).order_by(sites.c.name))
    ]


def total_of(rows: Sequence[SiteSettlement]) -> Amounts:
    sums = {name: round(sum(getattr(row, name) or 0 for row in rows), 4) for name in Amounts.model_fields}
    known = any(row.ten_of_ten_kwh is not None for row in rows)
    return Amounts.model_validate(sums | ({} if known else {"ten_of_ten_kwh": None}))


def as_csv(rows: Sequence[SiteSettlement]) -> Iterator[str]:
    """A row for each site and no total, so that a column can be summed."""
    names = ["site", "metered_hours", *Amounts.model_fields, "currency", "final"]
    yield ",".join(names) + "\r\n"
    for row in rows:
        yield ",".join(_cell(getattr(row, name)) for name in names) + "\r\n"


def _cell(value: str | float | bool | None) -> str:
    if isinstance(value, str):
        return csv_cell(value)
    return "" if value is None else str(value).lower()


def paid_to(connection: Connection, site: int) -> float:
    return round(sum(map(payment_of, connection.execute(select(settlements).where(settlements.c.site == site)))), 2)


def close_events(connection: Connection, settings: Settings, now: int) -> None:
    """Day matching is first done once an event has recovered, and again when its last account is final."""
    ended = events.c.settled_at.is_(None), events.c.end < now - 2 * RECOVERY_SECONDS
    for number, matched_at in connection.execute(select(events.c.id, events.c.matched_at).where(*ended)).all():
        own = settlements.c.event == number
        final = not connection.scalar(select(exists().where(own, ~settlements.c.final)))
        if matched_at and not final:
            continue
        pledges = Event.from_row(event_row(connection, number)).pledges
        since = dict(map(tuple, connection.execute(select(settlements.c.site, settlements.c.since).where(own)).all()))
        if matched := below_matching_days_kwh(connection, settings, pledges.window, since):
            update = settlements.update().where(own, settlements.c.site == bindparam("home"))
            connection.execute(
                update, [{"home": site, "ten_of_ten_kwh": pledges.sign * kwh} for site, kwh in matched.items()]
            )
        connection.execute(
            events.update().where(events.c.id == number).values(matched_at=now, settled_at=now if final else None)
        )
        if final:
            asked = [site for site in since if pledges.asked_kw[pledges.row_of[site]].any()]
            records = [
                (site, 0, 0, EVENT_CHECKS, EVENT_CHECKS * (not pledges.dropped[pledges.row_of[site]]))
                for site in sorted(asked)
            ]
            write_rows(connection, conduct, conduct.c.keys(), records, _RECORD)
