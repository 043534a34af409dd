"""From a plan and the directives that outrank it to the commands that a device gets."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sunherd_core.band import PRIORITIES, Command, Priority, as_table, bounds_of
from sunherd_core.storage.outlooks import Plan
from sunherd_core.timeline import HOUR, floor_to, to_datetime


class Order(NamedTuple):
    """A command as it is stored. `band` holds only the bounds that are set."""

    start: int
    end: int
    priority: Priority
    band: dict[str, float]

    def as_command(self) -> Command:
        return Command.model_validate(self._asdict() | {"start": to_datetime(self.start), "end": to_datetime(self.end)})


def valid_until(plan: Plan, hours: int) -> int:
    """Only the first `hours` of a plan are sent, so a home that hears no more is soon in automatic."""
    return floor_to(plan.made_at, HOUR) + hours * HOUR


def orders_of(plan: Plan, until: int) -> list[Order]:
    timeline = plan.timeline
    first, end = timeline.index(plan.made_at), timeline.index(until)
    orders: list[Order] = []
    for step, values in enumerate(np.round(as_table(plan.bands)[first:end], 3).tolist(), first):
        start, band = timeline.start + step * timeline.step, bounds_of(values)
        if orders and orders[-1].end == start and orders[-1].band == band:
            orders[-1] = orders[-1]._replace(end=start + timeline.step)
        elif band:
            orders.append(Order(start, start + timeline.step, "plan", band))
    return orders


def by_priority(orders: Iterable[Order]) -> list[Order]:
    """In time order and without overlap. Each moment goes to the highest priority, and then to the last given."""
    resolved: list[Order] = []
    for order in sorted(orders, key=lambda order: -PRIORITIES.index(order.priority)):
        before = [each._replace(end=min(each.end, order.start)) for each in resolved if each.start < order.start]
        after = [each._replace(start=max(each.start, order.end)) for each in resolved if each.end > order.end]
        resolved = [*before, order, *after]
    return resolved


def remaining(orders: Sequence[Order], now: int) -> list[Order]:
    return [order._replace(start=max(order.start, now)) for order in orders if order.end > now]
