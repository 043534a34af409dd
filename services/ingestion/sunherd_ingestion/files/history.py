"""The history file: each home's energy in regular intervals."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.calendar import Calendar
from sunherd_core.history import History
from sunherd_core.site import Place
from sunherd_core.timeline import FINEST_STEP, HOUR, MINUTE, Timeline
from sunherd_ingestion.files.stamps import lay_out, read_instants, rows_by_site
from sunherd_ingestion.files.table import Table, read_table

MAX_ENERGY_KWH = 1e6
STANDBY_KWH = 0.05
_GROSS, _METERED = ("load_kwh", "pv_kwh"), ("import_kwh", "export_kwh")


def read_histories(path: Path, place_of: Callable[[str], Place] = lambda site: Place()) -> list[History]:
    """One history for each site, in the file's order. An absent energy column is all gap."""
    table = read_table(
        path,
        lambda names: "start" in names and not names.isdisjoint(_GROSS + _METERED),
        "start and load_kwh, pv_kwh, import_kwh or export_kwh",
    )
    metered = table.columns.keys().isdisjoint(_GROSS)
    energy_kwh = np.column_stack([_energy(table, name) for name in (_METERED if metered else _GROSS)])
    histories = []
    for site, rows in rows_by_site(table, default=path.stem).items():
        place = place_of(site)
        instants, offsets = read_instants(table, "start", rows, place.timezone)
        timeline, values = lay_out(table, rows, instants, energy_kwh[rows])
        if HOUR % timeline.step:
            cause = f"site {site} has intervals of {timeline.step / MINUTE:g} minutes; they must divide an hour"
            raise table.fault(rows[1], cause)
        calendar = place.calendar if place.timezone else Calendar(None, place.holidays, _changes(instants, offsets))
        load_kw, pv_kw = values.T / timeline.step_hours
        history = History(site, timeline, load_kw.copy(), pv_kw.copy(), calendar, place.location, None, metered)
        histories.append(_on_whole_steps(history))
    return histories


def _energy(table: Table, name: str) -> Floats:
    if name not in table.columns:
        return np.full(len(table.lines), np.nan)
    energy_kwh = table.numbers(name)
    # An inverter's draw at night shows as slightly negative output.
    if (wrong := np.flatnonzero((energy_kwh < -STANDBY_KWH) | (energy_kwh > MAX_ENERGY_KWH))).size:
        row = int(wrong[0])
        raise table.fault(row, f"{name} is {energy_kwh[row]:g}, but must be from 0 to {MAX_ENERGY_KWH:,.0f}")
    return np.maximum(energy_kwh, 0)


def _changes(instants: Ints, offsets: Ints) -> tuple[tuple[int, int], ...]:
    order = np.argsort(instants, kind="stable")
    instants, offsets = instants[order], offsets[order]
    changed = np.concatenate([[True], np.diff(offsets) != 0])
    return tuple(zip(instants[changed].tolist(), offsets[changed].tolist(), strict=True))


def _on_whole_steps(history: History) -> History:
    """Tariffs change on multiples of five minutes, so finer data is averaged up to those."""
    timeline = history.timeline
    if timeline.step % FINEST_STEP == 0:
        return history
    step = int(np.lcm(timeline.step, FINEST_STEP))
    return history.on(Timeline.covering(timeline.start - timeline.start % step, timeline.end, step))
