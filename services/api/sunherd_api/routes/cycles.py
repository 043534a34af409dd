"""Cycles, and their progress."""

import json
import time
from collections import Counter
from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import select

from sunherd_api.calls import Operator, PathNumber, Viewer
from sunherd_api.paging import AfterNumber, Limit, Page, page_of
from sunherd_core.errors import ConflictError, NotFoundError
from sunherd_core.storage.cycles import Kind, State, begin
from sunherd_core.storage.database import Record
from sunherd_core.storage.tables import blocks, cycles
from sunherd_core.timeline import to_datetime

router = APIRouter(prefix="/cycles")


class Cycle(BaseModel):
    id: int
    kind: Kind
    at: datetime
    state: State
    seconds: float | None = Field(description="From its start until its last commands were ready")


class CycleDetail(Cycle):
    blocks: dict[str, int] = Field(description="By the stage that they wait for, or done or failed")
    stage_seconds: dict[str, float] = Field(description="Summed over blocks")
    errors: list[str]


def _cycle(row: Record) -> Cycle:
    seconds = None if row.finished_at is None else round(row.finished_at - row.started_at, 3)
    return Cycle(id=row.id, kind=row.kind, at=to_datetime(row.at), state=row.state, seconds=seconds)


@router.get("")
def list_cycles(call: Viewer, kind: Kind | None = None, after: AfterNumber = None, limit: Limit = 100) -> Page[Cycle]:
    """Newest first."""
    query = select(cycles).where(cycles.c.kind == kind) if kind else select(cycles)
    with call.reading() as connection:
        return page_of(connection, query, cycles.c.id, after, limit, _cycle, newest_first=True)


@router.post("", status_code=202)
def start_cycle(call: Operator) -> Cycle:
    """Run a whole cycle now, in place of any that is running."""
    with call.changing("start cycle", "fleet") as connection:
        if (cycle := begin(connection, "manual", call.now, time.time(), call.settings.block_sites)) is None:
            raise ConflictError("a cycle was started this very second")
        return _cycle(connection.execute(select(cycles).where(cycles.c.id == cycle)).one())


@router.get("/{cycle}")
def show_cycle(call: Viewer, cycle: PathNumber) -> CycleDetail:
    with call.reading() as connection:
        if (row := connection.execute(select(cycles).where(cycles.c.id == cycle)).first()) is None:
            raise NotFoundError(f"there is no cycle {cycle}")
        parts = connection.execute(select(blocks).where(blocks.c.cycle == cycle)).all()
    seconds: dict[str, float] = {}
    for part in parts:
        seconds |= {stage: round(seconds.get(stage, 0) + more, 3) for stage, more in json.loads(part.seconds).items()}
    errors = sorted({part.error for part in parts if part.error})
    return CycleDetail(
        **dict(_cycle(row)), blocks=Counter(part.stage for part in parts), stage_seconds=seconds, errors=errors
    )
