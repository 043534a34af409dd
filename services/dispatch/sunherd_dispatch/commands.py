"""From a plan and the directives that outrank it to the commands that a device gets."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from sunherd_core.band import PRIORITIES, Command, Priority, as_table, bounds_of
from sunherd_core.site import spread_of
from sunherd_core.storage.outlooks import EXPORT_PRICE, IMPORT_PRICE, Plan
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


def orders_of(plan: Plan, until: int, stagger_seconds: int = 0) -> list[Order]:
    """Each change of band is moved by the site's own share of `stagger_seconds`, so that the fleet does not step."""
    timeline = plan.timeline
    first = max(timeline.index(plan.made_at) - 1, 0)
    steps = slice(first, timeline.index(until) + 1)
    table = np.round(as_table(plan.bands)[steps], 3)
    prices = plan.expected[steps, [IMPORT_PRICE, EXPORT_PRICE]].tolist()
    bands = [{} if isnan(values[0]) else bounds_of(values) for values in table.tolist()]
    shift = int(spread_of(plan.site) * min(stagger_seconds, timeline.step // 2))
    edges = [(timeline.start + first * timeline.step, bands[0])]
    for index in range(1, len(bands)):
        if bands[index] != bands[index - 1]:
            # Early costs nothing, unless a new price is the reason to start: then the battery waits for it.
            waits = prices[index] != prices[index - 1] and _starts(bands[index - 1], bands[index])
            edges.append(
                (timeline.start + (first + index) * timeline.step + (shift if waits else -shift), bands[index])
            )
    ends = [min(start, until) for start, _ in edges[1:]] + [min(timeline.end, until)]
    return [
        Order(start, end, "plan", band)
        for (start, band), end in zip(edges, ends, strict=True)
        if band and end > max(start, plan.made_at)
    ]


def _starts(before: Mapping[str, float], after: Mapping[str, float]) -> bool:
    """Whether the battery is told to buy, sell or hold more than it was."""

    def asks(band: Mapping[str, float]) -> tuple[float, ...]:
        return band.get("charge_to_kwh", 0), -band.get("discharge_to_kwh", inf), band.get("reserve_kwh", 0)

    return asks(after) > asks(before)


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
