"""Each minute of an event: hold delivery against the target, and share the next minute's power anew."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import select

from sunherd_core.arrays import Floats, Mask
from sunherd_core.metrics import EVENT_DROP_OUTS, EVENT_ERROR
from sunherd_core.storage.database import KEEP, Record, write_rows
from sunherd_core.storage.tables import event_minutes
from sunherd_core.timeline import FINEST_STEP, HOUR, MINUTE, floor_to
from sunherd_vpp import directives
from sunherd_vpp.events import Desk, Event, save
from sunherd_vpp.pledges import RECOVERY_SECONDS
from sunherd_vpp.projection import ENERGY, GRID
from sunherd_vpp.request import UP, Window
from sunherd_vpp.standing import Standing, standing_of
from sunherd_vpp.steering import cheapest, fill, with_few_changes

CATCH_UP = 0.25
"""Of the target: the most by which a minute makes up for earlier ones in its five-minute interval."""
_RENEW_SECONDS = 5 * MINUTE
_SOME_KW = 0.02


def track(desk: Desk, event: Event, live: Sequence[Event]) -> set[int]:
    """For an event that is running or recovering. Returns the sites whose directives have changed."""
    now, pledges = desk.now, event.pledges
    standing = standing_of(desk, event, live)
    _drop_failing(standing)
    minutes = _record_minute(desk, standing)
    if now < pledges.window.end:
        shift_kw = _shift_kw(standing, minutes, now)
        if shift_kw * pledges.sign < 0:  # A setpoint that the baseline has crossed.
            standing = standing_of(desk, event, live, -pledges.sign)
        ideal_kw, commanded = _deliver(standing, shift_kw, now)
    else:
        busy = [each.pledges.sites for each in live if each.pledges.window.start <= now < each.pledges.window.end]
        if pledges.sign != UP or any(np.intersect1d(sites, pledges.sites).size for sites in busy):
            return set()
        ideal_kw, commanded = _recover(standing, minutes, now)
    changed = _command(desk, standing, ideal_kw, commanded)
    save(desk.connection, event)
    return changed


def _drop_failing(standing: Standing) -> None:
    """One that has merely reached its edge has not failed."""
    failing = standing.steerable & standing.seen.astray & (standing.stock_kwh > 0.3)
    standing.event.pledges.dropped[standing.rows[failing]] = True
    EVENT_DROP_OUTS.inc(int(failing.sum()))


def _record_minute(desk: Desk, standing: Standing) -> Sequence[Record]:
    """The minute just gone. Returns all so far."""
    event, start = standing.event, floor_to(desk.now, MINUTE) - MINUTE
    if start >= event.pledges.window.start:
        baseline_kw = float((standing.net_kw - standing.baseline_kw - standing.others_kw).sum())
        grid_kw = float((standing.net_kw - standing.actual_kw).sum())
        running = start < event.pledges.window.end
        target_kw = float(event.request.shift_kw(np.array([start]), np.array([baseline_kw]))[0]) * running
        lost = standing.touched & (standing.seen.silent | event.pledges.dropped[standing.rows])
        commanded = int((~np.isnan(standing.seen.standing_kw) & ~lost).sum())
        row = event.id, start, target_kw, baseline_kw - grid_kw, baseline_kw, grid_kw, commanded, int(lost.sum())
        if write_rows(desk.connection, event_minutes, event_minutes.c.keys(), [row], KEEP) and target_kw:
            EVENT_ERROR.observe(abs((baseline_kw - grid_kw) / target_kw - 1))
    return desk.connection.execute(select(event_minutes).where(event_minutes.c.event == event.id)).all()


def _shift_kw(standing: Standing, minutes: Sequence[Record], now: int) -> float:
    baseline_kw = (standing.net_kw - standing.baseline_kw - standing.others_kw).sum()
    shift_kw = float(standing.event.request.shift_kw(np.array([now]), np.array([baseline_kw]))[0])
    start = floor_to(now, FINEST_STEP)
    owed = sum(row.target_kw - row.delivered_kw for row in minutes if row.start >= start)
    minutes_left = (start + FINEST_STEP - floor_to(now, MINUTE)) / MINUTE
    return shift_kw + float(np.clip(owed / minutes_left, -CATCH_UP * abs(shift_kw), CATCH_UP * abs(shift_kw)))


def _deliver(standing: Standing, shift_kw: float, now: int) -> tuple[Floats, Mask]:
    """Pledged homes first, then their margins, then the cheapest others, and last the energy of later minutes."""
    offers, pledges, steerable, sign = standing.offers, standing.event.pledges, standing.steerable, standing.offers.sign
    unsteered_kw = np.where(standing.seen.silent | pledges.dropped[standing.rows], standing.actual_kw, standing.free_kw)
    resting_kw = standing.resting_kw
    unasked_kw = np.where(steerable, resting_kw + standing.seen.bias_kw, unsteered_kw)
    wanted_kw = sign * (shift_kw - float((unasked_kw - standing.baseline_kw - standing.others_kw).sum()))

    # Each home can keep up the share of the target that its energy lasts for.
    instants = np.maximum(offers.window.slots.starts, now)
    later_kw = np.maximum(sign * standing.event.request.shift_kw(instants, offers.during(GRID).sum(axis=0)), 0)
    later_kw[0] = max(abs(shift_kw), _SOME_KW)
    hours_like_now = np.cumsum(later_kw * offers.hours) / later_kw[0]
    room_kw = np.maximum(sign * (standing.furthest_kw - resting_kw), 0) * steerable
    lasting_kw = np.minimum((offers.during(ENERGY) / hours_like_now).min(axis=1), room_kw)
    pledged_kwh = np.maximum(sign * pledges.pledged_kw[standing.rows, pledges.slot(now) :], 0) @ offers.hours
    called = (pledged_kwh > 0) | ~np.isnan(standing.seen.standing_kw)
    margins_kw = lasting_kw * called
    reserves_kw = cheapest(wanted_kw - margins_kw.sum(), lasting_kw * ~called, pledges.cost[standing.rows])
    tiers = [np.minimum(pledged_kwh / hours_like_now[-1], lasting_kw), margins_kw, margins_kw + reserves_kw]
    # Energy that a later event counts on is not borrowed.
    ideal_kw = resting_kw + sign * fill(wanted_kw, [*tiers, np.minimum(room_kw, 3 * lasting_kw)])
    return ideal_kw, steerable & ((np.abs(ideal_kw - standing.free_kw) > _SOME_KW) | (standing.others_kw != 0))


def _recover(standing: Standing, minutes: Sequence[Record], now: int) -> tuple[Floats, Mask]:
    """Ration what is left, so that the group's import stays near the highest that its baseline has been."""
    steerable = standing.steerable & standing.touched & (standing.stock_kwh > 0.02)
    baseline_kw = float((standing.net_kw - standing.baseline_kw).sum())
    past_kw = [*(row.baseline_kw for row in sorted(minutes)), baseline_kw]
    allowed_kw = max(0.0, *(float(np.mean(past_kw[first : first + 5])) for first in range(max(len(past_kw) - 4, 1))))
    serving_kw = np.clip(standing.net_kw, 0, np.maximum(standing.furthest_kw, 0)) * steerable
    steerable &= standing.net_kw > 0
    # A home whose command is withdrawn falls back to self-consumption, with whatever it has left.
    fallen_kw = np.minimum(standing.free_kw, np.maximum(standing.net_kw, 0))
    unsteered_kw = np.where(standing.steerable, fallen_kw, np.nan_to_num(standing.seen.battery_kw))
    needed_kw = float((standing.net_kw - unsteered_kw * ~steerable).sum()) - allowed_kw
    hours_left = (standing.event.pledges.window.end + RECOVERY_SECONDS - now) / HOUR
    lasting_kw = np.minimum(standing.stock_kwh / hours_left, np.maximum(standing.furthest_kw, 0)) * steerable
    if np.minimum(serving_kw, lasting_kw).sum() >= needed_kw:
        return serving_kw, np.zeros_like(steerable)
    tiers = [np.minimum(serving_kw, lasting_kw), lasting_kw, np.maximum(standing.furthest_kw, 0) * steerable]
    return fill(needed_kw, tiers), steerable


def _command(desk: Desk, standing: Standing, ideal_kw: Floats, commanded: Mask) -> set[int]:
    """A command runs for a lease at a time, so a home that is cut off soon stops, and at a time that is known."""
    now, pledges, seen, offers = desk.now, standing.event.pledges, standing.seen, standing.offers
    end, lease = offers.window.end, desk.settings.event_lease_minutes * MINUTE
    until, stands = min(now + lease, end), ~np.isnan(seen.standing_kw)
    floor_kw = standing.resting_kw if now < pledges.window.end else 0 * ideal_kw
    bounds = np.sort([floor_kw, np.where(commanded, standing.furthest_kw, floor_kw)], axis=0)
    power_kw = with_few_changes(ideal_kw, np.nan_to_num(seen.standing_kw), bounds[0], bounds[1], commanded & stands)
    due = (seen.standing_until < min(until - _RENEW_SECONDS, end) + (until == end) * _RENEW_SECONDS) | (
        seen.standing_until > until
    )
    renewed = commanded & (~stands | due | (np.abs(power_kw - np.nan_to_num(seen.standing_kw)) > 0.005))
    # A silent home keeps its lease, as a word to stop would not reach it either.
    stopped = stands & ~commanded & ~(seen.silent & (seen.standing_until <= until))

    running, first_time = now < pledges.window.end, commanded & ~standing.touched
    asking_kw = np.where(commanded, power_kw - standing.baseline_kw - standing.others_kw, 0) * running
    pledges.asking_kw[:], pledges.since[standing.rows[first_time]] = 0, now
    pledges.asking_kw[standing.rows] = asking_kw
    new = [
        directives.fixed_power(offers.members[home], Window(now, until), power_kw[home])
        for home in np.flatnonzero(renewed).tolist()
    ]
    recovering = set[int]()
    if running:
        unasked = commanded & ~pledges.asked_kw[standing.rows].any(axis=1)
        recovering = directives.issue(
            desk.connection, directives.recovering(pledges, pledges.sites[standing.rows[unasked]].tolist()), now
        )
        pledges.asked_kw[standing.rows[commanded], pledges.slot(now)] = asking_kw[commanded]
    replaced = pledges.sites[standing.rows[renewed | stopped]].tolist()
    return (
        recovering
        | directives.withdraw(desk.connection, now, replaced, end)
        | directives.issue(desk.connection, new, now)
    )
