import os
import shutil
from contextlib import ExitStack

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import httpx
import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from sunherd.demo.run import Clock
from sunherd.serving import http_in_background, listen
from sunherd_api.app import create_app
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Settings
from sunherd_core.storage.database import connect
from sunherd_core.storage.schema import upgrade
from tests.support.harness import MIDNIGHT, Harness
from tests.support.reference import REFERENCE
from tests.support.servers import Postgres

hypothesis_settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
hypothesis_settings.load_profile("seeded")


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


@pytest.fixture(scope="session")
def reference():
    if not (REFERENCE / "data").is_dir():
        pytest.skip("needs the reference data: set SUNHERD_REFERENCE_DATA")
    return REFERENCE


@pytest.fixture(scope="session")
def program():
    """The path of a system program."""

    def find(name):
        return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"needs {name}: install it")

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


@pytest.fixture
def start_service():
    with ExitStack() as stack:

        def start(url, now=MIDNIGHT, **settings):
            settings = {
                "device_requests_per_second": 1e6,
                "key_requests_per_second": 1e6,
                "stagger_seconds": 0,
            } | settings
            runtime = Runtime(Settings(**settings), connect(url), Clock(now))
            stack.callback(runtime.engine.dispose)
            upgrade(runtime.engine)
            server = stack.enter_context(ExitStack())
            address = server.enter_context(http_in_background(create_app(runtime), listen("127.0.0.1", 0)))
            http = stack.enter_context(httpx.Client(base_url=address, timeout=120, trust_env=False))
            return Harness(runtime, runtime.clock, http, server)

        yield start


@pytest.fixture
def service(start_service, database_url):
    """On each database in turn."""
    return start_service(database_url)


@pytest.fixture
def small_service(start_service, new_database):
    """On SQLite alone, where the database makes no difference."""
    return start_service(new_database("sqlite"))
