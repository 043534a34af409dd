"""What a report is made of."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class Chart(NamedTuple):
    title: str
    kind: Literal["line", "bar"]
    across: str
    up: str
    series: Mapping[str, Sequence[tuple[float, float]]]


class Section(NamedTuple):
    title: str
    summary: Sequence[str]
    parts: Sequence[Table | Chart]


class Report(NamedTuple):
    title: str
    assumptions: str
    sections: Sequence[Section]
    notes: Sequence[str]


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form if form[0] == "+" else "z" + form)


def describe_home(home: Mapping[str, Any]) -> str:
    uses, makes = ("uses", "generates") if home["gross"] else ("imports", "exports")
    return (
        f"From {home['days']:,.0f} days at {home['step_minutes']:g} minutes, the home {uses}"
        f" {home['load_kwh']:,.0f} kWh a year and {makes} {home['pv_kwh']:,.0f}."
    )
