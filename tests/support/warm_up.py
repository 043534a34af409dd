"""Compiles the service's kernels once, or each test worker and each service would compile them at the same time."""

import tempfile

from sunherd.demo.warm_up import compiling_meanwhile
from sunherd_forecast.training import train_if_due
from sunherd_ingestion.intervals import roll_up
from tests.support.harness import MIDNIGHT, running_service

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, running_service(f"sqlite:///{folder}/fleet.db", MIDNIGHT) as service:
        with compiling_meanwhile():
            service.add_home(past_days=4)
            with service.runtime.engine.begin() as connection:
                roll_up(connection, service.runtime.settings, 1, 1)
            train_if_due(service.runtime)
        service.add_home("other", planner="lp")
        service.run_hours(2)
