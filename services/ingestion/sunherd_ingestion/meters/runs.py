"""What every layout is read into, and how a home's pieces are put together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.errors import InputError
from sunherd_core.site import Place
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline, floor_to, resample, to_iso
from sunherd_ingestion.files.layout import MAX_YEARS
from sunherd_ingestion.meters.hints import Hints

Quantity = Literal["load", "pv", "import", "export"]
_MOST_STEPS = 20_000_000


class Run(NamedTuple):
    """A stretch of one channel. A quantity is the sum of its channels."""

    site: str
    quantity: Quantity
    channel: str
    timeline: Timeline
    power_kw: Floats


class CoarseError(InputError):
    """The file has one value a day, or fewer."""

    def __init__(self, path: Path) -> None:
        cause = "holds daily or coarser totals, which do not show when energy was used"
        super().__init__(f"{cause}; export intervals of an hour or less", path)


@dataclass
class Reading:
    """What a layout's reader is told, and what it reports beside its runs."""

    default_site: str
    hints: Hints
    place_of: Callable[[str], Place]
    notes: list[str] = field(default_factory=list)
    offsets: dict[str, tuple[tuple[int, int], ...]] = field(default_factory=dict)
    """By site, the clock that the stamps show."""
    zones: dict[str, str] = field(default_factory=dict)
    """By site, the zone that the layout implies."""
    has_battery: bool = False

    def zone_of(self, site: str) -> str | None:
        return self.hints.file_timezone or self.place_of(site).timezone

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def saw_offsets(self, site: str, instants: Ints, offsets: Ints) -> None:
        order = np.argsort(instants, kind="stable")
        instants, offsets = instants[order], offsets[order]
        changed = np.concatenate([[True], np.diff(offsets) != 0])
        changes = zip(instants[changed].tolist(), offsets[changed].tolist(), strict=True)
        self.offsets[site] = tuple(sorted({*self.offsets.get(site, ()), *changes}))


def grouped(runs: Iterable[Run], key: str) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(getattr(run, key), []).append(run)
    return groups


def assemble(runs: Sequence[Run], path: Path, reading: Reading) -> tuple[Timeline, dict[str, Floats]]:
    """One site's quantities, on the finest step that all its runs allow."""
    site, step = runs[0].site, int(np.lcm.reduce([run.timeline.step for run in runs]))
    if HOUR % step:
        raise InputError(f"site {site} has intervals of {step / MINUTE:g} minutes; they must divide an hour", path)
    phase = max(runs, key=lambda run: run.timeline.step).timeline.start % step
    start, end = min(run.timeline.start for run in runs), max(run.timeline.end for run in runs)
    timeline = Timeline.covering(floor_to(start - phase, step) + phase, end, step)
    held = sum(run.timeline.count for run in runs)
    if end - start > MAX_YEARS * 366 * DAY or timeline.count > min(1000 * held + 100_000, _MOST_STEPS):
        raise InputError(f"site {site} runs from {to_iso(start)} to {to_iso(end)}; check those dates", path)
    quantities = {}
    for quantity, own in grouped(runs, "quantity").items():
        channels = {name: _join(parts, timeline, path) for name, parts in grouped(own, "channel").items()}
        quantities[quantity] = _add_up(channels, site, reading)
    return timeline, quantities


def _join(runs: Sequence[Run], timeline: Timeline, path: Path) -> Floats:
    power_kw = np.full(timeline.count, np.nan)
    for run in runs:
        first = timeline.index(run.timeline.start)
        span = Timeline.covering(timeline.start + first * timeline.step, run.timeline.end, timeline.step)
        new, old = resample(run.power_kw, run.timeline, span), power_kw[first : first + span.count]
        if (clash := np.flatnonzero(np.abs(new - old) > 1e-6)).size:
            when = to_iso(int(span.starts[clash[0]]))
            raise InputError(f"site {run.site} has two values of {run.channel} for {when}", path)
        np.copyto(old, new, where=~np.isnan(new))
    return power_kw


def _add_up(channels: dict[str, Floats], site: str, reading: Reading) -> Floats:
    """Meters are added and replaced, so a channel counts only from its first value to its last."""
    power_kw = np.array(list(channels.values()))
    if len(channels) == 1:
        return power_kw[0]
    known = ~np.isnan(power_kw)
    installed = np.maximum.accumulate(known, axis=1) & np.maximum.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    for name, own in zip(channels, installed, strict=True):
        if (installed.any(axis=0) & ~own).any():
            reading.note(
                f"{site}: {name} covers only part of the period, and the other channels stand alone elsewhere."
            )
    return np.where(installed.any(axis=0), np.where(installed, power_kw, 0).sum(axis=0), np.nan)
