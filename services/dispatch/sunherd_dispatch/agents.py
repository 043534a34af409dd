"""Agents' reports on themselves, and the alerts that follow from them."""

from collections.abc import Mapping

from sqlalchemy import Connection

from sunherd_core.agent_status import AgentStatus
from sunherd_core.storage.alerts import set_alerts
from sunherd_core.storage.database import replace_all, write_rows
from sunherd_core.storage.tables import agents
from sunherd_core.timeline import MINUTE

SKEW_ALERT_SECONDS = 2 * MINUTE


def store_statuses(connection: Connection, statuses: Mapping[int, AgentStatus], now: int) -> None:
    rows = [(site, now, statuses[site].model_dump_json()) for site in sorted(statuses)]
    write_rows(connection, agents, agents.c.keys(), rows, replace_all(agents))
    set_alerts(connection, "device_fault", {site: each.fault for site, each in statuses.items()}, now)
    set_alerts(connection, "clock_skew", {site: _skew(each.clock_skew_seconds) for site, each in statuses.items()}, now)


def _skew(seconds: float) -> str | None:
    if abs(seconds) < SKEW_ALERT_SECONDS:
        return None
    side = "ahead" if seconds > 0 else "behind"
    return f"The device's clock is {abs(seconds) / MINUTE:,.0f} minutes {side}; the agent keeps the server's time"
