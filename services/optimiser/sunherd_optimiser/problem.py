"""What a planner is given, and what it returns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Mask, compiled
from sunherd_core.equipment import Limits
from sunherd_core.physics import Flows, energy_drawn, power_range

WISH_PRICE = 1000.0
"""Per kWh by which a wish is missed, in multiples of the dearest price: wishes come first, but a plan always exists."""
TOLERANCE = 1e-6


class PeakCharge(NamedTuple):
    price_per_kw: float
    peak_so_far_kw: float
    window: Mask


@dataclass(slots=True)
class Problem:
    """Load and PV have a row for each step, and a column for each equally likely scenario, by rising net load."""

    limits: Limits
    hours: float
    soc_kwh: float
    load_kw: Floats
    pv_kw: Floats
    import_price: Floats
    export_price: Floats
    export_limit_kw: Floats
    leftover_value: float
    peak_charges: tuple[PeakCharge, ...] = ()
    target_soc_kwh: float = 0.0

    @property
    def steps(self) -> int:
        return len(self.import_price)


class Breach(NamedTuple):
    kind: Literal["min_soc", "import_limit", "target_soc"]
    step: int
    amount: float


@compiled
def middle(values: Floats) -> float:
    """The median. numba takes seconds to compile NumPy's."""
    ranked = np.sort(values)
    return (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


@compiled
def fair_leftover_value(limits: Limits, import_price: Floats, export_price: Floats) -> float:
    """More than surplus solar would sell for, so that it is not dumped; less than it saves the home at a cheap hour,
    so that it is not hoarded."""
    cheap = np.sort(import_price)[(len(import_price) - 1) // 4]
    serving = (cheap - limits.wear_cost) * limits.discharge_efficiency
    selling = max(middle(export_price), 0.0) / limits.charge_efficiency
    return max(min((selling + serving) / 2, serving * 0.999), 0.0)


@compiled
def recovery_path(limits: Limits, soc_kwh: float, load_kw: Floats, pv_kw: Floats, hours: float) -> Floats:
    """The least that may be stored after each step: the reserve, or the quickest climb back to it."""
    floor = np.empty(len(load_kw))
    for step in range(len(floor)):
        hardest, _ = power_range(limits, load_kw[step], pv_kw[step])
        charging = min(max(hardest, load_kw[step] - pv_kw[step] - limits.import_limit_kw), 0.0)
        soc_kwh = floor[step] = min(soc_kwh - energy_drawn(limits, charging, hours), limits.min_soc_kwh)
    return floor


def bill_of(problem: Problem, grid_kw: Floats) -> float:
    """Energy, and any rise in the demand charges."""
    price = np.where(grid_kw > 0, problem.import_price, problem.export_price)
    cost = float(price @ grid_kw) * problem.hours
    for charge in problem.peak_charges:
        cost += charge.price_per_kw * (
            grid_kw[charge.window].max(initial=charge.peak_so_far_kw) - charge.peak_so_far_kw
        )
    return cost


def breaches_of(problem: Problem, flows: Flows) -> list[Breach]:
    breaches = []
    if (short_kwh := problem.limits.min_soc_kwh - problem.soc_kwh) > TOLERANCE:
        breaches.append(Breach("min_soc", 0, short_kwh))
    excess_kw = flows.grid_kw - problem.limits.import_limit_kw
    breaches += [Breach("import_limit", int(step), excess_kw[step]) for step in np.flatnonzero(excess_kw > TOLERANCE)]
    if (short_kwh := problem.target_soc_kwh - flows.soc_kwh[-1]) > TOLERANCE:
        breaches.append(Breach("target_soc", problem.steps - 1, short_kwh))
    return breaches
