"""Tells a file's layout from its content, and makes a history of each home in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.calendar import Calendar
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.site import Place
from sunherd_core.timeline import Timeline
from sunherd_ingestion.files.delimited import NoHeaderError, parse_table
from sunherd_ingestion.files.documents import Document
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.meters import amber, ausgrid, home_assistant, nem12, plain, solaredge
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.meters.runs import CoarseError, Reading, Run, assemble, grouped

_EXPECTED = (
    "a time and a load, PV, import or export"
    " (name them with --time-column and --load-column, --pv-column, --import-column or --export-column)"
)


@dataclass(frozen=True)
class Homes:
    histories: list[History]
    notes: list[str]


def read_meter_file(
    path: Path,
    documents: Sequence[Document],
    place_of: Callable[[str], Place] = lambda site: Place(),
    hints: Hints | None = None,
) -> Homes:
    """One history for each site, in the file's order and at its own step. An absent energy is all gap."""
    hints = hints or Hints()
    hints = hints.model_copy(update={"file_timezone": Place.parse({"timezone": hints.file_timezone}).timezone})
    reading = Reading(path.name.removesuffix(".gz").rsplit(".", 1)[0] or "home", hints, place_of)
    runs: list[Run] = []
    passed_over: list[InputError] = []
    for document in documents:
        try:
            runs += _read(document, reading)
        except (NoHeaderError, CoarseError) as error:
            passed_over.append(error)
    if not runs:
        coarse = [error for error in passed_over if isinstance(error, CoarseError)]
        raise (coarse or passed_over or [InputError("holds no readings", path)])[0]
    reading.notes += [f"Passed over {error}." for error in passed_over]
    by_site = grouped(runs, "site")
    histories = [_history(site, *assemble(own, path, reading), reading) for site, own in by_site.items()]
    return Homes(histories, reading.notes)


def _read(document: Document, reading: Reading) -> list[Run]:
    if solaredge.is_json(document):
        return solaredge.read(document, reading)
    if separator := nem12.separator_of(document):
        return nem12.read(document, separator, reading)
    table = parse_table(document, lambda names: _table_reader(set(names), reading.hints) is not None, _EXPECTED)
    return (_table_reader(set(table.columns), reading.hints) or plain.read)(table.body(), reading)


def _table_reader(names: set[str], hints: Hints) -> Callable[[Table, Reading], list[Run]] | None:
    if names >= home_assistant.HEADER:
        return home_assistant.read
    if names >= amber.HEADER:
        return amber.read
    if ausgrid.is_header(names):
        return ausgrid.read
    return plain.read if plain.is_header(names, hints) else None


def _history(site: str, timeline: Timeline, power_kw: dict[str, Floats], reading: Reading) -> History:
    _complete(site, power_kw, reading)
    gross, net = power_kw.keys() & {"load", "pv"}, power_kw.keys() & {"import", "export"}
    from_grid_meter = not gross or len(gross) < len(net)
    names, gap = ("import", "export") if from_grid_meter else ("load", "pv"), np.full(timeline.count, np.nan)
    load_kw, pv_kw = (power_kw.get(name, gap) for name in names)
    place = reading.place_of(site)
    if zone := place.timezone or reading.zones.get(site) or reading.hints.file_timezone:
        calendar = Calendar(zone, place.holidays)
    else:
        calendar = Calendar(None, place.holidays, reading.offsets[site])
    return History(site, timeline, load_kw, pv_kw, calendar, place.location, from_grid_meter=from_grid_meter)


def _complete(site: str, power_kw: dict[str, Floats], reading: Reading) -> None:
    """Three flows give the fourth, unless a battery takes its share."""
    if len(power_kw) != 3 or not power_kw.keys() >= {"import", "export"}:
        return
    if reading.has_battery:
        reading.note(f"{site} seems to have a battery, so its import and export are not those of a home without one.")
        return
    net_kw = power_kw["import"] - power_kw["export"]
    if "pv" in power_kw:
        power_kw["load"] = np.maximum(power_kw["pv"] + net_kw, 0)
        reading.note("Load is worked out as PV plus import less export, which holds for a home without a battery.")
    else:
        power_kw["pv"] = np.maximum(power_kw["load"] - net_kw, 0)
        reading.note("PV is worked out as load less import plus export, which holds for a home without a battery.")
