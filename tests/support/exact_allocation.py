"""The allocation as one plain LP, written apart from the flow that it checks."""

import numpy as np
from ortools.linear_solver import pywraplp


def least_cost(supply, wanted_kwh):
    """None if it cannot be met."""
    solver = pywraplp.Solver.CreateSolver("GLOP")
    given = [[solver.NumVar(0, float(most), "") for most in row] for row in supply.most_kwh]
    costs, kept = [], []
    for home, slots in enumerate(given):
        prepared, left = solver.NumVar(0, float(supply.prepared_kwh[home]), ""), solver.NumVar(0, solver.infinity(), "")
        stored_kwh = supply.energy_kwh[home] - supply.prepared_kwh[home]
        for slot in np.flatnonzero(np.diff(stored_kwh, append=np.inf) > 0):
            solver.Add(solver.Sum(slots[: slot + 1]) <= stored_kwh[slot] + prepared)
        solver.Add(solver.Sum(slots) + left <= (stored_kwh[-1] + prepared) * float(supply.most_kwh[home].any()))
        extra = supply.prepared_cost[home] - supply.stored_cost[home]
        costs.append(solver.Sum(slots) * supply.stored_cost[home] + prepared * extra), kept.append(left)
    for slot, kwh in enumerate(wanted_kwh):
        solver.Add(solver.Sum([slots[slot] for slots in given]) == kwh)
    solver.Add(solver.Sum(kept) >= supply.recovery_kwh)
    solver.Minimize(solver.Sum(costs))
    return solver.Objective().Value() if solver.Solve() == solver.OPTIMAL else None
