"""The cycle's plan stage."""

import json
import time
import zlib
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection, select

from sunherd_core.arrays import Floats
from sunherd_core.band import as_table, is_automatic
from sunherd_core.metrics import SOLVER_SECONDS
from sunherd_core.physics import simulate
from sunherd_core.quantiles import at_level
from sunherd_core.runtime import Block, contained
from sunherd_core.settings import Settings
from sunherd_core.site import Site
from sunherd_core.storage.batteries import sites_as_learned
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import PriceBook, site_numbers
from sunherd_core.storage.outlooks import (
    END_KWH,
    NO_STEPS,
    START_KWH,
    AutomaticReason,
    Forecast,
    Plan,
    forecasts_issued,
    has_sound_data,
    plans_between,
    store_plans,
)
from sunherd_core.storage.tables import books, latest
from sunherd_core.tariffs.billing import parse_tallies
from sunherd_core.tariffs.prices import Prices, natural_step
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import HOUR, MINUTE, Timeline, floor_to, resample
from sunherd_optimiser.planner import LOOKAHEAD_HOURS, SEARCH_SECONDS, Decision, Expectation, decide, forecast_hours

STRAY = 0.1
"""The share of its capacity by which a battery may miss the plan before a new one is made."""
BLOCK_SEARCH_SECONDS = 5
"""When negative prices hit a whole block, its later sites steer by the plain LP rather than hold up the cycle."""
KEPT_HOURS = 2
"""A plan keeps the bands of the hours just gone, which the ledger may still need."""


@dataclass(frozen=True)
class _Standing:
    """What the other services know of a site."""

    state: Record | None
    forecast: Forecast | None
    plan: Plan | None


def plan_block(connection: Connection, settings: Settings, block: Block) -> None:
    """An hourly cycle plans every site. One in between plans only those whose charge, prices or limits have moved."""
    bounds = block.first, block.last
    known = select(latest.c.site, latest.c.soc_kwh, books.c.hold, books.c.trial_soc_kwh, books.c.tallies)
    known = known.join(books, books.c.site == latest.c.site).where(latest.c.site.between(*bounds))
    states = {row.site: row for row in connection.execute(known)}
    forecasts, plans = forecasts_issued(connection, *bounds, block.hour), plans_between(connection, *bounds)
    planner = _Planner(settings, block, PriceBook(connection, *bounds))
    # A site keeps this plan if anything goes wrong for it.
    made: dict[int, Plan | None] = {n: planner.automatic(n, "no_plan") for n in site_numbers(connection, *bounds)}
    for number, site in sites_as_learned(connection, *bounds):
        standing = _Standing(states.get(number), forecasts.get(number), plans.get(number))
        with contained("plan", site.id):
            made[number] = planner.plan(number, site, standing)
    store_plans(connection, [plan for plan in made.values() if plan])


class _Planner:
    def __init__(self, settings: Settings, block: Block, book: PriceBook) -> None:
        self.margin, self.block, self.book = settings.switch_margin, block, book
        self._search_until = time.perf_counter() + BLOCK_SEARCH_SECONDS
        self._steps: dict[tuple[str, str], int] = {}

    def automatic(self, number: int, reason: AutomaticReason) -> Plan:
        block = self.block
        return Plan(number, block.cycle, block.now, Timeline(block.hour, HOUR, 0), "", None, reason, NO_STEPS)

    def plan(self, number: int, site: Site, standing: _Standing) -> Plan | None:
        """None if the standing plan needs no second look."""
        state, old, block = standing.state, standing.plan, self.block
        if block.replanning and (old is None or old.made_at < block.hour or standing.forecast is None):
            return None
        if state is None or not has_sound_data(state.hold):
            return None if block.replanning else self.automatic(number, state.hold if state else "stale_data")
        if standing.forecast is None:
            return self.automatic(number, "no_forecast")
        ahead = Timeline.covering(block.hour, block.hour + LOOKAHEAD_HOURS * HOUR, self._step(site))
        try:
            prices = self.book.prices(site, ahead)
        except MissingPricesError:
            return self.automatic(number, "no_prices")
        inputs = _fingerprint(site, prices)
        soc_kwh = min(state.trial_soc_kwh if state.hold else state.soc_kwh, site.battery.capacity_kwh)
        if block.replanning and old and old.inputs == inputs and (state.hold or not self._strays(old, soc_kwh, site)):
            return None

        skipped, start = ahead.index(block.now), floor_to(block.now, ahead.step)
        # New limits void the standing plan, whereas new prices only put it to the test.
        stands = old and old.timeline.step == ahead.step and old.inputs.split()[:1] == inputs.split()[:1]
        bands = old.bands[old.timeline.index(start) :] if old and stands and old.made_at <= block.now else None
        tallies = parse_tallies(json.loads(state.tallies))
        began = time.perf_counter()
        situation = site.limits, soc_kwh, Expectation.of(standing.forecast.quantiles), prices[skipped:], tallies
        search_seconds = SEARCH_SECONDS if began < self._search_until else 0
        decision = decide(*situation, site.planner, bands, skipped, self.margin, search_seconds)
        SOLVER_SECONDS.labels(decision.planner).observe(time.perf_counter() - began)

        past = Timeline.covering(block.hour - KEPT_HOURS * HOUR, start, ahead.step)
        earlier = resample(old.numbers if old else NO_STEPS, old.timeline if old else Timeline(0, HOUR, 0), past)
        numbers = np.vstack([earlier, _with_expectations(decision, standing.forecast, prices, skipped)])
        reason: AutomaticReason | None = "nothing_to_gain" if _offers_nothing(decision) else state.hold
        timeline = Timeline(past.start, past.step, len(numbers))
        return Plan(number, block.cycle, block.now, timeline, inputs, decision.planner, reason, numbers)

    def _step(self, site: Site) -> int:
        if (key := (site.tariff, site.timezone)) not in self._steps:
            self._steps[key] = natural_step(self.book.tariff(site), site.calendar, self.block.now)
        return site.step_minutes * MINUTE if site.step_minutes else self._steps[key]

    def _strays(self, plan: Plan, soc_kwh: float, site: Site) -> bool:
        low, high = sorted(plan.expected[plan.timeline.index(self.block.now), [START_KWH, END_KWH]])
        return not low - STRAY * site.battery.capacity_kwh <= soc_kwh <= high + STRAY * site.battery.capacity_kwh


def _fingerprint(site: Site, prices: Prices) -> str:
    demand = [array for charge in prices.demand_charges for array in (charge.price, charge.share)]
    charged = np.concatenate([prices.import_price, prices.export_price, prices.export_limit_kw, *demand])
    return f"{zlib.crc32(repr((site.limits, site.planner)).encode()):x} {zlib.crc32(charged.tobytes()):x}"


def _with_expectations(decision: Decision, forecast: Forecast, prices: Prices, skipped: int) -> Floats:
    """The bands, with the tariff's export limits added for the device, and what the median forecast makes of them."""
    problem, bands = decision.problem, decision.bands.copy()
    ahead = prices[skipped : skipped + len(bands)]
    hours = forecast_hours(round(ahead.hours * HOUR), skipped, len(bands))
    load_kw, pv_kw = (at_level(power_kw, 0.5)[hours] for power_kw in forecast.quantiles)
    flows = simulate(problem.limits, bands, problem.soc_kwh, load_kw, pv_kw, ahead.export_limit_kw, ahead.hours)
    bands["export_limit_kw"] = np.minimum(bands["export_limit_kw"], ahead.export_limit_kw)
    starts_kwh = np.append(problem.soc_kwh, flows.soc_kwh[:-1])
    priced = ahead.import_price, ahead.export_price, ahead.estimated
    return np.column_stack([as_table(bands), *priced, flows.battery_kw, flows.grid_kw, starts_kwh, flows.soc_kwh])


def _offers_nothing(decision: Decision) -> bool:
    problem = decision.problem
    flat = not (np.ptp(problem.import_price) or np.ptp(problem.export_price) or problem.peak_charges)
    return bool(flat and np.isinf(problem.export_limit_kw).all() and is_automatic(decision.bands).all())
