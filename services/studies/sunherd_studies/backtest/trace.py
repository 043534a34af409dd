"""The trace: what the battery did in every scored interval."""

from typing import NamedTuple, TextIO

import numpy as np

from sunherd_core.arrays import Floats, Ints
from sunherd_core.calendar import Calendar
from sunherd_core.csv_output import csv_cell


class Trace(NamedTuple):
    site: str
    tariff: str
    strategy: str
    calendar: Calendar
    starts: Ints
    battery_kwh: Floats
    soc_kwh: Floats


class TraceWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        file.write("site,tariff,strategy,start,battery_kwh,soc_kwh\n")

    def write(self, traces: list[Trace]) -> None:
        for trace in traces:
            names = ",".join(map(csv_cell, trace[:3]))
            energies = (np.round([trace.battery_kwh, trace.soc_kwh], 6) + 0.0).tolist()
            rows = zip(trace.calendar.stamps(trace.starts), *energies, strict=True)
            self._file.writelines(f"{names},{start},{battery:.6f},{soc:.6f}\n" for start, battery, soc in rows)
