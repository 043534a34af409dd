"""Home Assistant's history: a row for each change of a sensor, with no unit."""

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.timeline import HOUR
from sunherd_ingestion.files.stamps import read_stamps
from sunherd_ingestion.files.table import Table, column_name
from sunherd_ingestion.meters import headings, samples
from sunherd_ingestion.meters.columns import Rows
from sunherd_ingestion.meters.hints import Unit
from sunherd_ingestion.meters.runs import Reading, Run

HEADER = {"entity_id", "state", "last_changed"}
_MOST_KW, _LEAST_W = 50, 200
"""A home's busy hours lie under the first in kW, and over the second in W."""


def read(table: Table, reading: Reading) -> list[Run]:
    entities = {column_name(entity): rows for entity, rows in table.rows_by("entity_id").items()}
    try:
        sources = headings.choose_sources(entities, reading.hints)
    except InputError as error:
        raise InputError(str(error), table.path) from None
    if not sources:
        cause = f"the names of {', '.join(entities)[:300]} do not say what they measure"
        raise InputError(f"{cause}; give --load-column, --pv-column, --import-column or --export-column", table.path)
    reading.has_battery |= any(map(headings.names_a_battery, entities))
    runs = []
    for source in sources:
        own = table.only(entities[source.name])
        stamps, states = read_stamps(own, "last_changed", reading.hints.date_order), own.numbers("state")
        rows = Rows(own, stamps, own.rows, reading.default_site, reading)
        source = source._replace(unit=source.unit or _unit_of(source.name, rows, states))
        reading.note(f"Read {source.name} as {source.quantity} in {source.unit}; --unit says otherwise.")
        runs += rows.runs(source, states)
    return runs


def _unit_of(name: str, rows: Rows, states: Floats) -> Unit | None:
    """From the size of the values, which is a thousandfold apart between the choices."""
    order = np.argsort(rows.instants, kind="stable")
    at, states = rows.instants[order][~np.isnan(states[order])], states[order][~np.isnan(states[order])]
    if len(at) < 2:
        return None
    counts = rows.reading.hints.values == "counter" or "energy" in name or samples.falls_only_to_restart(at, states)
    counts = counts or samples.never_falls(states)
    rates = np.diff(states) * HOUR / np.maximum(np.diff(at), 1) if counts else states
    busy = np.quantile(rates[rates > 0], 0.9) if (rates > 0).any() else 0
    if _MOST_KW < busy < _LEAST_W:
        return None
    return ("kWh" if counts else "kW") if busy <= _MOST_KW else ("Wh" if counts else "W")
