"""Fetches the newest complete run, fills in the past for a new fleet, and prunes."""

import logging
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
from sqlalchemy import Connection, delete, select

from sunherd_core.arrays import Floats, Ints
from sunherd_core.metrics import TASK_FAILURES
from sunherd_core.runtime import Runtime
from sunherd_core.storage.database import among, replace_all, try_lock, write_rows
from sunherd_core.storage.tables import sites, weather, weather_runs, weather_steps
from sunherd_core.timeline import DAY, HOUR, MINUTE, floor_to, to_iso
from sunherd_forecast.gfs.fields import FIELDS, NotPublishedError, WeatherError, hourly_means
from sunherd_forecast.gfs.grib import read_step
from sunherd_forecast.gfs.grid import surrounding
from sunherd_forecast.gfs.sources import Source, source_for
from sunherd_forecast.gfs.store import WEATHER, stitch

log = logging.getLogger(__name__)

RUN_EVERY = 6 * HOUR
EARLIEST = 3 * HOUR
"""No run is out sooner than this after its own time."""
USUAL_DELAY = 4 * HOUR + 10 * MINUTE
"""When a run from the archive is taken to have become known."""
ATTEMPTS = 3
_RUNS_TRIED = 4
_BACKFILL_HOURS = 28
_BACKFILL_SECONDS = 5 * MINUTE
_NEW_CELLS_TO_BACKFILL = 0.1


def refresh_weather(runtime: Runtime) -> None:
    if runtime.settings.weather_source == "none":
        return
    with runtime.engine.connect() as guard, httpx.Client(timeout=60) as client, tempfile.TemporaryDirectory() as folder:
        if not try_lock(guard, "weather"):
            return
        located = select(sites.c.latitude, sites.c.longitude).where(sites.c.latitude.is_not(None)).distinct()
        with runtime.engine.connect() as connection:
            places = [(latitude, longitude) for latitude, longitude in connection.execute(located)]
        if places:
            cells = np.unique(surrounding(places, runtime.settings.weather_grid_degrees)[0])
            fetcher = _Fetcher(runtime, source_for(runtime.settings, client), cells, Path(folder, "step.grib2"))
            fetcher.newest()
            fetcher.backfill()
            fetcher.prune()


@dataclass(frozen=True)
class _Fetcher:
    runtime: Runtime
    source: Source
    cells: Ints
    scratch: Path

    def newest(self) -> None:
        """A run that is late or broken leaves the one before it in force."""
        newest = floor_to(self.runtime.now() - EARLIEST, RUN_EVERY)
        for run in range(newest, newest - _RUNS_TRIED * RUN_EVERY, -RUN_EVERY):
            if not self._share_lacking(run) or self._fetch(run, self.runtime.settings.weather_hours, None):
                return
        TASK_FAILURES.labels("weather").inc()
        log.warning("None of the last %d runs could be fetched", _RUNS_TRIED)

    def backfill(self) -> None:
        """One run for each past day, for a few minutes at a time, so that a new run never waits long."""
        today = floor_to(self.runtime.now() - USUAL_DELAY - RUN_EVERY, DAY)
        deadline = time.monotonic() + _BACKFILL_SECONDS
        hours = min(_BACKFILL_HOURS, self.runtime.settings.weather_hours)
        for run in range(today, today - self.runtime.settings.weather_backfill_days * DAY, -DAY):
            if time.monotonic() < deadline and self._share_lacking(run) > _NEW_CELLS_TO_BACKFILL:
                self._fetch(run, hours, run + USUAL_DELAY)

    def prune(self) -> None:
        now, settings = self.runtime.now(), self.runtime.settings
        old = weather_runs.c.run < now - (settings.weather_backfill_days + 2) * DAY
        with self.runtime.engine.begin() as connection:
            connection.execute(delete(weather_runs).where(old))
            connection.execute(delete(weather_steps).where(weather_steps.c.run.not_in(select(weather_runs.c.run))))
            WEATHER.forget_before(connection, now - settings.history_days * DAY)
            if connection.execute(
                delete(weather).where(~among(connection, weather.c.cell, self.cells.tolist()))
            ).rowcount:
                self._forget_unused_cells(connection)

    def _forget_unused_cells(self, connection: Connection) -> None:
        """So that a cell is fetched again if a home there comes back."""
        for row in connection.execute(select(weather_runs).where(weather_runs.c.known_at.is_not(None))).all():
            kept = np.intersect1d(np.frombuffer(row.cells, "<i8"), self.cells).astype("<i8").tobytes()
            connection.execute(weather_runs.update().where(weather_runs.c.run == row.run).values(cells=kept))

    def _share_lacking(self, run: int) -> float:
        complete = select(weather_runs.c.cells).where(weather_runs.c.run == run, weather_runs.c.known_at.is_not(None))
        with self.runtime.engine.connect() as connection:
            held = np.frombuffer(connection.scalar(complete) or b"", "<i8")
        return 1 - float(np.isin(self.cells, held).mean())

    def _fetch(self, run: int, hours: int, known_at: int | None) -> bool:
        """Each hour is stored as it arrives, so that a later attempt resumes. The run counts only when it is whole."""
        steps, first_known = self._resume(run)
        for hour in [hours, *range(hours)]:  # The last hour first: it is the last to be published.
            if hour not in steps:
                try:
                    steps[hour] = self._download(run, hour)
                except WeatherError as error:
                    level = logging.INFO if isinstance(error, NotPublishedError) and not steps else logging.WARNING
                    log.log(level, "GFS run %s, hour %d: %s", to_iso(run), hour, error)
                    return False
                with self.runtime.engine.begin() as connection:
                    row = run, hour, steps[hour].astype("<f4").tobytes()
                    write_rows(connection, weather_steps, weather_steps.c.keys(), [row], replace_all(weather_steps))
        known_at = first_known or known_at or self.runtime.now()
        means = hourly_means(np.array([steps[hour] for hour in range(hours + 1)]))
        with self.runtime.engine.begin() as connection:
            connection.execute(delete(weather_steps).where(weather_steps.c.run == run))
            connection.execute(weather_runs.update().where(weather_runs.c.run == run).values(known_at=known_at))
            stitch(connection, run, known_at, self.cells, means)
        log.info("GFS run %s is stored for %d cells", to_iso(run), len(self.cells))
        return True

    def _resume(self, run: int) -> tuple[dict[int, Floats], int | None]:
        """The hours already fetched for these very cells, and when the run became known for others."""
        cells, own = self.cells.astype("<i8").tobytes(), weather_steps.c.run == run
        with self.runtime.engine.begin() as connection:
            row = connection.execute(select(weather_runs).where(weather_runs.c.run == run)).first()
            if row is None or row.cells != cells:
                connection.execute(delete(weather_steps).where(own))
                begun = [(run, cells, None)]
                write_rows(connection, weather_runs, weather_runs.c.keys(), begun, replace_all(weather_runs))
            stored = connection.execute(select(weather_steps).where(own)).all()
        steps = {step.hour: np.frombuffer(step.numbers, "<f4").reshape(-1, len(FIELDS)) for step in stored}
        return dict(steps), row.known_at if row else None

    def _download(self, run: int, hour: int) -> Floats:
        attempt = 1
        while True:
            try:
                return read_step(self.source.fetch(run, hour, self.cells, self.scratch), run, hour, self.cells)
            except WeatherError as error:
                if attempt == ATTEMPTS or isinstance(error, NotPublishedError):
                    raise
            time.sleep(self.runtime.settings.weather_retry_seconds * 4 ** (attempt - 1))
            attempt += 1
