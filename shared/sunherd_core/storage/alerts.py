"""What needs a person's attention at a site. Whichever service raises an alert also clears it."""

from collections.abc import Mapping
from typing import Literal

from sqlalchemy import Connection, delete

from sunherd_core.storage.database import among, write_rows
from sunherd_core.storage.tables import alerts

AlertKind = Literal["not_following", "refused", "device_fault", "clock_skew", "battery_health"]


def set_alerts(connection: Connection, kind: AlertKind, details: Mapping[int, str | None], now: int) -> None:
    """By site. None clears the alert, and one that stands keeps the time at which it began."""
    if cleared := [site for site, detail in details.items() if detail is None]:
        connection.execute(delete(alerts).where(alerts.c.kind == kind, among(connection, alerts.c.site, cleared)))
    raised = [(site, kind, now, detail) for site, detail in sorted(details.items()) if detail is not None]
    write_rows(connection, alerts, alerts.c.keys(), raised, "DO UPDATE SET detail = excluded.detail")
