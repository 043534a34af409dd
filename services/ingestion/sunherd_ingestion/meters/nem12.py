"""NEM12, the Australian market's file of interval meter data. nemreader parses each record.

Its whole-file reader passes over short days and bad numbers in silence, so the records are walked here.
"""

import re
from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.errors import InputError
from sunherd_core.spec import FIRST_YEAR, LAST_YEAR
from sunherd_core.timeline import DAY, HOUR, MINUTE, Timeline, to_seconds
from sunherd_ingestion.files.delimited import MAX_TITLE_ROWS, split_rows
from sunherd_ingestion.files.documents import Document
from sunherd_ingestion.files.zones import MARKET_TIME, candidates
from sunherd_ingestion.meters.columns import MAX_VALUE
from sunherd_ingestion.meters.runs import Quantity, Reading, Run, grouped

_DIRECTIONS: dict[str, Quantity] = {"E": "import", "B": "export"}
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_FIRST_RECORD = re.compile(
    r'^\W*?(?:100"? *([,;\t|])\W*NEM1[23]|2[05]0"? *([,;\t|])\W*\w+"? *\2\W*[A-Z0-9]{2})', re.I | re.M
)
_TRAILING_FIELDS = 5


def separator_of(document: Document) -> str | None:
    """None unless the text is NEM12 or NEM13."""
    head = "\n".join(line[:200] for line in document.text[:100_000].split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS])
    found = _FIRST_RECORD.search(head)
    is_nem = found and (found[1] or re.search(r"^\W*?(300\W+\d{8}\W|250(\W+\w+){8})", head, re.M))
    return found[1] or found[2] if found and is_nem else None


def read(document: Document, separator: str, reading: Reading) -> list[Run]:
    days: dict[tuple[str, str, int], Run] = {}
    for run in _days(document, separator, reading.hints.file_timezone or MARKET_TIME):
        earlier = days.get(key := (run.site, run.channel, run.timeline.start))
        if earlier and not np.array_equal(earlier.power_kw, run.power_kw, equal_nan=True):
            reading.note(f"{run.site}: {run.channel} has days that are given twice, and the later values stand.")
        days[key] = run
    if not days:
        raise InputError("is NEM12, but has no day of an E (import) or a B (export) channel", document.path)
    runs = list(days.values())
    for site, own in grouped(days.values(), "site").items():
        start = np.array([own[0].timeline.start])
        reading.saw_offsets(site, start, start - candidates(start, reading.hints.file_timezone or MARKET_TIME)[0])
        for absent in set(_DIRECTIONS.values()) - {run.quantity for run in own}:
            reading.note(f"{site} has no {absent} channel, so its {absent} is zero.")
            runs += [run._replace(quantity=absent, power_kw=0 * run.power_kw, channel="none") for run in own]
        if not reading.place_of(site).timezone:
            reading.note("NEM12 keeps standard time all year; give --timezone if the home's clock has daylight saving.")
    return runs


def _days(document: Document, separator: str, zone: str) -> Iterator[Run]:
    from nemreader import nem_reader  # It brings pandas with it.

    channel, day, begun = None, None, False
    for line, padded in split_rows(document, separator):
        row = [cell.strip() for cell in padded]
        try:
            if row[0] == "250" or (row[0] == "100" and "NEM13" in "".join(row[1:2]).upper()):
                raise InputError("is NEM13, which holds a meter's total for each bill; ask for NEM12 interval data")
            if row[0] != "400" and day:
                yield day
                day = None
            if row[0] == "200":
                channel = _check_channel(nem_reader.parse_200_row(row))
            elif row[0] in ("300", "400") and channel is None:
                raise InputError(f"a {row[0]} record comes before any 200 record, which names its channel")
            elif row[0] == "300" and channel and channel.nmi_suffix[:1].upper() in _DIRECTIONS:
                day = _day(nem_reader, channel, row, zone)
            elif row[0] == "400" and day and channel:
                event = nem_reader.parse_400_row(row + [""] * _TRAILING_FIELDS, channel.interval_length)
                if event.quality_method.upper().startswith("N"):
                    day.power_kw[event.start_interval - 1 : event.end_interval] = np.nan
            elif begun and row[0] not in ("100", "300", "400", "500", "550", "900"):
                raise InputError(f"starts with {row[0][:20]!r}, which is no NEM12 record")
            begun |= row[0] == "200"
        except InputError as error:
            raise InputError(str(error), document.path, line) from None
        except (ValueError, IndexError):
            raise InputError(f"is not a whole NEM12 {row[0]} record", document.path, line) from None
    if day:
        yield day


def _check_channel(channel: Any) -> Any:
    if channel.nmi_suffix[:1].upper() in _DIRECTIONS:
        if channel.uom.lower() not in _KWH:
            raise InputError(f"channel {channel.nmi_suffix} is in {channel.uom[:20]!r}, not Wh, kWh or MWh")
        if channel.interval_length < 1 or HOUR % (channel.interval_length * MINUTE):
            raise InputError(f"has intervals of {channel.interval_length} minutes; they must divide an hour")
        if not channel.nmi:
            raise InputError("the NMI is empty")
    return channel


def _day(nem_reader: Any, channel: Any, row: list[str], zone: str) -> Run:
    step = channel.interval_length * MINUTE
    count, midnight = DAY // step, nem_reader.parse_datetime(row[1]) if len(row[1]) == 8 else None
    if midnight is None or not FIRST_YEAR <= midnight.year <= LAST_YEAR:
        raise InputError(f"{row[1][:20]!r} is not a date such as 20260131")
    quality = "".join(row[2 + count : 3 + count]).upper()
    if not re.fullmatch(r"[AEFNSV]\d*", quality):
        raise InputError(f"should hold {count} values of {channel.interval_length} minutes, and then their quality")
    energy_kwh = _energies(nem_reader, row[2 : 2 + count]) * _KWH[channel.uom.lower()]
    start = int(candidates(np.array([to_seconds(midnight.replace(tzinfo=UTC))]), zone)[0][0])
    power_kw = energy_kwh * (np.nan if quality.startswith("N") else HOUR / step)
    suffix = channel.nmi_suffix.upper()
    return Run(channel.nmi, _DIRECTIONS[suffix[0]], suffix, Timeline(start, step, count), power_kw)


def _energies(nem_reader: Any, cells: list[str]) -> Floats:
    values = np.array([nem_reader.parse_reading(cell.replace(",", ".")) for cell in cells], dtype=float)
    if wrong := [
        cells[index] for index in np.flatnonzero(~((values >= 0) & (values <= 1000 * MAX_VALUE))) if cells[index]
    ]:
        raise InputError(f"holds {wrong[0][:20]!r}, which is not an amount of energy")
    return values
