"""Bean and Khan's linear programme, extended. It is exact for a given forecast.

Minimise    sum of (buy I - sell E + wear Q) x hours  +  demand price x peak  -  leftover value x last S
subject to  load - (pv - C) = Q - R + I - E
            S = previous S + (R x charge efficiency - Q / discharge efficiency) x hours

with charge R, discharge Q, import I, export E, curtailment C and stored energy S, each within its bounds.
"""

import logging
import threading
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from sunherd_core.arrays import Floats, Mask, compiled
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows, power_range, simulate
from sunherd_optimiser.problem import TOLERANCE, WISH_PRICE, Problem, middle, recovery_path

log = logging.getLogger(__name__)

CHARGE, DISCHARGE, IMPORT, EXPORT, CURTAIL, STORED = range(6)
SEARCH_SECONDS = 10.0
_OPPOSITES = ((CHARGE, DISCHARGE), (IMPORT, EXPORT))
_LONGEST_KEPT_MODEL = 2000


class Solution(NamedTuple):
    flows: Flows
    optimal: bool
    """False if the search among directions ran out of time. The plan is still physically possible."""


class _Shape(NamedTuple):
    """All that fixes the matrix. Problems of one shape differ only in bounds and costs."""

    steps: int
    stored_per_kw: float
    drawn_per_kw: float
    limits_import: bool
    peak_charges: int


class _Programme:
    def __init__(self, shape: _Shape, backend: str) -> None:
        self.solver = solver = pywraplp.Solver.CreateSolver(backend)
        if backend == "GLOP":  # The matrix is all near 1, and from the last basis the dual simplex needs fewest pivots.
            solver.SetSolverSpecificParametersAsString("use_scaling:false use_dual_simplex:true")
        steps = shape.steps
        self.variables = [
            solver.NumVar(0, 0, "") for _ in range((6 + shape.limits_import) * steps + shape.peak_charges + 1)
        ]
        r, q, i, e, c, s, excess = (self.variables[kind * steps : (kind + 1) * steps] for kind in range(7))
        *peaks, shortfall = self.variables[-1 - shape.peak_charges :]

        rows = [[(q[t], 1.0), (r[t], -1), (i[t], 1), (e[t], -1), (c[t], -1)] for t in range(steps)]
        for t in range(steps):
            previous = [(s[t - 1], -1)] if t else []
            rows.append([(s[t], 1), *previous, (r[t], -shape.stored_per_kw), (q[t], shape.drawn_per_kw)])
        rows += [[(i[t], 1), (excess[t], -1)] for t in range(steps * shape.limits_import)]
        rows += [[(i[t], 1), (peak, -1)] for peak in peaks for t in range(steps)]
        rows.append([(s[-1], 1), (shortfall, 1)])

        self.constraints = [solver.Constraint(0, 0) for _ in rows]
        for constraint, terms in zip(self.constraints, rows, strict=True):
            for variable, coefficient in terms:
                constraint.SetCoefficient(variable, coefficient)
        self.steps = steps
        self._bounded = self.variables + self.constraints
        self._bounds: Floats = np.zeros((len(self._bounded), 2))
        self._costs: Floats = np.zeros(len(self.variables))

    def load(self, bounds: Floats, costs: Floats) -> None:
        """Only the numbers that differ from the last problem's cross into the solver."""
        changed = np.flatnonzero((bounds[:, 0] != self._bounds[:, 0]) | (bounds[:, 1] != self._bounds[:, 1]))
        for index, (lower, upper) in zip(changed.tolist(), bounds[changed].tolist(), strict=True):
            self._bounded[index].SetBounds(lower, upper)
        changed, set_cost = np.flatnonzero(costs != self._costs), self.solver.Objective().SetCoefficient
        for index, cost in zip(changed.tolist(), costs[changed].tolist(), strict=True):
            set_cost(self.variables[index], cost)
        self._bounds, self._costs = bounds, costs

    def keep_to_one_direction(self, pair: int, step: int) -> None:
        one, other = (kind * self.steps + step for kind in _OPPOSITES[pair])
        forwards = self.solver.BoolVar("")
        self.solver.Add(self.variables[one] <= self._bounds[one, 1] * forwards)
        self.solver.Add(self.variables[other] <= self._bounds[other, 1] * (1 - forwards))

    def solve(self, seconds: float) -> tuple[Floats | None, bool]:
        """The six variables at each step if any solution was found, and whether it is the best."""
        parameters = pywraplp.MPSolverParameters()
        if self.solver.IsMip():
            parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, 1e-6)
        else:  # Presolve would throw away the last basis, from which a few pivots usually suffice.
            parameters.SetIntegerParam(parameters.PRESOLVE, parameters.PRESOLVE_OFF)
        self.solver.SetTimeLimit(max(int(seconds * 1000), 1))
        status = self.solver.Solve(parameters)
        if status not in (self.solver.OPTIMAL, self.solver.FEASIBLE):
            return None, False
        response = linear_solver_pb2.MPSolutionResponse()
        self.solver.FillSolutionResponseProto(response)
        values = np.array(response.variable_value[: 6 * self.steps]).reshape(6, self.steps)
        return values, status == self.solver.OPTIMAL


@lru_cache(maxsize=32)
def _kept_programme(shape: _Shape, thread: int) -> _Programme:
    return _Programme(shape, "GLOP")


def solve_lp(problem: Problem, search_seconds: float = SEARCH_SECONDS) -> Solution:
    """The cheapest flows for the problem's first scenario. Some plan is returned, whatever the solver does."""
    limits, hours = problem.limits, problem.hours
    shape = _Shape(
        problem.steps,
        hours * limits.charge_efficiency,
        hours / limits.discharge_efficiency,
        limits.import_limit_kw < np.inf,
        len(problem.peak_charges),
    )
    kept = shape.steps <= _LONGEST_KEPT_MODEL
    programme = _kept_programme(shape, threading.get_ident()) if kept else _Programme(shape, "GLOP")
    programme.load(*_numbers(problem, tight=False))
    values, optimal = programme.solve(max(search_seconds, SEARCH_SECONDS))
    if values is None:
        log.warning("The solver found no plan, so the battery stays in automatic")
        _kept_programme.cache_clear()
        return Solution(_steer_by(problem, None), False)
    if _both_ways(values).any():
        if search_seconds > 0:
            values, optimal = _choose_directions(problem, shape, values, search_seconds)
        if _both_ways(values).any():
            return Solution(_steer_by(problem, values), False)
    battery_kw = values[DISCHARGE] - values[CHARGE]
    return Solution(Flows(battery_kw, values[IMPORT] - values[EXPORT], values[CURTAIL], values[STORED]), optimal)


def _both_ways(values: Floats) -> Mask:
    return np.minimum(values[CHARGE:CURTAIL:2], values[DISCHARGE:CURTAIL:2]) > 10 * TOLERANCE


def _choose_directions(problem: Problem, shape: _Shape, values: Floats, seconds: float) -> tuple[Floats, bool]:
    """An LP profits from wasting energy at negative prices, or from selling what it buys. Binaries forbid that."""
    programme, deadline = _Programme(shape, "SCIP"), time.monotonic() + seconds
    programme.load(*_numbers(problem, tight=True))
    # Forbidden in one step, the trick moves to the next that pays, so those are closed at once.
    wanted = _both_ways(values)
    pays = np.array([problem.import_price < 0, problem.export_price > problem.import_price])
    wanted |= wanted.any(axis=1, keepdims=True) & pays
    decided, optimal = np.zeros_like(wanted), False
    while (wanted & ~decided).any() and time.monotonic() < deadline:
        for pair, step in np.argwhere(wanted & ~decided).tolist():
            programme.keep_to_one_direction(pair, step)
        decided |= wanted
        better, optimal = programme.solve(deadline - time.monotonic())
        if better is None:
            break
        values, wanted = better, _both_ways(better)
    return values, optimal


def _steer_by(problem: Problem, values: Floats | None) -> Flows:
    """What a real battery does when it chases a solution's stored energy, or when it is left in automatic."""
    bands = automatic_bands(problem.steps)
    bands["export_limit_kw"][problem.export_price < 0] = 0
    if values is not None:
        bands["charge_to_kwh"] = bands["discharge_to_kwh"] = values[STORED]
        bands["pv_limit_kw"] = np.where(problem.import_price < 0, problem.pv_kw[:, 0] - values[CURTAIL], np.inf)
    load_kw, pv_kw = problem.load_kw[:, 0], problem.pv_kw[:, 0]
    return simulate(problem.limits, bands, problem.soc_kwh, load_kw, pv_kw, problem.export_limit_kw, problem.hours)


def _numbers(problem: Problem, tight: bool) -> tuple[Floats, Floats]:
    """Bounds of the variables and then of the rows, and costs per hour of step, in `_Programme`'s order."""
    limits, steps, hours = problem.limits, problem.steps, problem.hours
    load_kw, pv_kw = problem.load_kw[:, 0].astype(float), problem.pv_kw[:, 0].astype(float)
    prices = problem.import_price, problem.export_price
    bounds = _bounds(limits, float(problem.soc_kwh), load_kw, pv_kw, *prices, problem.export_limit_kw, hours, tight)
    costs = _costs(limits, *prices, float(problem.leftover_value / hours))
    variables, rows, extra_costs = [bounds[: 6 * steps]], [bounds[6 * steps :]], [costs]

    dearest = float(np.abs(costs).max()) + sum(charge.price_per_kw for charge in problem.peak_charges) / hours
    if limits.import_limit_kw < np.inf:
        variables.append(np.tile([0, np.inf], (steps, 1)))
        rows.append(np.tile([-np.inf, limits.import_limit_kw], (steps, 1)))
        extra_costs.append(np.full(steps, WISH_PRICE * dearest))
    for charge in problem.peak_charges:
        variables.append(np.array([[charge.peak_so_far_kw, np.inf]]))
        rows.append(np.column_stack([np.full(steps, -np.inf), np.where(charge.window, 0, np.inf)]))
        extra_costs.append(np.array([charge.price_per_kw / hours]))
    # The target yields to the import limit, even after the battery's losses.
    target_price = WISH_PRICE * dearest * limits.discharge_efficiency / 2 / hours if problem.target_soc_kwh else 0
    variables.append(np.array([[0, problem.target_soc_kwh]]))
    rows.append(np.array([[problem.target_soc_kwh, np.inf]]))
    return np.concatenate(variables + rows), np.concatenate([*extra_costs, [target_price]])


@compiled
def _bounds(
    limits: Limits,
    soc_kwh: float,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    export_limit_kw: Floats,
    hours: float,
    tight: bool,
) -> Floats:
    bounds = np.zeros((8, len(load_kw), 2))
    lower, upper = bounds[:, :, 0], bounds[:, :, 1]
    lower[STORED], upper[STORED] = recovery_path(limits, soc_kwh, load_kw, pv_kw, hours), limits.capacity_kwh
    for t, (load, pv) in enumerate(zip(load_kw, pv_kw)):  # noqa: B905 (numba's zip takes no `strict`)
        lowest, highest = power_range(limits, load, pv)
        upper[CHARGE, t], upper[DISCHARGE, t], upper[CURTAIL, t] = -lowest, highest, pv
        # A hybrid inverter's limit shows at the meter, as what it cannot supply and cannot send.
        lower[IMPORT, t], upper[IMPORT, t] = max(load - limits.inverter_limit_kw, 0), load + limits.inverter_limit_kw
        upper[EXPORT, t] = min(export_limit_kw[t], limits.export_limit_kw, max(limits.inverter_limit_kw - load, 0))
        if not limits.allow_grid_charging:
            upper[IMPORT, t] = max(load - min(pv, limits.inverter_limit_kw), 0)
        # These never bind a one-way flow. Left out where they can be, they spare the solver an update.
        if tight or export_price[t] > import_price[t] or import_price[t] < 0:
            upper[IMPORT, t] = min(upper[IMPORT, t], load - lowest)
            upper[EXPORT, t] = min(upper[EXPORT, t], max(pv + highest - load, 0))
        bounds[6, t] = load - pv
    bounds[7, 0] = soc_kwh
    return bounds.reshape(-1, 2)


@compiled
def _costs(limits: Limits, import_price: Floats, export_price: Floats, leftover_value: float) -> Floats:
    """A trace of cost settles ties in favour of automatic: use the grid late, cycle little and curtail last."""
    steps = len(import_price)
    trace = 2.0 ** np.ceil(np.log2(middle(np.abs(import_price)) + 1e-3)) * 1e-5  # Rounded, so it seldom changes.
    sooner = trace * (2 - np.arange(steps) / steps)
    costs = np.zeros((6, steps))
    costs[CHARGE], costs[DISCHARGE] = trace / steps / 4, limits.wear_cost + trace / steps / 4
    costs[IMPORT], costs[EXPORT], costs[CURTAIL] = import_price + sooner, sooner - export_price, sooner + trace
    costs[STORED, -1] = -leftover_value
    return costs.ravel()
