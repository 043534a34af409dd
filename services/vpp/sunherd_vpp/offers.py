"""What each home of a group could give in a window: power in each slot, energy, and what that would cost it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sunherd_core.arrays import Floats, Ints, Mask, Records
from sunherd_core.band import BAND_FIELDS, as_table, automatic_bands, from_table
from sunherd_core.equipment import Limits
from sunherd_core.physics import follow_band
from sunherd_core.quantiles import HORIZON_HOURS, LEVELS, Quantiles
from sunherd_core.runtime import contained
from sunherd_core.tariffs.billing import tally_for
from sunherd_core.tariffs.prices import Prices
from sunherd_core.tariffs.series import MissingPricesError
from sunherd_core.timeline import DAY, FINEST_STEP, HOUR, Timeline, floor_to
from sunherd_vpp import projection
from sunherd_vpp.members import Member, Roll
from sunherd_vpp.pledges import RECOVERY_SECONDS, Pledges, preparation_start
from sunherd_vpp.projection import Span, lay_course, project
from sunherd_vpp.request import Window

EXPECTED_LEVEL = 0.55
"""Load is skewed, so a group's sum of medians falls short of its mean."""
SHARED_ERROR = 0.1
"""The correlation of homes' forecast errors, as it is assumed for firm capacity."""
_HOURS_AFTER = 14
"""Far enough to see what a battery's energy would have been used for."""
_NO_FORECAST = Quantiles(*np.zeros((2, HORIZON_HOURS, len(LEVELS)), np.float32))
_AUTOMATIC = as_table(automatic_bands(1))


def firm_level(homes: int) -> float:
    """The quantile at which each home is taken so that their sum is at its 95th percentile."""
    return float(ndtr(1.645 * np.sqrt(SHARED_ERROR + (1 - SHARED_ERROR) / max(homes, 1))))


@dataclass(frozen=True)
class Offers:
    """By home, and then by slot. The slots run on for an hour past the window."""

    members: Sequence[Member]
    window: Window
    sign: int
    available: Mask
    by_slot: Floats
    figures: Floats
    import_limit_kw: Floats
    """While preparing, under a demand charge."""

    @property
    def hours(self) -> Floats:
        return self.window.hours_in(self.window.slots)

    def during(self, row: int) -> Floats:
        return self.by_slot[:, row, : self.window.slots.count]

    def after(self, row: int) -> Floats:
        return self.by_slot[:, row, self.window.slots.count :]


def offers_of(
    roll: Roll,
    window: Window,
    now: int,
    sign: int,
    level: float,
    others: Sequence[Pledges] = (),
    measured: Mapping[int, tuple[float, float]] | None = None,
) -> Offers:
    """Load is taken at the quantile `level` for an event up, and solar at its mirror; the reverse for one down.

    `measured` is load and solar now. A window over a day away is worked out as if it were on the next day like it.
    """
    prepare_at = preparation_start(window.start, now)
    shift = max(prepare_at - now, 0) // DAY * DAY
    end = max([window.end + _HOURS_AFTER * HOUR, *(min(each.window.end, window.end + DAY) for each in others)])
    timeline = Timeline.covering(floor_to(now, FINEST_STEP) + shift, end, FINEST_STEP)
    first = timeline.index(window.start)
    span, count = Span(timeline.index(prepare_at), first, first + window.slots.count), len(roll.members)
    by_slot = np.zeros((count, 5, window.slots.count + RECOVERY_SECONDS // FINEST_STEP))
    figures, available, import_limit_kw = np.zeros((count, 7)), np.zeros(count, bool), np.full(count, np.inf)
    weights = np.array([_weights(each) for each in (level, 1 - level)[::sign]])
    felt = Timeline(timeline.start - shift, FINEST_STEP, timeline.count)
    course, settings = np.empty((9, timeline.count)), roll.worked_out.setdefault((timeline, felt), {})

    for row, member in enumerate(roll.members):
        with contained("events", member.site.id):
            if (setting := settings.get(member.number)) is None or setting.member is not member:
                setting = settings[member.number] = _setting(roll, member, timeline, felt)
            _, limits, bands, index, prices = setting
            if not _lay_out(course, member, felt, weights, (measured or {}).get(member.number), prices):
                continue
            for each in others:
                each.mark(member.number, timeline, course[projection.PLEDGED :])
            socs = member.soc_kwh, _shadow_kwh(member, felt.start, bands, index, course)
            project(limits, member.reserve_kwh, bands, index, course, *socs, span, sign, by_slot[row], figures[row])
            available[row] = member.available and prices is not None
            if prices and prices.demand_charges:
                import_limit_kw[row] = course[projection.IMPORT_LIMIT, span.prepare : span.first].min(initial=np.inf)
    by_slot[~available, projection.HEADROOM] = 0
    return Offers(roll.members, window, sign, available, by_slot, figures, import_limit_kw)


class _Setting(NamedTuple):
    """What is the same for a home at every quantile and in both directions."""

    member: Member
    limits: Limits
    bands: Records
    steps: Ints
    prices: Prices | None


def _setting(roll: Roll, member: Member, timeline: Timeline, felt: Timeline) -> _Setting:
    try:
        prices = roll.prices.prices(member.site, timeline)
    except MissingPricesError:
        prices = None
    return _Setting(member, member.site.limits, *_bands(member, felt), prices)


def _weights(level: float) -> Floats:
    """Of the stored quantiles, for one that lies between them."""
    return np.array([np.interp(level, LEVELS, one) for one in np.eye(len(LEVELS))], dtype=np.float32)


@lru_cache(maxsize=16)
def _leads(felt: Timeline, issued: int) -> Ints:
    return (felt.starts - issued) // HOUR % HORIZON_HOURS


@lru_cache(maxsize=4)
def _persistence(count: int) -> Floats:
    """How much of the forecast's present error lasts into each slot."""
    return 0.5 ** (np.arange(count) * FINEST_STEP / HOUR)


def _lay_out(
    course: Floats,
    member: Member,
    felt: Timeline,
    weights: Floats,
    measured: tuple[float, float] | None,
    prices: Prices | None,
) -> bool:
    """False if nothing is known of the home's load."""
    if member.forecast is None and measured is None:
        return False
    buy, sell = (prices.import_price, prices.export_price) if prices else np.zeros((2, felt.count))
    export_limit_kw = prices.export_limit_kw if prices else np.full(felt.count, np.inf)
    forecast = member.forecast or _NO_FORECAST
    lay_course(
        course, forecast.load_kw, forecast.pv_kw, weights, _leads(felt, member.issued), buy, sell, export_limit_kw
    )
    for row, power_kw in enumerate(measured or ()):
        course[row] = np.maximum(course[row] + (power_kw - course[row, 0]) * _persistence(felt.count), 0)
    for charge in prices.demand_charges if prices else ():  # No event may raise the month's peak.
        peak_kw = max(tally_for(member.tallies, charge, int(charge.period[0])).so_far, charge.level)
        limit_kw = course[projection.IMPORT_LIMIT]
        limit_kw[charge.share > 0] = np.minimum(limit_kw[charge.share > 0], peak_kw)
    return True


@lru_cache(maxsize=64)
def _plan_steps(felt: Timeline, plan: Timeline) -> Ints:
    """Past its end, the plan's last day comes again. Step -1 is automatic."""
    beyond = np.maximum(felt.starts - plan.end + DAY, 0) // DAY * DAY
    return np.maximum((felt.starts - beyond - plan.start) // plan.step, -1)


def _bands(member: Member, felt: Timeline) -> tuple[Records, Ints]:
    if member.plan is None:
        return from_table(_AUTOMATIC), np.zeros(felt.count, dtype=np.int64)
    table = np.concatenate([member.plan.numbers[:, : len(BAND_FIELDS)], _AUTOMATIC])
    table[np.isnan(table[:, 0])] = _AUTOMATIC
    return from_table(table), _plan_steps(felt, member.plan.timeline)


def _shadow_kwh(member: Member, start: int, bands: Records, index: Ints, course: Floats) -> float:
    """The accounts lag by some minutes, which the present load bridges."""
    if member.shadow is None or member.shadow.soc_kwh is None:
        return member.soc_kwh
    if (hours := (start - member.shadow.at) / HOUR) <= 0:
        return member.shadow.soc_kwh
    load_kw, pv_kw = course[: projection.BUY, 0]
    return follow_band(
        member.site.limits, bands[index[0]], member.shadow.soc_kwh, load_kw, pv_kw, np.inf, min(hours, 1)
    )[2]
