"""What earlier releases stored still opens. Each file in tests/releases is a backup that its release made."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from sunherd_core.storage import tables
from sunherd_core.storage.backup import restore
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import revisions
from sunherd_core.timeline import HOUR
from tests.support.harness import MIDNIGHT

RELEASES = sorted((Path(__file__).parents[1] / "releases").glob("*.backup"))


@pytest.mark.parametrize("way", ["upgraded", "sqlite", "postgres"])
@pytest.mark.parametrize("backup", RELEASES, ids=lambda path: path.stem)
def test_a_released_database_keeps_every_row_and_runs_on(backup, way, new_database, start_service, tmp_path):
    if way == "upgraded":
        url = f"sqlite:///{shutil.copy(backup, tmp_path)}"
    else:
        restore(connect(url := new_database(way)), backup)
    service = start_service(url, now=MIDNIGHT + 5 * HOUR)
    with closing(sqlite3.connect(f"file:{backup}?immutable=1", uri=True)) as old:
        for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            if name in tables.metadata.tables:
                rows = old.execute(f"SELECT * FROM {name}")
                columns = [column[0] for column in rows.description]
                kept = {
                    tuple(row._mapping[each] for each in columns) for row in service.rows(tables.metadata.tables[name])
                }
                assert set(rows) <= kept, name
    service.cycle()
    assert (service.get("/fleet")["planned"], service.get("/sites/held/override")["reason"]) == (2, "Storm")
    assert service.get("/sites/home/ledger")["total"]["hours"] == 5
    for event in service.get("/events")["items"]:
        assert service.get(f"/events/{event['id']}/settlement")["total"]["payment"] > 0
    for study in service.get("/studies")["items"]:
        assert service.get(f"/studies/{study['id']}/results")["homes"][0]["load_kwh"] == pytest.approx(8760)


def test_this_releases_schema_has_its_backup():
    assert RELEASES[-1].stem == f"schema-{revisions()[0]}"
