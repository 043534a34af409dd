import gc
import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from subprocess import CompletedProcess

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from sunherd.cli import main
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import upgrade
from tests.support.harness import MIDNIGHT, running_service
from tests.support.reference import REFERENCE
from tests.support.servers import Postgres

hypothesis_settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")
gc.set_threshold(10_000)  # As the command does.


def pytest_collection_finish():
    gc.freeze()  # Or every full collection walks all that the tests import.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI: {report.longrepr[-1]}"
    return report


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SUNHERD_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def quick_fits(monkeypatch):
    """For tests in which the forecaster's skill does not matter."""
    monkeypatch.setattr("sunherd_forecast.pooled._EXAMPLES", 600)


@pytest.fixture
def run_here(monkeypatch, capsys, tmp_path):
    """A command in this process and the test's folder, which spares it seconds of imports."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["sunherd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed, code = capsys.readouterr(), ended.value.code
        status, message = (1, f"{code}\n") if isinstance(code, str) else (code, "")
        return CompletedProcess(arguments, status, printed.out, printed.err + message)

    return run


@pytest.fixture(scope="session")
def reference():
    if not (REFERENCE / "data").is_dir():
        pytest.skip("needs the reference data: set SUNHERD_REFERENCE_DATA")
    return REFERENCE


@pytest.fixture(scope="session")
def program():
    """The path of a system program."""

    def find(name):
        found = shutil.which(name, path=f"{sys.prefix}/bin:{os.environ['PATH']}:/usr/sbin")
        return found or pytest.skip(f"needs {name}, which .ci/run installs")

    return find


@pytest.fixture(scope="session")
def postgres():
    server = Postgres("fsync=off")
    yield server
    server.close()


@pytest.fixture
def new_database(request, tmp_path_factory):
    def url(kind):
        if kind == "postgres":
            return request.getfixturevalue("postgres").new_database()
        return f"sqlite:///{tmp_path_factory.mktemp('db')}/fleet.db"

    return url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, new_database):
    return new_database(request.param)


@pytest.fixture(scope="session")
def migrated_sqlite(tmp_path_factory):
    """Copying it is far quicker than migrating each test's own."""
    engine = connect(f"sqlite:///{(path := tmp_path_factory.mktemp('db') / 'migrated.db')}")
    upgrade(engine)
    engine.dispose()
    return path


@pytest.fixture
def start_service(migrated_sqlite):
    def start(url, now=MIDNIGHT, **settings):
        if url.startswith("sqlite") and not (path := Path(url.removeprefix("sqlite:///"))).exists():
            shutil.copyfile(migrated_sqlite, path)
        return stack.enter_context(running_service(url, now, **{"stagger_seconds": 0} | settings))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def service(start_service, database_url):
    """On each database in turn."""
    return start_service(database_url)


@pytest.fixture
def small_service(start_service, new_database):
    """On SQLite alone, where the database makes no difference."""
    return start_service(new_database("sqlite"))
