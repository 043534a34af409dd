"""A cycle's progress: a row for the cycle, and a row for each block that says which stage it waits for.

Messages only prompt a worker to look at these rows, so a message may be lost, late or repeated.
"""

import json
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, exists, func, select, tuple_

from sunherd_core.storage.database import Record, lock, write_rows
from sunherd_core.storage.tables import blocks, cycles, sites

Kind = Literal["hourly", "manual", "replan"]
State = Literal["running", "done", "partial", "superseded"]
STAGES = ("intervals", "ledger", "forecast", "plan", "dispatch")
REPLAN_STAGES = ("intervals", "plan", "dispatch")
DONE, FAILED = "done", "failed"
MAX_FAILURES = 3
_OPEN = blocks.c.stage.in_(STAGES)


class Ticket(NamedTuple):
    """All that a message holds."""

    stage: str
    cycle: int
    first: int


def begin(connection: Connection, kind: Kind, at: int, started_at: float, block_sites: int) -> int | None:
    """The new cycle's id, or None if it exists or has been overtaken. A replan gives way to any running cycle."""
    lock(connection, "cycles")
    running = cycles.c.state == "running"
    begun = (cycles.c.kind == kind) & (cycles.c.at == at)
    if connection.scalar(select(exists().where(begun | running if kind == "replan" else begun))):
        return None
    connection.execute(cycles.update().where(running).values(state="superseded", finished_at=started_at))
    insert = cycles.insert().values(kind=kind, at=at, state="running", started_at=started_at).returning(cycles.c.id)
    cycle: int = connection.execute(insert).scalar_one()
    indices = sorted(connection.scalars(select(((sites.c.id - 1) // block_sites).label("block")).distinct()))
    rows = [(cycle, n * block_sites + 1, (n + 1) * block_sites, STAGES[0], "{}", 0, 0.0) for n in indices]
    write_rows(connection, blocks, ("cycle", "first", "last", "stage", "seconds", "failures", "sent_at"), rows)
    return cycle


def _at(ticket: Ticket) -> Any:
    return (blocks.c.cycle == ticket.cycle) & (blocks.c.first == ticket.first) & (blocks.c.stage == ticket.stage)


def claim(connection: Connection, ticket: Ticket) -> Record | None:
    """The block's row, locked until the transaction ends, unless the stage is done or in another worker's hands."""
    query = select(blocks, cycles.c.kind).join(cycles).where(_at(ticket), cycles.c.state == "running")
    return connection.execute(query.with_for_update(of=blocks, skip_locked=True)).first()


def advance(connection: Connection, ticket: Ticket, row: Record, seconds: float, sent_at: float) -> Ticket | None:
    """The ticket for the next stage, if there is one."""
    stages = (*(REPLAN_STAGES if row.kind == "replan" else STAGES), DONE)
    following = stages[stages.index(ticket.stage) + 1]
    timings = json.dumps(json.loads(row.seconds) | {ticket.stage: round(seconds, 3)})
    connection.execute(blocks.update().where(_at(ticket)).values(stage=following, seconds=timings, sent_at=sent_at))
    return None if following == DONE else ticket._replace(stage=following)


def record_failure(connection: Connection, ticket: Ticket, error: str) -> None:
    counted = blocks.update().where(_at(ticket)).values(failures=blocks.c.failures + 1, error=error, sent_at=0)
    connection.execute(counted)
    connection.execute(blocks.update().where(_at(ticket), blocks.c.failures >= MAX_FAILURES).values(stage=FAILED))


def take_stalled(connection: Connection, now: float, stall_seconds: float) -> list[Ticket]:
    """Blocks that nobody is working on, and for which no message was sent lately."""
    running = select(cycles.c.id).where(cycles.c.state == "running")
    stalled = select(blocks.c.stage, blocks.c.cycle, blocks.c.first).where(
        blocks.c.cycle.in_(running), _OPEN, func.abs(now - blocks.c.sent_at) >= stall_seconds
    )
    tickets = [Ticket(*row) for row in connection.execute(stalled.order_by("first").with_for_update(skip_locked=True))]
    if tickets:
        taken = tuple_(blocks.c.cycle, blocks.c.first).in_([ticket[1:] for ticket in tickets])
        connection.execute(blocks.update().where(taken).values(sent_at=now))
    return tickets


def close_finished(connection: Connection, now: float) -> None:
    own = blocks.c.cycle == cycles.c.id
    finished = select(cycles.c.id, exists().where(own, blocks.c.stage == FAILED))
    for cycle, failed in connection.execute(
        finished.where(cycles.c.state == "running", ~exists().where(own, _OPEN))
    ).all():
        close = cycles.update().where(cycles.c.id == cycle, cycles.c.state == "running")
        connection.execute(close.values(state="partial" if failed else "done", finished_at=now))
