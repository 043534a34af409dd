"""An event's hold on its homes, kept as one block of arrays."""

import io
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_core.timeline import FINEST_STEP, HOUR, Timeline, floor_to
from sunherd_vpp.request import Window

PREPARATION_SECONDS = 3 * HOUR
RECOVERY_SECONDS = HOUR
"""After an event, in which the group's import is held down. Homes then go back to their plans over as long again."""


def preparation_start(start: int, now: int) -> int:
    return min(max(floor_to(start, FINEST_STEP) - PREPARATION_SECONDS, now), start)


@dataclass(frozen=True)
class Pledges:
    """A row for each of the group's homes. Power is the battery's beyond its baseline, in the window's slots."""

    window: Window
    sign: int
    sites: Ints
    pledged_kw: Floats
    """With the margin."""
    level_kwh: Floats
    """To prepare to, or NaN."""
    cost: Floats
    """For each kWh, by which homes in reserve are called on."""
    since: Ints
    """When the event first moves the battery, or 0."""
    asked_kw: Floats
    """As planned, and then as last steered in each slot."""
    asking_kw: Floats
    """At this moment."""
    dropped: Mask

    @classmethod
    def none(cls, window: Window, sign: int, sites: Ints) -> "Pledges":
        homes, by_slot = np.zeros(len(sites)), np.zeros((len(sites), window.slots.count), np.float32)
        return cls(
            window, sign, sites, by_slot, homes + np.nan, homes.copy(), 0 * sites, by_slot.copy(), homes, homes > 0
        )

    def to_bytes(self) -> bytes:
        np.savez(packed := io.BytesIO(), **{each.name: getattr(self, each.name) for each in fields(self)})
        return packed.getvalue()

    @classmethod
    def from_bytes(cls, packed: bytes) -> "Pledges":
        arrays = {name: array.copy() for name, array in _unpack(packed).items()}
        return cls(**{**arrays, "window": Window(*arrays["window"].tolist()), "sign": int(arrays["sign"])})

    @cached_property
    def row_of(self) -> dict[int, int]:
        return {site: row for row, site in enumerate(self.sites.tolist())}

    def slot(self, instant: int) -> int:
        return self.window.slots.index(instant)

    def as_of(self, now: int, window: Window, sites: Ints) -> "Pledges":
        """What has happened so far, for a new window or new members, with nothing pledged after `now`."""
        sites = np.union1d(sites, self.sites[(self.since > 0) & (self.since <= now)]).astype(np.int64)
        fresh = Pledges.none(window, self.sign, sites)
        _, new, old = np.intersect1d(sites, self.sites, return_indices=True)
        fresh.since[new], fresh.dropped[new] = self.since[old] * (self.since[old] <= now), self.dropped[old]
        if self.window.start <= now:
            past = slice(min(self.slot(now) + 1, window.slots.count, self.window.slots.count))
            fresh.asked_kw[new, past] = self.asked_kw[old, past]
            fresh.pledged_kw[new, past] = self.pledged_kw[old, past]
        return fresh

    def ended(self, now: int) -> "Pledges":
        window = Window(self.window.start, max(now, self.window.start))
        return replace(self.as_of(now, window, self.sites), window=window)

    def mark(self, site: int, timeline: Timeline, course: Floats) -> None:
        """Enter a home's part in the last three rows of its course: pledged power, and a floor or a ceiling."""
        if (row := self.row_of.get(site)) is None or self.window.end <= self.window.start:
            return
        first, slots = timeline.index(self.window.start), self.pledged_kw.shape[1]
        # No home prepares for another event until this one's recovery is over, pledged or not.
        busy = course[0, max(first, 0) : max(first + slots + RECOVERY_SECONDS // FINEST_STEP, 0)]
        busy[np.isnan(busy)] = 0
        pledged = course[0, max(first, 0) : max(first + slots, 0)]
        pledged += self.pledged_kw[row, max(-first, 0) :][: len(pledged)]
        if not np.isnan(self.level_kwh[row]):
            preparing = slice(max(first - PREPARATION_SECONDS // FINEST_STEP, 0), max(first, 0))
            course[1 if self.sign > 0 else 2, preparing] = self.level_kwh[row]


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> dict[str, Any]:
    """A minute's work reads each event several times."""
    with np.load(io.BytesIO(packed)) as arrays:
        return dict(arrays)
