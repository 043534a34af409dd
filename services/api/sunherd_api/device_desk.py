"""The database work behind the devices' routes, in batches."""

from collections.abc import Sequence

from sunherd_api.batching import Batcher
from sunherd_api.waiting_room import WaitingRoom
from sunherd_core.agent_status import AgentStatus
from sunherd_core.errors import InputError
from sunherd_core.runtime import Runtime
from sunherd_core.storage.access import Caller, identify_devices
from sunherd_core.storage.database import Record, reading
from sunherd_dispatch.agents import store_statuses
from sunherd_dispatch.delivery import Acknowledgement, acknowledge, deliver
from sunherd_ingestion.telemetry import Checked, Receipt, store_readings


class DeviceDesk:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.identify = Batcher(self._identify).ask
        self.store = Batcher(self._store).ask
        self.deliver = Batcher(self._deliver).ask
        self.acknowledge = Batcher(self._acknowledge).ask
        self.store_status = Batcher(self._store_statuses).ask
        self.room = WaitingRoom(runtime)

    def _identify(self, tokens: Sequence[str]) -> list[Caller | None]:
        with reading(self._runtime.engine) as connection:
            return identify_devices(connection, tokens)

    def _store(self, batches: Sequence[Checked]) -> list[Receipt]:
        with self._runtime.engine.begin() as connection:
            return store_readings(connection, batches)

    def _deliver(self, sites: Sequence[int]) -> list[Record | None]:
        with self._runtime.engine.begin() as connection:
            return deliver(connection, sites, self._runtime.now())

    def _acknowledge(self, answers: Sequence[Acknowledgement]) -> list[InputError | None]:
        with self._runtime.engine.begin() as connection:
            return acknowledge(connection, answers, self._runtime.now())

    def _store_statuses(self, statuses: Sequence[tuple[int, AgentStatus]]) -> list[None]:
        with self._runtime.engine.begin() as connection:
            store_statuses(connection, dict(statuses), self._runtime.now())
        return [None] * len(statuses)
