"""The stochastic planner: work backwards to what each stored kWh is worth, and put the band's edges where that
worth crosses the prices.

A curve of worth is a list of (width in kWh, worth per kWh), from the reserve up to full, in falling worth. One step's
uses of the battery form such a list too, and the curve before a step is the two lists merged. That is exact for
one scenario. Several are averaged on a grid of cells.
"""

import numpy as np

from sunherd_core.arrays import Floats, Ints, Records, compiled
from sunherd_core.band import automatic_bands
from sunherd_core.equipment import Limits
from sunherd_core.physics import energy_drawn, power_range
from sunherd_optimiser.problem import WISH_PRICE, Problem
from sunherd_optimiser.scenarios import regime_chain

CELLS = 24
CAUTION = 0.03
"""Under uncertainty, leave automatic only to gain this share of the import price on each kWh."""
_WIDTH, _WORTH = 0, 1
_USES = 5


def is_valid_for(problem: Problem) -> bool:
    """Worth falls as the battery fills only if no price rewards waste and no charge ties the steps together."""
    return (
        not problem.peak_charges
        and not problem.target_soc_kwh
        and problem.leftover_value >= 0
        and _prices_are_ordinary(problem.import_price, problem.export_price)
    )


@compiled
def _prices_are_ordinary(import_price: Floats, export_price: Floats) -> bool:
    return bool((import_price >= np.maximum(export_price, 0)).all())


def plan_bands(problem: Problem) -> Records:
    """The best band for each step. They hold whatever the battery's present charge."""
    bands, scenarios = automatic_bands(problem.steps), problem.load_kw.shape[1]
    _work_backwards(
        bands,
        problem.limits,
        problem.hours,
        problem.load_kw,
        problem.pv_kw,
        problem.import_price,
        problem.export_price,
        problem.export_limit_kw,
        problem.leftover_value,
        *regime_chain(scenarios, problem.hours),
        CELLS * max(1, round(0.25 / problem.hours)),
        CAUTION if scenarios > 1 else 1e-9,
    )
    return bands


@compiled
def _work_backwards(
    bands: Records,
    limits: Limits,
    hours: float,
    load_kw: Floats,
    pv_kw: Floats,
    import_price: Floats,
    export_price: Floats,
    export_limit_kw: Floats,
    leftover_value: float,
    regime_of: Ints,
    chances: Floats,
    cells: int,
    caution: float,
) -> None:
    (steps, scenarios), regimes = load_kw.shape, len(chances)
    span = limits.capacity_kwh - limits.min_soc_kwh
    wish_price = WISH_PRICE * (import_price.max() + leftover_value + 1e-3)
    # A curve for each regime, and last their mean, which sets the band.
    longest = _USES * (steps + 1) + 2 if scenarios == 1 else cells + 1
    curves, merged, uses = np.zeros((regimes + 1, 2, longest)), np.empty((2, longest)), np.empty((2, _USES + 1))
    count, mean = 1 if scenarios == 1 else cells, curves[-1]
    curves[:, _WIDTH, :count], curves[:, _WORTH, :count] = span / count, leftover_value
    # For several scenarios, the worth of all that is stored up to each cell's edge.
    totals, before = np.empty((regimes + 1, cells + 1)), np.empty((scenarios, cells + 1))
    for edge in range(cells + 1):
        totals[:, edge] = edge * (span / cells * leftover_value)

    for t in range(steps - 1, -1, -1):
        buy, sell = import_price[t], max(export_price[t], 0.0)
        export_kw = 0.0 if export_price[t] < 0 else min(export_limit_kw[t], limits.export_limit_kw)
        _set_band(bands[t], limits, mean, count, buy, export_price[t], caution * buy + 1e-12)
        if not span > 0:
            continue
        for k in range(scenarios):
            storable = _list_uses(uses, limits, hours, load_kw[t, k], pv_kw[t, k], buy, sell, export_kw, wish_price)
            if scenarios == 1:
                count = _merge(mean, count, uses, storable, span, merged)
                for piece in range(count):  # Assigning a slice takes numba seconds to compile.
                    mean[_WIDTH, piece], mean[_WORTH, piece] = merged[_WIDTH, piece], merged[_WORTH, piece]
            else:
                _merge_on_cells(curves, totals, regime_of[k], uses, storable / span * cells, span / cells, before, k)
        if scenarios > 1:
            totals[:] = 0
            for regime in range(regimes + 1):
                for k in range(scenarios):
                    chance = chances[regime, k] if regime < regimes else 1 / scenarios
                    for edge in range(cells + 1):
                        totals[regime, edge] += chance * before[k, edge]
                for cell in range(cells):
                    curves[regime, _WORTH, cell] = (totals[regime, cell + 1] - totals[regime, cell]) * (cells / span)


@compiled
def _list_uses(
    uses: Floats,
    limits: Limits,
    hours: float,
    load_kw: float,
    pv_kw: float,
    buy: float,
    sell: float,
    export_kw: float,
    wish_price: float,
) -> float:
    """What each kWh not stored, and then each kWh drawn, earns in one step. Returns the most that can be stored."""
    net_kw = load_kw - pv_kw
    headroom_kw = min(limits.inverter_limit_kw, load_kw + export_kw) - pv_kw
    power, highest = power_range(limits, load_kw, pv_kw)
    highest = min(highest, max(headroom_kw, 0.0))
    storable, used = -energy_drawn(limits, power, hours), 0
    tiers = (net_kw - limits.import_limit_kw, wish_price), (net_kw, buy), (headroom_kw, sell), (np.inf, 0.0)
    for tier, (edge_kw, price) in enumerate(tiers):
        edge_kw = min(edge_kw, highest, headroom_kw if tier < 3 else np.inf)
        if power < min(edge_kw, 0.0):
            uses[_WIDTH, used] = (min(edge_kw, 0.0) - power) * hours * limits.charge_efficiency
            uses[_WORTH, used] = price / limits.charge_efficiency
            power, used = min(edge_kw, 0.0), used + 1
        if power < edge_kw:
            uses[_WIDTH, used] = (edge_kw - power) * hours / limits.discharge_efficiency
            uses[_WORTH, used] = (price - limits.wear_cost) * limits.discharge_efficiency
            power, used = edge_kw, used + 1
    uses[_WORTH, used] = -np.inf
    return storable


@compiled
def _merge(curve: Floats, count: int, uses: Floats, skip: float, span: float, merged: Floats) -> int:
    """Merge by falling worth, and keep the `span` after the first `skip` kWh. Returns the result's length."""
    piece = use = length = 0
    position = -skip
    while position < span:
        if piece < count and curve[_WORTH, piece] >= uses[_WORTH, use]:
            width, worth = curve[_WIDTH, piece], curve[_WORTH, piece]
            piece += 1
        elif uses[_WORTH, use] > -np.inf:
            width, worth = uses[_WIDTH, use], uses[_WORTH, use]
            use += 1
        else:
            break
        kept = min(position + width, span) - max(position, 0.0)
        position += width
        if kept > 0:
            if length and merged[_WORTH, length - 1] == worth:
                merged[_WIDTH, length - 1] += kept
            else:
                merged[_WIDTH, length], merged[_WORTH, length] = kept, worth
                length += 1
    return length


@compiled
def _merge_on_cells(
    curves: Floats, totals: Floats, regime: int, uses: Floats, skip: float, cell_kwh: float, merged: Floats, row: int
) -> None:
    """The same merge for a curve on cells, as the total worth at each edge. Positions are counted in cells.

    Between two uses the curve is only shifted, so nothing needs to be listed.
    """
    cells = totals.shape[1] - 1
    edge = place = use = 0
    shift, earned = skip, 0.0
    while edge <= cells:
        worth = uses[_WORTH, use]
        while place < cells and curves[regime, _WORTH, place] >= worth:
            place += 1
        whole = int(np.floor(shift))
        part_kwh, last = (shift - whole) * cell_kwh, cells if worth == -np.inf else min(place - whole - 1, cells)
        while edge <= last:
            cell = min(max(edge + whole, 0), cells)
            merged[row, edge] = earned + totals[regime, cell] + part_kwh * curves[regime, _WORTH, cell]
            edge += 1
        if edge > cells:
            return
        width = uses[_WIDTH, use] / cell_kwh
        while edge <= cells and edge + shift < place + width:
            merged[row, edge] = earned + totals[regime, place] + (edge + shift - place) * cell_kwh * worth
            edge += 1
        shift, earned, use = shift - width, earned + uses[_WIDTH, use] * worth, use + 1


@compiled
def _level(limits: Limits, curve: Floats, count: int, worth: float) -> float:
    """The charge up to which stored energy is worth more than `worth`."""
    level = limits.min_soc_kwh
    for piece in range(count):
        if curve[_WORTH, piece] <= worth:
            return level
        level += curve[_WIDTH, piece]
    return limits.capacity_kwh


@compiled
def _set_band(band: Records, limits: Limits, curve: Floats, count: int, buy: float, sell: float, margin: float) -> None:
    """The margin moves every edge towards automatic."""
    if sell < 0:
        band["export_limit_kw"] = sell = 0.0
    charge_to = _level(limits, curve, count, buy / limits.charge_efficiency + margin)
    reserve = _level(limits, curve, count, (buy - limits.wear_cost) * limits.discharge_efficiency + margin)
    store_to = _level(limits, curve, count, sell / limits.charge_efficiency - margin)
    discharge_to = _level(limits, curve, count, (sell - limits.wear_cost) * limits.discharge_efficiency - margin)
    if charge_to > limits.min_soc_kwh and limits.allow_grid_charging:
        band["charge_to_kwh"] = charge_to
    if reserve > limits.min_soc_kwh:
        band["reserve_kwh"] = reserve
    if store_to < limits.capacity_kwh:
        band["store_to_kwh"] = store_to
    if discharge_to < limits.capacity_kwh and limits.allow_battery_export:
        band["discharge_to_kwh"] = discharge_to
