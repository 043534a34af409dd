"""What the live service would have done: plan every hour, keep the books, and let the guard review each day."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from sunherd_core.band import as_table, automatic_bands
from sunherd_core.physics import Flows
from sunherd_core.site import PlannerName
from sunherd_core.tariffs.billing import bill
from sunherd_core.tariffs.prices import prices_on
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import DAY, Timeline
from sunherd_dispatch.books import Books, close_day, open_books, post
from sunherd_dispatch.guard import HINDSIGHT_DAYS, doubtful_hours
from sunherd_optimiser.hindsight import possible_savings
from sunherd_optimiser.planner import Expectation, decide
from sunherd_studies.backtest.case import TRAINING_HOURS, Case, hourly


def replay(case: Case, expectation: Expectation, planner: PlannerName, guarded: bool = True) -> Flows:
    by_hour = hourly(case.history)
    trusted = ~doubtful_hours(by_hour.load_kw, by_hour.pv_kw)[TRAINING_HOURS - 1 : -1] | (not guarded)
    # An hour with no reading at all leaves the state of charge stale.
    trusted &= (
        case.history.present[(TRAINING_HOURS - 1) * case.per_hour :][: len(trusted) * case.per_hour]
        .reshape(-1, case.per_hour)
        .any(axis=1)
    )
    trusted &= ~np.isnan(expectation.load_kw.sum(axis=(1, 2)) + expectation.pv_kw.sum(axis=(1, 2)))
    planned, commanded = automatic_bands(case.timeline.count), automatic_bands(case.timeline.count)
    prices, limits, table = case.prices, case.limits, as_table(planned)
    keeps_tallies = bool(prices.import_steps or prices.export_steps or prices.demand_charges)
    books, standing = _opening(case, guarded), None

    for day in _days(case):
        soc_kwh, tallies = books.planned.soc_kwh, books.planned.tallies
        for hour, steps in case.hours(day):
            if trusted[hour]:
                known = case.prices_known_at(steps.start)
                bands = decide(limits, soc_kwh, expectation[hour], known, tallies, planner, standing).bands
                table[steps], standing = as_table(bands)[: steps.stop - steps.start], bands[case.per_hour :]
            else:
                standing = None
            flows = case.follow(planned[steps], soc_kwh, steps)
            soc_kwh = flows.soc_kwh[-1]
            if keeps_tallies:
                _, tallies = bill(prices[steps], flows.grid_kw, tallies)
        if not books.evidence.stopped:
            as_table(commanded)[day] = table[day]
        real = case.follow(commanded[day], books.real.soc_kwh, day)
        books, _ = post(books, limits, prices[day], case.load_kw[day], case.pv_kw[day], real, planned[day])
        if guarded:
            books = close_day(books)
    return case.follow(commanded)


def _opening(case: Case, guarded: bool) -> Books:
    limits, start, step = case.limits, case.timeline.start, case.timeline.step
    past = case.history.on(Timeline.covering(start - HINDSIGHT_DAYS * DAY, start, step))
    prices, savings = case.prices, np.array([0.0 if guarded else np.inf])
    if guarded:
        with suppress(MissingPricesError):
            known = {name: series.known_before(start) for name, series in case.series.items()}
            prices = prices_on(case.tariff, past.calendar, past.timeline, known)
            savings = possible_savings(limits, past.load_kw, past.pv_kw, prices)
    return open_books(limits.min_soc_kwh, limits, prices, savings, hourly(past).pv_kw)


def _days(case: Case) -> list[slice]:
    """Local days, cut at the hours at which plans are made."""
    dates = case.history.calendar.local(case.timeline.starts[:: case.per_hour]) // DAY
    cuts = [0, *((np.flatnonzero(np.diff(dates)) + 1) * case.per_hour).tolist(), case.timeline.count]
    return [slice(first, end) for first, end in pairwise(cuts)]
