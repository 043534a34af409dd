"""Lets old data go. The ledger and the audit log are kept for good."""

import logging

from sqlalchemy import Connection, delete, exists, select, text
from sqlalchemy.exc import IntegrityError, OperationalError

from sunherd_core.runtime import Runtime
from sunherd_core.storage.database import is_postgres, try_lock
from sunherd_core.storage.market import PRICES
from sunherd_core.storage.series import HOURS, INTERVALS, TEMPERATURES
from sunherd_core.storage.tables import (
    BY_SITE,
    alerts,
    cycles,
    directives,
    forecasts,
    latest,
    readings,
    schedules,
    sites,
    studies,
)
from sunherd_core.timeline import DAY

log = logging.getLogger(__name__)

_DAYS_AHEAD = 3


def expire(runtime: Runtime) -> None:
    now, settings = runtime.now(), runtime.settings
    with runtime.engine.connect() as guard, runtime.engine.connect() as connection:
        if not try_lock(guard, "retention"):
            return
        cutoff = (now // DAY - settings.reading_days) * DAY
        if is_postgres(connection):
            _turn_partitions(connection, now // DAY, cutoff)
        unrolled = exists().where(latest.c.site == readings.c.site, latest.c.unrolled_from <= readings.c.at)
        old = now - settings.record_days * DAY
        for statement in (
            delete(readings).where(readings.c.at < cutoff, ~unrolled),
            delete(schedules).where(schedules.c.made_at < old, schedules.c.superseded_at < old),
            delete(directives).where(directives.c.end < old),
            delete(cycles).where(cycles.c.at < old, cycles.c.state != "running"),
            delete(forecasts).where(forecasts.c.issued < now - 3 * DAY),
            delete(studies).where(studies.c.created_at < now - settings.history_days * DAY),
            # What a running cycle wrote for a site as it was being deleted.
            *(
                delete(table).where(~exists().where(sites.c.id == table.c.site))
                for table in BY_SITE
                if table is alerts or (len(table.primary_key) == 1 and "id" not in table.c)
            ),
        ):
            connection.execute(statement)
            connection.commit()
        for series in (INTERVALS, TEMPERATURES):
            series.forget_before(connection, now - settings.interval_days * DAY)
        for series in (HOURS, PRICES):
            series.forget_before(connection, now - settings.history_days * DAY)
        connection.commit()


def _turn_partitions(connection: Connection, today: int, cutoff: int) -> None:
    """A partition for each UTC day. Readings for a day that has none go to `readings_other`."""
    names = connection.scalars(
        text("SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = 'readings'::regclass")
    )
    days = {int(suffix) for name in names if (suffix := name.rpartition("_")[2]).isdigit()}
    for day in sorted({*range(today, today + _DAYS_AHEAD), *days}):
        if day in days and (day + 1) * DAY > cutoff:
            continue
        try:
            # Ingestion queues behind this lock, so give up soon and try again next time.
            connection.exec_driver_sql("SET LOCAL lock_timeout = '1s'; LOCK TABLE readings")
            if day not in days:
                bounds = f"FROM ({day * DAY}) TO ({(day + 1) * DAY})"
                connection.exec_driver_sql(f"CREATE TABLE readings_{day} PARTITION OF readings FOR VALUES {bounds}")
            elif not connection.scalar(
                select(exists().where(latest.c.unrolled_from < (day + 1) * DAY, latest.c.unrolled_to >= day * DAY))
            ):
                connection.exec_driver_sql(f"DROP TABLE readings_{day}")
            connection.commit()
        except (IntegrityError, OperationalError) as error:  # The day's readings came first, or the table is busy.
            log.info("The partition for day %d is left as it is: %s", day, type(error.orig).__name__)
            connection.rollback()
