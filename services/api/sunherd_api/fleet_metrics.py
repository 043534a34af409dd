"""The fleet's state as gauges. Every replica reports the same values, so take `max` across them."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import numpy as np
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select

from sunherd_api.fleet_status import SAVINGS_DAYS, Delivery, fleet_status
from sunherd_api.problems import DATABASE_ERRORS
from sunherd_core.runtime import Runtime
from sunherd_core.storage.alerts import AlertKind
from sunherd_core.storage.cycles import STAGES
from sunherd_core.storage.outlooks import AutomaticReason, Basis
from sunherd_core.storage.tables import accuracy, blocks, cycles, event_minutes, events
from sunherd_core.timeline import MINUTE
from sunherd_forecast.accuracy import Accuracy
from sunherd_forecast.query import QUANTITIES
from sunherd_forecast.scoring import unpack
from sunherd_vpp.events import State, state_of
from sunherd_vpp.pledging import Promise

_FRESH_SECONDS = 5
_ACCURACY_SAMPLE = 1000


class FleetMetrics(Collector):
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._lock = runtime, threading.Lock()
        self._read_at, self._gauges = -np.inf, list[GaugeMetricFamily]()

    def collect(self) -> list[GaugeMetricFamily]:
        """The route is open, so however often it is asked, the database is read only now and then."""
        with self._lock:
            if time.monotonic() - self._read_at > _FRESH_SECONDS:
                try:
                    with self._runtime.engine.connect() as connection:
                        gauges = list(_read(connection, self._runtime.now()))
                except DATABASE_ERRORS:
                    gauges = []
                up = GaugeMetricFamily("sunherd_database_up", "Whether the database answers", value=bool(gauges))
                self._read_at, self._gauges = time.monotonic(), [*gauges, up]
            return self._gauges


def _gauge(name: str, meaning: str, labels: list[str], values: Mapping[Any, float | None]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"sunherd_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([key] if isinstance(key, str) else key, value)
    return gauge


def _read(connection: Connection, now: int) -> Iterator[GaugeMetricFamily]:
    status = fleet_status(connection, now)
    automatic = {("automatic", reason): status.automatic.get(reason, 0) for reason in get_args(AutomaticReason)}
    yield _gauge("sites", "Sites by mode", ["mode", "reason"], {("planned", ""): status.planned} | automatic)
    yield _gauge("schedules", "Current schedules", ["state"], dict.fromkeys(get_args(Delivery), 0) | status.schedules)
    yield _gauge("alerts", "Sites with each alert", ["kind"], dict.fromkeys(get_args(AlertKind), 0) | status.alerts)
    yield _gauge("forecasts", "The newest forecasts", ["basis"], dict.fromkeys(get_args(Basis), 0) | status.forecasts)
    yield _gauge("cycle_duration_seconds", "How long the last whole cycle took", [], {(): status.last_cycle_seconds})
    for name, meaning, since, until in (
        ("cycle", "Since the last whole cycle finished", status.last_cycle_at, time.time()),
        ("weather", "Since the time of the newest stored GFS run", status.weather_run, now),
        ("model", "Since the forecaster was fitted", status.model_fitted_at, now),
    ):
        yield _gauge(f"{name}_age_seconds", meaning, [], {(): until - since.timestamp() if since else None})
    yield _gauge("saving", f"Against automatic, over the last {SAVINGS_DAYS} days", [], {(): status.saving})

    yield from _event_gauges(connection, now)

    waiting = (
        select(blocks.c.stage, func.count()).join(cycles).where(cycles.c.state == "running").group_by(blocks.c.stage)
    )
    counts = {stage: count for stage, count in connection.execute(waiting).all() if stage in STAGES}
    yield _gauge("blocks_waiting", "Blocks of the running cycle", ["stage"], dict.fromkeys(STAGES, 0) | counts)

    errors: dict[tuple[str, str], float | None] = {}
    if sums := [unpack(each) for each in connection.scalars(select(accuracy.c.sums).limit(_ACCURACY_SAMPLE))]:
        for quantity, scores in zip(QUANTITIES, map(Accuracy.from_sums, np.sum(sums, axis=(0, 2))), strict=True):
            errors |= {(quantity, "sunherd"): scores.nmae, (quantity, "persistence"): scores.persistence_nmae}
    yield _gauge("forecast_nmae", f"Over all leads and up to {_ACCURACY_SAMPLE} sites", ["quantity", "method"], errors)


def _event_gauges(connection: Connection, now: int) -> Iterator[GaugeMetricFamily]:
    columns = events.c.id, events.c.start, events.c.end, events.c.cancelled_at, events.c.settled_at, events.c.promise
    rows = connection.execute(
        select(*columns).where(events.c.settled_at.is_(None), events.c.cancelled_at.is_(None))
    ).all()
    states = Counter(state_of(row, now) for row in rows)
    yield _gauge(
        "events", "Events that are not settled", ["state"], {state: states[state] for state in get_args(State)[:-2]}
    )
    short_kwh = sum(Promise.model_validate_json(row.promise).shortfall_kwh for row in rows if row.end > now)
    yield _gauge("event_shortfall_kwh", "Declared, by events that have not ended", [], {(): short_kwh})
    ages = []
    for row in rows:
        if state_of(row, now) == "running":
            tracked = connection.scalar(select(func.max(event_minutes.c.start)).where(event_minutes.c.event == row.id))
            ages.append(now - (tracked + MINUTE if tracked else row.start))
    yield _gauge("event_tracking_age_seconds", "Since a running event was tracked", [], {(): max(ages, default=0)})
