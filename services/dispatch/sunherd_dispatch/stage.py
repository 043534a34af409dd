"""The cycle's dispatch stage: see how each device followed its last schedule, and then publish the next."""

from sqlalchemy import Connection

from sunherd_core.runtime import Block
from sunherd_core.settings import Settings
from sunherd_dispatch.reconciliation import reconcile
from sunherd_dispatch.schedules import lock_schedules, publish


def dispatch_block(connection: Connection, settings: Settings, block: Block) -> None:
    lock_schedules(connection, settings, block.first)
    resend = reconcile(connection, block)
    publish(connection, settings, block.first, block.last, block.now, resend)
