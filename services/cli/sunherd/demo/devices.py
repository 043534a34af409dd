"""The demo's simulated homes, each with its device's side of the API."""

import ssl
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import httpx

from sunherd_agent.client import ServerClient
from sunherd_agent.simulation.home import SimulatedHome
from sunherd_core.timeline import to_seconds

_CONNECTIONS = 16
_Device = tuple[SimulatedHome, ServerClient]


class Devices:
    """They take turns on a few connections, each with a client of its own: threads fight over one client's pool."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        unused = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Or each client would read all the certificates.
        self._clients = [
            stack.enter_context(httpx.Client(base_url=address, timeout=120, trust_env=False, verify=unused))
            for _ in range(_CONNECTIONS)
        ]
        self._threads = stack.enter_context(ThreadPoolExecutor(_CONNECTIONS))
        self._queues: list[list[_Device]] = [[] for _ in self._clients]
        self.homes: list[SimulatedHome] = []

    def add(self, home: SimulatedHome, token: str) -> None:
        connection = len(self.homes) % _CONNECTIONS
        self._queues[connection].append((home, ServerClient(self._clients[connection], token)))
        self.homes.append(home)

    def take_schedules(self) -> None:
        list(self._threads.map(_take_schedules, self._queues))

    def run_until(self, instant: int) -> list[dict[str, Any]]:
        """The readings on the way."""
        return [reading for home in self.homes for reading in home.run_until(instant)]


def _take_schedules(devices: Iterable[_Device]) -> None:
    for home, client in devices:
        schedule = client.fetch_schedule()
        if schedule.id is not None and schedule.id != home.schedule_id:
            client.answer(schedule.id)
        home.take(schedule.id, schedule.commands, to_seconds(schedule.server_time))
