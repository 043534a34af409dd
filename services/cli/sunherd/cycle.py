"""The hourly cycle: five stages, each run on one block of sites in one transaction."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection, exists, select
from sqlalchemy.exc import InterfaceError, OperationalError

from sunherd_core.logs import log_context
from sunherd_core.metrics import TASK_FAILURES, TASK_SECONDS
from sunherd_core.runtime import Block, Runtime
from sunherd_core.settings import Settings
from sunherd_core.storage import cycles, tables
from sunherd_core.storage.cycles import Ticket
from sunherd_core.timeline import FINEST_STEP, HOUR, floor_to
from sunherd_dispatch.ledger import keep_books
from sunherd_dispatch.stage import dispatch_block
from sunherd_forecast.stage import forecast_block
from sunherd_ingestion.intervals import roll_up_block
from sunherd_optimiser.hindsight import possible_savings
from sunherd_optimiser.stage import plan_block

log = logging.getLogger(__name__)

Send = Callable[[Ticket], None]


class Stage(NamedTuple):
    queue: str
    work: Callable[[Connection, Settings, Block], None]


STAGES = {
    "intervals": Stage("ingestion", roll_up_block),
    "ledger": Stage("dispatch", partial(keep_books, hindsight=possible_savings)),
    "forecast": Stage("forecast", forecast_block),
    "plan": Stage("optimiser", plan_block),
    "dispatch": Stage("dispatch", dispatch_block),
}


def run_stage(runtime: Runtime, ticket: Ticket, send: Send) -> None:
    """The stage's results and the block's progress are committed together, so a stage takes effect exactly once."""
    with log_context(cycle=ticket.cycle, block=ticket.first, stage=ticket.stage):
        try:
            with runtime.engine.begin() as connection:
                if (row := cycles.claim(connection, ticket)) is None:
                    return
                began = time.perf_counter()
                block = Block(ticket.cycle, row.first, row.last, runtime.now(), row.kind == "replan")
                STAGES[ticket.stage].work(connection, runtime.settings, block)
                seconds = time.perf_counter() - began
                following = cycles.advance(connection, ticket, row, seconds, time.time())
        except (OperationalError, InterfaceError) as error:
            log.warning("The database is out of reach, and the sweeper will try again: %s", error.orig)
            return
        except Exception as error:
            TASK_FAILURES.labels(ticket.stage).inc()
            log.exception("The stage failed")
            with runtime.engine.begin() as connection:
                cycles.record_failure(connection, ticket, f"{ticket.stage}: {type(error).__name__}")
            return
        TASK_SECONDS.labels(ticket.stage).observe(seconds)
        log.log(logging.DEBUG if block.replanning else logging.INFO, "Done in %.2f s", seconds)
        if following:
            send(following)
        else:
            with runtime.engine.begin() as connection:
                cycles.close_finished(connection, time.time())


def begin_due_cycle(runtime: Runtime) -> None:
    """One on the hour, once the hour's last readings have had time to come, and a replan every five minutes."""
    settings, now = runtime.settings, runtime.now()
    due = floor_to(now - settings.cycle_delay_seconds, FINEST_STEP)
    if floor_to(due, HOUR) < floor_to(now, HOUR):
        return
    with runtime.engine.begin() as connection:
        begun = (tables.cycles.c.kind != "manual") & (tables.cycles.c.at == due)
        if connection.scalar(select(exists().where(begun))) or not connection.scalar(
            select(exists(tables.sites.select()))
        ):
            return
        hourly = cycles.begin(connection, "hourly", floor_to(due, HOUR), time.time(), settings.block_sites)
        if not hourly:
            cycles.begin(connection, "replan", due, time.time(), settings.block_sites)


def sweep(runtime: Runtime, send: Send) -> None:
    """Start what is due, and prompt again whatever has stalled: a dead worker's block, or a lost message's."""
    begin_due_cycle(runtime)
    with runtime.engine.begin() as connection:
        cycles.close_finished(connection, time.time())
        stalled = cycles.take_stalled(connection, time.time(), runtime.settings.stall_seconds)
    for ticket in stalled:
        send(ticket)
