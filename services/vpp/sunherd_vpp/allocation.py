"""Who gives what, as a flow of energy from batteries to slots. OR-Tools finds the most, and then the cheapest.

source -> a home's stored or prepared energy -> (within its power) each slot -> sink
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from ortools.graph.python import max_flow, min_cost_flow

from sunherd_core.arrays import Floats, Ints

_UNITS_PER_KWH = 10_000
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
        self.slots = slots

    def fill_evenly(self, wanted: Ints) -> Ints:
        """The largest share of each slot's want that can be met, with the worst slot's as large as can be."""
        solver = max_flow.SimpleMaxFlow()
        solver.add_arcs_with_capacity(self.tails, self.heads, self.capacities)
        slots = np.arange(self.slots)

        def flow(demand: Ints) -> int:
            solver.set_arcs_capacity(slots, demand)
            solver.solve(_SOURCE, _SINK)
            return solver.optimal_flow()

        self.capacities[self.slots] = recovery = flow(0 * wanted) if self.capacities[self.slots] else 0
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
        return met

    def cheapest(self, demand: Ints, homes: int) -> Allocation:
        solver, capacities = min_cost_flow.SimpleMinCostFlow(), np.concatenate([demand, self.capacities[self.slots :]])
        costs = np.round(np.clip(self.costs, -1e3, 1e3) * _UNITS_PER_DOLLAR).astype(np.int64)
        arcs = solver.add_arcs_with_capacity_and_unit_cost(self.tails, self.heads, capacities, costs)
        total = int(capacities[: self.slots + 1].sum())
        solver.set_nodes_supplies(np.array([_SOURCE, _SINK]), np.array([total, -total]))
        if (status := solver.solve()) != solver.OPTIMAL:
            raise RuntimeError(f"the allocation's flow is {status}")
        flows_kwh = solver.flows(arcs) / _UNITS_PER_KWH
        given_kwh, prepared_kwh = np.zeros((homes, self.slots)), np.zeros(homes)
        given_kwh[self.giving], prepared_kwh[self.preparing] = np.split(flows_kwh, self.edges)[3:5]
        return Allocation(given_kwh, prepared_kwh, float(flows_kwh @ self.costs))


def deliverable_kwh(supply: Supply, wanted_kwh: Floats) -> Floats:
    return _Network(supply).fill_evenly(_whole(wanted_kwh)) / _UNITS_PER_KWH


def allocate(supply: Supply, wanted_kwh: Floats) -> Allocation:
    """As much of what is wanted in each slot as can be had, at the least cost."""
    network = _Network(supply)
    allocation = network.cheapest(network.fill_evenly(_whole(wanted_kwh)), len(supply.most_kwh))
    return allocation._replace(given_kwh=_smoothed(allocation, supply))


def _smoothed(allocation: Allocation, supply: Supply) -> Floats:
    """A flow runs homes flat out in turn. The same totals, by home and by slot, spread as evenly as limits allow."""
    given_kwh, at_once_kwh = (
        allocation.given_kwh,
        supply.energy_kwh[:, 0] - supply.prepared_kwh + allocation.prepared_kwh,
    )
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
