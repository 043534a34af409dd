"""A row for each time, and a column for each quantity: the history file, Enphase's export and most others."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sunherd_core.errors import InputError
from sunherd_core.timeline import DAY
from sunherd_ingestion.files.layout import spacings
from sunherd_ingestion.files.stamps import DateOrder, Stamps, read_stamps
from sunherd_ingestion.files.table import Table
from sunherd_ingestion.meters import headings
from sunherd_ingestion.meters.columns import Rows
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.meters.runs import Reading, Run

_ENPHASE = {"date_time", "energy_produced_wh"}
_TIME_ALONE = re.compile(r"(\d\d?:\d\d[\d:.]*( ?[AaPp][Mm])?)( ?[-\u2013] ?\d\d?:\d\d.*)?")


def is_header(names: Collection[str], hints: Hints) -> bool:
    named = headings.named_by_options(hints)
    wanted = {name for own in named.values() for name in own}
    flows = any(name in wanted or headings.quantity_in(name) or headings.names_net_flow(name) for name in names)
    return flows and bool(headings.time_columns(names, hints))


def read(table: Table, reading: Reading) -> list[Run]:
    hints = reading.hints
    table, time = _with_whole_stamps(table, hints)
    site = headings.site_column(table.columns, hints)
    if site and site not in table.columns:
        raise InputError(f"--site-column names {site}, but there is only {', '.join(table.columns)[:500]}", table.path)
    try:
        sources = headings.choose_sources([name for name in table.columns if name not in (time, site)], hints)
    except InputError as error:
        raise InputError(str(error), table.path) from None
    sources = [
        source._replace(unit=source.unit or headings.unit_in(table.units.get(source.name, ""))) for source in sources
    ]
    if not {source.name for source in sources} <= set(headings.CANONICAL):
        read_as = (f"{each.name} as {'import less export' if each.signed else each.quantity}" for each in sources)
        reading.note(f"Read {', '.join(read_as)}.")
    reading.has_battery |= any(map(headings.names_a_battery, table.columns))

    usual: DateOrder | None = "month-first" if table.columns.keys() >= _ENPHASE else None
    stamps, values = read_stamps(table, time, hints.date_order, usual), [table.numbers(each.name) for each in sources]
    ends, runs = _stamps_are_ends(time, stamps, reading), []
    anything = np.fmax.reduce(values)
    for name, own in table.rows_by(site, reading.default_site).items():
        rows = Rows(table, stamps, own, name, reading, ends).without_skipped_hour(anything)
        runs += [run for source, column in zip(sources, values, strict=True) for run in rows.runs(source, column)]
    return runs


def _with_whole_stamps(table: Table, hints: Hints) -> tuple[Table, str]:
    """A column of dates and a column of times are joined under the name of the times."""
    names, middle = headings.time_columns(table.columns, hints), len(table.lines) // 2
    if hints.time_column and len(names) <= hints.time_column.count("+"):
        raise InputError(f"--time-column names {hints.time_column}, which the file does not have", table.path)
    sample = {name: table.columns[name][middle] for name in names}
    times = [name for name in names if _TIME_ALONE.fullmatch(sample[name])]
    whole = [
        name
        for name in names
        if name not in times and re.search(r"[1-9]\d?:|:[1-5]|\dT\d", "".join(table.columns[name][:500]))
    ]
    dates = [name for name in names if name not in times and name not in whole and len(sample[name]) > 5]
    if whole or not (times and dates):
        return table, (whole or dates or names)[0]
    clock = (match[1] if (match := _TIME_ALONE.fullmatch(cell)) else cell for cell in table.columns[times[0]])
    days = (re.sub(r"[T ]00:00(:00)?$", "", cell) for cell in table.columns[dates[0]])
    joined = [f"{day} {time}".strip() for day, time in zip(days, clock, strict=True)]
    if headings.names_an_end(times[0]) or hints.stamps == "end":  # The day's last interval ends at its 00:00.
        joined[1:] = [
            re.sub(r" 0?0:00(:00)?$", " 24:00", stamp) if day == before else stamp
            for stamp, day, before in zip(
                joined[1:], table.columns[dates[0]][1:], table.columns[dates[0]], strict=False
            )
        ]
    return replace(table, columns=table.columns | {times[0]: joined}), times[0]


def _stamps_are_ends(time: str, stamps: Stamps, reading: Reading) -> bool:
    if reading.hints.stamps or headings.names_an_end(time) or re.search("start|begin|from", time):
        return reading.hints.stamps == "end" if reading.hints.stamps else headings.names_an_end(time)
    first, last, steps = stamps.clock.min(), stamps.clock.max(), spacings(stamps.clock)
    ends = len(steps) > 1 and last % DAY == 0 and first % DAY == steps[0]
    edge, other = ("end", "start") if ends else ("start", "end")
    reading.note(f"{time} is read as each interval's {edge}; --stamps {other} says otherwise.")
    return bool(ends)
