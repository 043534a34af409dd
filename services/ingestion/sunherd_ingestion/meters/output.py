"""The history file, written."""

from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.csv_output import csv_cell
from sunherd_core.history import History
from sunherd_ingestion.meters.headings import CANONICAL

_MOST_NOTED = 10


def energies_of(history: History) -> dict[str, Floats]:
    """By column, for those that the history has."""
    names = CANONICAL[2:] if history.from_grid_meter else CANONICAL[:2]
    powers = zip(names, (history.load_kw, history.pv_kw), strict=True)
    return {name: power_kw * history.timeline.step_hours for name, power_kw in powers if not np.isnan(power_kw).all()}


def columns_of(histories: Sequence[History]) -> list[str]:
    present = {name for history in histories for name in energies_of(history)}
    return ["site", "start", *(name for name in CANONICAL if name in present)]


def rows_of(history: History, columns: Sequence[str]) -> Iterator[tuple[str, list[float]]]:
    """Each stamp, with the home's own offset, and its energies. An interval with none has no row."""
    energies, gap = energies_of(history), np.full(history.timeline.count, np.nan)
    values = np.array([energies.get(name, gap) for name in columns[2:]]).reshape(-1, len(gap)).T.round(6) + 0.0
    known = ~np.isnan(values).all(axis=1)
    return zip(history.calendar.stamps(history.timeline.starts[known]), values[known].tolist(), strict=True)


def write_histories(histories: Sequence[History], file: TextIO) -> None:
    columns = columns_of(histories)
    file.write(",".join(columns) + "\n")
    for history in histories:
        site = csv_cell(history.site)
        file.writelines(
            f"{site},{start},{','.join(_plain(kwh) for kwh in energies)}\n"
            for start, energies in rows_of(history, columns)
        )


def _plain(kwh: float) -> str:
    return "" if kwh != kwh else f"{kwh:.6f}".rstrip("0").rstrip(".")


def describe_gaps(histories: Sequence[History]) -> list[str]:
    notes = []
    for history in histories:
        for name, energy_kwh in energies_of(history).items():
            missing = np.isnan(energy_kwh)
            if (begins := np.flatnonzero(missing & ~np.append(False, missing[:-1]))).size:
                [first] = history.calendar.stamps(history.timeline.starts[begins[:1]])
                gaps = "a gap" if len(begins) == 1 else f"{len(begins):,} gaps"
                hours = missing.sum() * history.timeline.step_hours
                notes.append(f"{history.site}: {name} has {gaps} of {hours:g} hours in all, from {first}.")
    hidden = len(notes) - _MOST_NOTED
    return notes[:_MOST_NOTED] + [f"{hidden:,} more columns have gaps."] * (hidden > 0)
