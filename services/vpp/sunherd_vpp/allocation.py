"""Who gives what, as a flow of energy from batteries to slots. OR-Tools finds the most, and then the cheapest.

source -> a home's stored or prepared energy -> (within its power) each slot -> sink
"""

from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from ortools.graph.python import max_flow, min_cost_flow

from sunherd_core.arrays import Floats, Ints

_UNITS_PER_KWH = 1_000_000
"""Fine enough for a window that takes only a second of its first or last slot."""
_UNITS_PER_DOLLAR = 10_000
_SOURCE, _SINK, _RECOVERY, _FIRST_SLOT = range(4)
_MOST_LEVELS = 8
_ENOUGH = 1 - 1e-5
PART_HOMES = 160
"""A large group is solved in parts: the cheapest flow's time grows faster than the homes, and it holds the
interpreter's lock throughout."""


@dataclass(frozen=True)
class Supply:
    """In kWh that can be counted on, by home and slot."""

    most_kwh: Floats
    """In each slot."""
    energy_kwh: Floats
    """In all, by the end of each slot. It never falls."""
    prepared_kwh: Floats
    """The part of the first slot's energy that needs preparing."""
    stored_cost: Floats
    prepared_cost: Floats
    recovery_kwh: float = 0.0
    """What the group must still have at the end. It comes before the event."""

    def part(self, homes: Ints, recovery_kwh: float = 0.0) -> "Supply":
        by_home = self.most_kwh, self.energy_kwh, self.prepared_kwh, self.stored_cost, self.prepared_cost
        most_kwh, energy_kwh, prepared_kwh, stored_cost, prepared_cost = (each[homes] for each in by_home)
        return Supply(most_kwh, energy_kwh, prepared_kwh, stored_cost, prepared_cost, recovery_kwh)


class Allocation(NamedTuple):
    given_kwh: Floats
    """By home and slot."""
    prepared_kwh: Floats
    cost: float


def _whole(kwh: Floats) -> Ints:
    return (np.minimum(kwh, 1e9) * _UNITS_PER_KWH + 1e-6).astype(np.int64)


class _Network:
    """A home has a node for each slot in which more energy becomes free, with an arc from each to the next."""

    def __init__(self, supply: Supply) -> None:
        energy, prepared = _whole(supply.energy_kwh), _whole(supply.prepared_kwh)
        most, slots = _whole(supply.most_kwh) * (energy > 0), energy.shape[1]
        rises = np.diff(energy, prepend=0) * most.any(axis=1, keepdims=True)
        node = _FIRST_SLOT + slots - 1 + np.cumsum(rises > 0).reshape(rises.shape)
        prepared = np.minimum(prepared, rises[:, 0])
        stored = rises.copy()
        stored[:, 0] -= prepared
        self.giving, self.preparing, storing = np.nonzero(most), np.flatnonzero(prepared), np.nonzero(stored)
        chained, able = np.nonzero((rises[:, 1:] > 0) & (energy[:, :-1] > 0)), np.flatnonzero(rises.any(axis=1))
        kinds: list[tuple[Any, ...]] = [
            (_FIRST_SLOT + np.arange(slots), _SINK, 0, 0.0),
            (np.array([_RECOVERY]), _SINK, _whole(np.array([supply.recovery_kwh])), 0.0),
            (node[self.giving], _FIRST_SLOT + self.giving[1], most[self.giving], 0.0),
            (_SOURCE, node[self.preparing, 0], prepared[self.preparing], supply.prepared_cost[self.preparing]),
            # What is left for the recovery would have been there anyway, so it costs nothing unless it was prepared.
            (node[able, -1], _RECOVERY, energy[able, -1], -supply.stored_cost[able]),
            (_SOURCE, node[storing], stored[storing], supply.stored_cost[storing[0]]),
            (node[chained], node[chained] + 1, energy[chained], 0.0),
        ]
        arcs = [np.broadcast_arrays(*kind) for kind in kinds]
        self.tails, self.heads, self.capacities, self.costs = map(np.concatenate, zip(*arcs, strict=True))
        self.edges = np.cumsum([0, *(len(kind[0]) for kind in arcs)])
        self.slots, self.homes, self._able = slots, len(energy), able

    def _capacities_for(self, demand: Ints) -> Ints:
        return np.append(demand, self.capacities[len(demand) :])

    def most_of(self, demand: Ints) -> Ints:
        """A flow that meets a possible demand: by home, what it gives in each slot and then keeps for the recovery."""
        solver, flows = max_flow.SimpleMaxFlow(), np.zeros((self.homes, self.slots + 1), dtype=np.int64)
        arcs = solver.add_arcs_with_capacity(self.tails, self.heads, self._capacities_for(demand))
        solver.solve(_SOURCE, _SINK)
        by_kind = np.split(solver.flows(arcs), self.edges)
        flows[self.giving], flows[self._able, -1] = by_kind[3], by_kind[5]
        return flows

    def fill_evenly(self, wanted: Ints) -> Ints:
        """By slot and then for the recovery, the most of each want that can be met, with the worst share as large
        as can be."""
        solver = max_flow.SimpleMaxFlow()
        solver.add_arcs_with_capacity(self.tails, self.heads, self.capacities)
        slots = np.arange(self.slots)

        def flow(demand: Ints) -> int:
            solver.set_arcs_capacity(slots, demand)
            solver.solve(_SOURCE, _SINK)
            return solver.optimal_flow()

        recovery = flow(0 * wanted) if self.capacities[self.slots] else 0
        solver.set_arc_capacity(self.slots, recovery)
        met, open_ = 0 * wanted, wanted > 0
        for _ in range(_MOST_LEVELS):
            share, tight = 1.0, open_
            while True:
                demand = np.where(open_, (share * wanted).astype(np.int64), met)
                if (short := demand.sum() + recovery - flow(demand)) <= 0:
                    break
                # The slots beyond the narrowest cut bear the whole shortfall.
                cut_off = open_ & ~np.isin(_FIRST_SLOT + slots, solver.get_source_side_min_cut())
                tight = cut_off if demand[cut_off].any() else open_
                share = max(share - (short + tight.sum()) / wanted[tight].sum(), 0.0)
            met, open_ = demand, open_ & ~tight
            if share >= _ENOUGH or not open_.any():
                break
        return np.append(met, recovery)

    def cheapest(self, demand: Ints) -> Allocation | None:
        """`demand` is by slot, and then for the recovery. None if it cannot be met."""
        solver, homes = min_cost_flow.SimpleMinCostFlow(), self.homes
        capacities = self._capacities_for(demand)
        costs = np.round(np.clip(self.costs, -1e3, 1e3) * _UNITS_PER_DOLLAR).astype(np.int64)
        arcs = solver.add_arcs_with_capacity_and_unit_cost(self.tails, self.heads, capacities, costs)
        total = int(capacities[: self.slots + 1].sum())
        solver.set_nodes_supplies(np.array([_SOURCE, _SINK]), np.array([total, -total]))
        if (status := solver.solve()) == solver.INFEASIBLE:
            return None
        if status != solver.OPTIMAL:
            raise RuntimeError(f"the allocation's flow is {status}")
        flows_kwh = solver.flows(arcs) / _UNITS_PER_KWH
        given_kwh, prepared_kwh = np.zeros((homes, self.slots)), np.zeros(homes)
        given_kwh[self.giving], prepared_kwh[self.preparing] = np.split(flows_kwh, self.edges)[3:5]
        return Allocation(given_kwh, prepared_kwh, float(flows_kwh @ self.costs))


def deliverable_kwh(supply: Supply, wanted_kwh: Floats) -> Floats:
    return _Network(supply).fill_evenly(_whole(wanted_kwh))[:-1] / _UNITS_PER_KWH


def allocate(supply: Supply, wanted_kwh: Floats) -> Allocation:
    """As much of what is wanted in each slot as can be had, at the least cost."""
    parts, wanted = _like_parts(supply), _whole(np.append(wanted_kwh, supply.recovery_kwh))
    networks = [_Network(supply.part(homes)) for homes in parts]
    allocations = _each_cheapest(networks, _shared_out(supply, parts, wanted)) if len(parts) > 1 else None
    if allocations is None:  # At the group's limit, where a flow through all of it says what each part must give.
        whole = _Network(supply)
        flows = whole.most_of(whole.fill_evenly(wanted[:-1]))
        allocations = _each_cheapest(networks, [flows[homes].sum(axis=0) for homes in parts])
    assert allocations is not None
    given_kwh, prepared_kwh = np.zeros(supply.most_kwh.shape), np.zeros(len(supply.most_kwh))
    for homes, allocation in zip(parts, allocations, strict=True):
        given_kwh[homes], prepared_kwh[homes] = _smoothed(allocation, supply.part(homes)), allocation.prepared_kwh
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


def _each_cheapest(networks: list[_Network], demands: list[Ints]) -> list[Allocation] | None:
    allocations = list(takewhile(bool, map(_Network.cheapest, networks, demands)))
    return [each for each in allocations if each] if len(allocations) == len(networks) else None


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
