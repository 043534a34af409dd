"""Where each home of an event stands at this minute: what it does, what it would do, and what it could."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_core.timeline import HOUR
from sunherd_vpp.events import Desk, Event, opted_out
from sunherd_vpp.members import Member, call_roll
from sunherd_vpp.offers import EXPECTED_LEVEL, Offers, offers_of
from sunherd_vpp.pledges import RECOVERY_SECONDS, Pledges
from sunherd_vpp.projection import BASELINE, GRID, HEADROOM, NATURAL
from sunherd_vpp.request import Window
from sunherd_vpp.sightings import Sightings, sight

_AHEAD_HOURS = 100 / HOUR
"""A command must be good for this long: a minute, and the age of the reading that it rests on."""


@dataclass(frozen=True)
class Standing:
    """By home, in kW of battery power."""

    event: Event
    rows: Ints
    """In the event's pledges."""
    offers: Offers
    seen: Sightings
    others_kw: Floats
    """What other events ask of it at this moment."""
    baseline_kw: Floats
    net_kw: Floats
    free_kw: Floats
    """If this event lets it be."""
    stock_kwh: Floats
    """That it could give, or take, before its edge."""
    furthest_kw: Floats

    @property
    def touched(self) -> Mask:
        return self.event.pledges.since[self.rows] > 0

    @property
    def steerable(self) -> Mask:
        return self.offers.available & ~self.seen.silent & ~self.event.pledges.dropped[self.rows]

    @property
    def resting_kw(self) -> Floats:
        """Giving nothing. Left free, a battery that has prepared would spend that before it is needed."""
        ahead_kw = np.maximum(self.offers.sign * (self.free_kw - self.baseline_kw - self.others_kw), 0)
        return self.free_kw - self.offers.sign * ahead_kw * self.touched

    @property
    def actual_kw(self) -> Floats:
        """A silent home may have stopped, or may be running out its last command, so it counts as half of that."""
        guess_kw = np.where(np.isnan(self.seen.standing_kw), self.free_kw, (self.seen.standing_kw + self.free_kw) / 2)
        return np.where(self.seen.silent, guess_kw, self.seen.battery_kw)


def standing_of(desk: Desk, event: Event, live: Sequence[Event], sign: int | None = None) -> Standing:
    now, pledges, sign = desk.now, event.pledges, sign or event.pledges.sign
    end, others = pledges.window.end, [each.pledges for each in live if each is not event]
    window, out = Window(now, end if now < end else end + RECOVERY_SECONDS), opted_out(desk.connection, event.id)
    roll = call_roll(desk.connection, desk.settings, pledges.sites.tolist(), window, now, out)
    seen = sight(desk.connection, roll.members, now)
    members, measured = _as_seen(roll.members, seen)
    offers = offers_of(replace(roll, members=members), window, now, sign, EXPECTED_LEVEL, others, measured)

    numbers = np.array([member.number for member in members], dtype=np.int64)
    others_kw, pledged_kw = _claimed_kw(others, numbers, now)
    baseline_kw, grid_kw, natural_kw, headroom_kw = offers.by_slot[:, [BASELINE, GRID, NATURAL, HEADROOM], 0].T
    # A battery that no event has moved is its own baseline, and one that is left alone shows what it does so.
    alone = seen.settled > 0
    unmoved = alone & np.array([member.shadow is None for member in members], dtype=bool)
    stock_kwh = np.array([_stock_kwh(member, sign) for member in members])
    able_kw = sign * (baseline_kw + pledged_kw) + headroom_kw
    return Standing(
        event,
        np.searchsorted(pledges.sites, numbers),
        offers,
        seen,
        others_kw,
        baseline_kw=np.where(unmoved, seen.battery_kw, baseline_kw),
        net_kw=grid_kw + baseline_kw + pledged_kw,
        free_kw=np.where(alone & (stock_kwh > 0.2), seen.battery_kw, natural_kw) + others_kw,
        stock_kwh=stock_kwh,
        furthest_kw=sign * np.minimum(able_kw, stock_kwh / _AHEAD_HOURS),
    )


def _as_seen(members: Sequence[Member], seen: Sightings) -> tuple[list[Member], dict[int, tuple[float, float]]]:
    """The members with their newest charge, and the load and PV of those that have reported them."""
    updated = [
        member if np.isnan(soc_kwh) else member._replace(soc_kwh=soc_kwh)
        for member, soc_kwh in zip(members, seen.soc_kwh.tolist(), strict=True)
    ]
    flows = zip(members, seen.load_kw.tolist(), seen.pv_kw.tolist(), strict=True)
    return updated, {member.number: (load_kw, pv_kw) for member, load_kw, pv_kw in flows if not np.isnan(load_kw)}


def _claimed_kw(others: Sequence[Pledges], sites: Ints, now: int) -> tuple[Floats, Floats]:
    """What other events ask of each site at this moment, and what is pledged to them."""
    asking_kw, pledged_kw = np.zeros((2, len(sites)))
    for each in others:
        _, own, theirs = np.intersect1d(sites, each.sites, return_indices=True)
        asking_kw[own] += each.asking_kw[theirs] * (each.window.start <= now < each.window.end)
        if 0 <= each.slot(now) < each.pledged_kw.shape[1]:
            pledged_kw[own] += each.pledged_kw[theirs, each.slot(now)]
    return asking_kw, pledged_kw


def _stock_kwh(member: Member, sign: int) -> float:
    battery = member.site.battery
    if sign > 0:
        return max(member.soc_kwh - member.reserve_kwh, 0) * battery.discharge_efficiency
    return (battery.capacity_kwh - member.soc_kwh) / battery.charge_efficiency
