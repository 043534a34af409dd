"""Who gives what: as much as is wanted, at the least cost, and as evenly over time as limits allow."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_vpp.flow import UNITS_PER_KWH, Allocation, Network, Supply, in_units

PART_HOMES = 160
"""A large group is solved in parts: the cheapest flow's time grows faster than the homes, and it holds the
interpreter's lock throughout."""
_UNIT_KWH = 1 / UNITS_PER_KWH


def deliverable_kwh(supply: Supply, wanted_kwh: Floats) -> Floats:
    return Network(supply).fill_evenly(in_units(wanted_kwh))[:-1] / UNITS_PER_KWH


def allocate(supply: Supply, wanted_kwh: Floats) -> Allocation:
    """As much of what is wanted in each slot as can be had, at the least cost."""
    parts, wanted = _like_parts(supply), in_units(np.append(wanted_kwh, supply.recovery_kwh))
    supplies = [supply.part(homes) for homes in parts]
    allocations = _each_cheapest(supplies, _shared_out(supply, parts, wanted)) if len(parts) > 1 else None
    if allocations is None:  # At the group's limit, where a flow through all of it says what each part must give.
        whole = Network(supply)
        flows = whole.most_of(whole.fill_evenly(wanted[:-1]))
        allocations = _each_cheapest(supplies, [flows[homes].sum(axis=0) for homes in parts])
    assert allocations is not None
    given_kwh, prepared_kwh = np.zeros(supply.most_kwh.shape), np.zeros(len(supply.most_kwh))
    for homes, part, allocation in zip(parts, supplies, allocations, strict=True):
        given_kwh[homes], prepared_kwh[homes] = _smoothed(allocation, part), allocation.prepared_kwh
    return Allocation(given_kwh, prepared_kwh, sum(allocation.cost for allocation in allocations))


def _like_parts(supply: Supply) -> list[Ints]:
    """Homes are dealt out in order of cost, so that each part is the group in small and has the same margin."""
    count = max(len(supply.most_kwh) // PART_HOMES, 1)
    mostly_prepared = supply.prepared_kwh > supply.energy_kwh[:, -1] / 2
    order = np.argsort(np.where(mostly_prepared, supply.prepared_cost, supply.stored_cost), kind="stable")
    return [np.sort(order[first::count]) for first in range(count)]


def _shared_out(supply: Supply, parts: list[Ints], wanted: Ints) -> list[Ints]:
    """In proportion to the energy that each part can use."""
    usable_kwh = np.minimum(supply.energy_kwh[:, -1], supply.most_kwh.sum(axis=1))
    running = np.cumsum([0, *(usable_kwh[homes].sum() + 1e-9 for homes in parts)])
    return list(np.diff(np.round(np.outer(running / running[-1], wanted)).astype(np.int64), axis=0))


def _each_cheapest(supplies: list[Supply], demands: list[Ints]) -> list[Allocation] | None:
    allocations = list(takewhile(bool, map(_cheapest, supplies, demands)))
    return [each for each in allocations if each] if len(allocations) == len(supplies) else None


def _cheapest(supply: Supply, demand: Ints) -> Allocation | None:
    """By day the sun frees energy in every slot, which makes a network that is slow to solve.

    So first pretend that it is all free from the start. Cost depends on each home's total alone, so if those totals
    can also be given in good time, which they nearly always can, nothing is cheaper.
    """
    at_once_kwh = np.broadcast_to(supply.energy_kwh[:, -1:], supply.energy_kwh.shape)
    if (early := Network(replace(supply, energy_kwh=at_once_kwh)).cheapest(demand)) is None:
        return None
    free_kwh = supply.energy_kwh - (supply.prepared_kwh - early.prepared_kwh)[:, None] + 2 * _UNIT_KWH
    if (early.given_kwh.cumsum(axis=1) <= free_kwh).all():
        return early
    chosen_kwh = np.clip(free_kwh, 0, early.given_kwh.sum(axis=1, keepdims=True) + _UNIT_KWH / 2)
    flows = Network(replace(supply, energy_kwh=chosen_kwh)).most_of(demand[:-1])[:, :-1]
    if flows.sum() == demand[:-1].sum():
        return early._replace(given_kwh=flows * _UNIT_KWH)
    return Network(supply).cheapest(demand)


def _smoothed(allocation: Allocation, supply: Supply) -> Floats:
    """A flow runs homes flat out in turn. The same totals, by home and by slot, spread as evenly as limits allow."""
    given_kwh = allocation.given_kwh
    at_once_kwh = supply.energy_kwh[:, 0] - supply.prepared_kwh + allocation.prepared_kwh
    totals_kwh = given_kwh.sum(axis=1)
    free = np.flatnonzero((totals_kwh > 0) & (totals_kwh <= at_once_kwh + 1e-3))
    most_kwh, by_home, by_slot = supply.most_kwh[free], totals_kwh[free, None], given_kwh[free].sum(axis=0)
    even_kwh = most_kwh * (by_slot > 0)
    for _ in range(200):
        even_kwh = np.minimum(even_kwh * by_slot / np.maximum(even_kwh.sum(axis=0), 1e-12), most_kwh)
        even_kwh = np.minimum(even_kwh * by_home / np.maximum(even_kwh.sum(axis=1, keepdims=True), 1e-12), most_kwh)
        if (np.abs(even_kwh.sum(axis=0) - by_slot) <= 5e-4 * by_slot).all():
            given_kwh = given_kwh.copy()
            given_kwh[free] = even_kwh
            break
    return given_kwh
