import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select, text

from sunherd_core.errors import ConflictError, InputError
from sunherd_core.storage import tables
from sunherd_core.storage.backup import back_up, restore
from sunherd_core.storage.database import among, connect
from sunherd_core.storage.retention import expire
from sunherd_core.storage.schema import upgrade
from sunherd_core.storage.series import HOURS
from sunherd_core.timeline import DAY, HOUR, Timeline
from tests.support.harness import MIDNIGHT, site_fields


def contents(engine):
    with engine.connect() as connection:
        return {name: set(connection.execute(select(table))) for name, table in tables.metadata.tables.items()}


def test_the_migrations_build_the_schema_that_the_code_expects_even_when_run_together(database_url):
    engines = [connect(database_url) for _ in range(3)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(upgrade, engines))
    with engines[0].connect() as connection:
        options = {"include_name": lambda name, *_: name != "readings_other", "compare_type": True}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), tables.metadata) == []


def test_a_database_from_a_newer_release_is_refused(service):
    service.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="newer release"):
        upgrade(service.runtime.engine)
    assert service.http.get("/readyz").status_code == 503


def test_a_series_reads_back_across_its_chunks_with_gaps_left_as_gaps(service):
    timeline = Timeline(MIDNIGHT, HOUR, 30 * 24)
    written = np.random.default_rng(0).random((2, timeline.count, 3)).astype(np.float32)
    written[0, 100:400] = np.nan
    with service.runtime.engine.begin() as connection:
        with HOURS.editing(connection, [7, 3], timeline) as values:
            values[:] = written
        read = HOURS.read(connection, [3, 9, 7], timeline)
    np.testing.assert_array_equal(read[[2, 0]], written)
    assert np.isnan(read[1]).all()
    assert len(service.rows(tables.hours)) <= 12


@pytest.mark.parametrize("into", ["sqlite", "postgres"])
def test_a_backup_restores_whole_into_either_database(service, into, new_database, start_service, tmp_path):
    service.add_home()
    service.run_hours(2)
    back_up(service.runtime.engine, tmp_path / "backup")
    url = new_database(into)
    restore(engine := connect(url), tmp_path / "backup")
    assert contents(engine) == contents(service.runtime.engine)

    restored = start_service(url, now=service.clock.now)
    restored.tokens = service.tokens
    restored.ok("POST", "/sites", site_fields("another"), key=service.keys["operator"])
    restored.cycle()
    assert restored.schedule()["commands"]


def test_a_restore_neither_overwrites_a_fleet_nor_takes_a_broken_file(service, tmp_path):
    service.add_site()
    back_up(service.runtime.engine, backup := tmp_path / "backup")
    before = contents(service.runtime.engine)
    with pytest.raises(ConflictError, match="in use"):
        restore(service.runtime.engine, backup)
    with pytest.raises(InputError, match="exists already"):
        back_up(service.runtime.engine, backup)
    backup.write_bytes(backup.read_bytes()[:20_000])
    with pytest.raises(InputError, match="not a whole Sunherd backup"):
        restore(service.runtime.engine, backup)
    assert contents(service.runtime.engine) == before


def test_raw_readings_expire_only_after_they_are_rolled_up(service):
    service.add_site()
    expire(service.runtime)
    service.clock.now += HOUR
    for offset in (-DAY, HOUR):
        service.report(offset, seconds=3600, load_kw=2, pv_kw=0)
    service.clock.now += 10 * DAY
    expire(service.runtime)
    assert len(service.rows(tables.readings)) == 2

    service.cycle()
    expire(service.runtime)
    assert service.rows(tables.readings) == []
    hours = service.get("/sites/home/telemetry", start="2026-02-28T00:00Z", minutes=60)["items"]
    assert [hour["load_kw"] for hour in hours] == [2, 2]


def test_postgresql_keeps_a_partition_for_each_day_and_drops_the_old(start_service, new_database):
    service = start_service(new_database("postgres"))

    def partitions():
        expire(service.runtime)
        with service.runtime.engine.connect() as connection:
            names = connection.scalars(text("SELECT tablename FROM pg_tables WHERE tablename ~ '^readings_[0-9]'"))
            return sorted(int(name.removeprefix("readings_")) - MIDNIGHT // DAY for name in names)

    assert partitions() == [0, 1, 2]
    service.clock.now += 9 * DAY
    assert partitions() == [2, 9, 10, 11]


def test_deleting_a_site_leaves_nothing_of_it(service):
    service.add_home()
    service.run_hours(2)
    service.ok("DELETE", "/sites/home")
    assert [table.name for table in tables.BY_SITE if service.rows(table)] == []
    assert service.call("GET", "/device/schedule", key=service.tokens["home"]).status_code == 401


def test_postgresql_parses_a_list_of_values_once_and_not_for_each_row(new_database):
    upgrade(engine := connect(new_database("postgres")))
    with engine.connect() as connection:
        query = select(tables.ledger).where(among(connection, tables.ledger.c.day, [7, 8])).compile(engine)
        plan = " ".join(connection.exec_driver_sql(f"EXPLAIN {query}", query.params).scalars())
    engine.dispose()
    assert re.search(r"ANY \('\{7,8\}'::\w+\[\]\)", plan), plan
