"""A device's side of the HTTP API."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import httpx
from pydantic import BaseModel, ValidationError

from sunherd_core.agent_status import AgentStatus
from sunherd_core.band import Command
from sunherd_core.equipment import Battery, Grid
from sunherd_core.errors import describe_faults

_REPLY_SECONDS = 15


class Schedule(BaseModel):
    """Fields that a newer server adds are passed over, but a bound that is not understood is cause to refuse it."""

    id: int | None
    server_time: datetime
    commands: list[Command]
    resent: bool = False
    answered: bool = False
    refusal: str | None = None


class Equipment(BaseModel):
    id: str
    battery: Battery
    grid: Grid


class ServerClient:
    def __init__(self, http: httpx.Client, token: str) -> None:
        self._http, self._headers = http, {"Authorization": f"Bearer {token}"}

    def fetch_schedule(self) -> Schedule:
        return _schedule(self._http.get("/v1/device/schedule", headers=self._headers))

    def await_schedule(self, after: int, seconds: float) -> Schedule:
        query, timeout = {"after": after, "wait": seconds}, seconds + _REPLY_SECONDS
        return _schedule(
            self._http.get("/v1/device/schedule/next", params=query, headers=self._headers, timeout=timeout)
        )

    def fetch_equipment(self) -> Equipment:
        reply = self._http.get("/v1/device/site", headers=self._headers)
        return Equipment.model_validate_json(reply.raise_for_status().content)

    def answer(self, schedule_id: int, refusal: str | None = None) -> None:
        """A schedule that has been superseded meanwhile needs no answer."""
        reply = self._http.post(
            f"/v1/device/schedule/{schedule_id}/ack", json={"refusal": refusal}, headers=self._headers
        )
        if reply.status_code != httpx.codes.CONFLICT:
            reply.raise_for_status()

    def report(self, readings: Sequence[Mapping[str, Any]]) -> None:
        self._http.post("/v1/device/telemetry", json=readings, headers=self._headers).raise_for_status()

    def report_status(self, status: AgentStatus) -> None:
        self._http.put("/v1/device/status", json=status.model_dump(), headers=self._headers).raise_for_status()


def _schedule(reply: httpx.Response) -> Schedule:
    fields = reply.raise_for_status().json()
    try:
        return Schedule.model_validate(fields)
    except ValidationError as error:
        cause = f"The agent does not understand it: {describe_faults(error.errors())}"[:500]
        return Schedule.model_validate(
            {**fields, "commands": [], "refusal": cause} if isinstance(fields, dict) else fields
        )
