"""A device's side of the HTTP API."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import httpx
from pydantic import BaseModel

from sunherd_core.band import Command


class Schedule(BaseModel):
    """Fields that a newer server adds are passed over, but a bound that is not understood is an error."""

    id: int | None
    server_time: datetime
    commands: list[Command]


class ServerClient:
    def __init__(self, http: httpx.Client, token: str) -> None:
        self._http, self._headers = http, {"Authorization": f"Bearer {token}"}

    def fetch_schedule(self) -> Schedule:
        reply = self._http.get("/v1/device/schedule", headers=self._headers)
        return Schedule.model_validate_json(reply.raise_for_status().content)

    def answer(self, schedule_id: int, refusal: str | None = None) -> None:
        """A schedule that has been superseded meanwhile needs no answer."""
        reply = self._http.post(
            f"/v1/device/schedule/{schedule_id}/ack", json={"refusal": refusal}, headers=self._headers
        )
        if reply.status_code != httpx.codes.CONFLICT:
            reply.raise_for_status()

    def report(self, readings: Sequence[Mapping[str, Any]]) -> None:
        self._http.post("/v1/device/telemetry", json=readings, headers=self._headers).raise_for_status()
