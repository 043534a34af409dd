"""A group's energy as a flow from batteries to slots, of which OR-Tools finds the most, or the cheapest.

source -> a home's stored or prepared energy -> (within its power) each slot -> sink
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from ortools.graph.python import max_flow, min_cost_flow

from sunherd_core.arrays import Floats, Ints

UNITS_PER_KWH = 1_000_000
"""Fine enough for a window that takes only a second of its first or last slot."""
_UNITS_PER_DOLLAR = 10_000
_SOURCE, _SINK, _RECOVERY, _FIRST_SLOT = range(4)
_MOST_LEVELS = 8
_ENOUGH = 1 - 1e-5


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

    def part(self, homes: Ints) -> "Supply":
        by_home = self.most_kwh, self.energy_kwh, self.prepared_kwh, self.stored_cost, self.prepared_cost
        most_kwh, energy_kwh, prepared_kwh, stored_cost, prepared_cost = (each[homes] for each in by_home)
        return Supply(most_kwh, energy_kwh, prepared_kwh, stored_cost, prepared_cost)


class Allocation(NamedTuple):
    given_kwh: Floats
    """By home and slot."""
    prepared_kwh: Floats
    cost: float


def in_units(kwh: Floats) -> Ints:
    return (np.minimum(kwh, 1e9) * UNITS_PER_KWH + 1e-6).astype(np.int64)


class Network:
    """A home has a node for each slot in which more energy becomes free, with an arc from each to the next."""

    def __init__(self, supply: Supply) -> None:
        energy, prepared = in_units(supply.energy_kwh), in_units(supply.prepared_kwh)
        most, slots = in_units(supply.most_kwh) * (energy > 0), energy.shape[1]
        rises = np.diff(energy, prepend=0) * most.any(axis=1, keepdims=True)
        node = _FIRST_SLOT + slots - 1 + np.cumsum(rises > 0).reshape(rises.shape)
        prepared = np.minimum(prepared, rises[:, 0])
        stored = rises.copy()
        stored[:, 0] -= prepared
        self.giving, self.preparing, storing = np.nonzero(most), np.flatnonzero(prepared), np.nonzero(stored)
        chained, able = np.nonzero((rises[:, 1:] > 0) & (energy[:, :-1] > 0)), np.flatnonzero(rises.any(axis=1))
        kinds: list[tuple[Any, ...]] = [
            (_FIRST_SLOT + np.arange(slots), _SINK, 0, 0.0),
            (np.array([_RECOVERY]), _SINK, in_units(np.array([supply.recovery_kwh])), 0.0),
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
        flows_kwh = solver.flows(arcs) / UNITS_PER_KWH
        given_kwh, prepared_kwh = np.zeros((homes, self.slots)), np.zeros(homes)
        given_kwh[self.giving], prepared_kwh[self.preparing] = np.split(flows_kwh, self.edges)[3:5]
        return Allocation(given_kwh, prepared_kwh, float(flows_kwh @ self.costs))
