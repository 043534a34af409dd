"""What a heading or a sensor's name says: a time, a site, or a quantity and its unit."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple, get_args

from sunherd_core.errors import InputError
from sunherd_ingestion.files.table import column_name
from sunherd_ingestion.meters.hints import UNITS, Hints, Unit
from sunherd_ingestion.meters.runs import Quantity


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|_)(?:{pattern})(?:_|$)")


# In this order, as "grid consumption" is import and "solar export" is export.
_QUANTITIES: dict[Quantity, re.Pattern[str]] = {
    "export": _words(r"export\w*|feed_?in|fed|to_(the_)?grid|sold|return(ed)?|einspeisung|netzeinspeisung"),
    "import": _words(r"import\w*|from_(the_)?grid|purchased?|bought|grid_(consumption|usage|use)|(netz)?bezug"),
    "pv": _words(r"pv|solar|generat\w+|produc\w+|yield|erzeugung"),
    "load": _words(r"load|consum\w+|usage|used?|home|house|household|demand|verbrauch"),
}
_BATTERY = _words(r"battery|powerwall|storage|(dis)?charg\w+")
_NOT_A_FLOW = _words(
    r"self|direct(ly)?|cost|price|rate|compensation|quality|status|forecast|capacity|max|maximum|peak|min|ratio"
    r"|pct|percent|voltage|kva|kvar|kvarh|varh|reactive|irradiance|radiation|m2|m²|temperature|type|category|id"
)
_NET = _words(r"grid|net")
_COUNTER = _words(r"total|cumulative|counter|lifetime|reading|today|daily")
_TIME = _words(r"start|started|begin|beginning|end|ended|ending|timestamp|datetime|date|time|ts|datum|zeit|uhrzeit")
_END = _words(r"end|ended|ending|to")
_SITES = ("site", "site_id", "site_name", "nmi", "customer", "customer_id", "household_id", "home_id")
_OTHER_TIMES = ("from", "to", "day", "period", "interval", "hour", "last_changed")
CANONICAL = ("load_kwh", "pv_kwh", "import_kwh", "export_kwh")


class Source(NamedTuple):
    """A column, or a sensor."""

    name: str
    quantity: Quantity
    unit: Unit | None
    signed: bool = False
    """Import where it is positive, and export where it is negative."""


def unit_in(name: str) -> Unit | None:
    return next((UNITS[word] for word in reversed(name.split("_")) if word in UNITS), None)


def names_a_counter(name: str) -> bool:
    return bool(_COUNTER.search(name))


def names_a_battery(name: str) -> bool:
    return bool(_BATTERY.search(name))


def names_an_end(name: str) -> bool:
    return bool(_END.search(name))


def site_column(names: Collection[str], hints: Hints) -> str | None:
    return column_name(hints.site_column) if hints.site_column else next((n for n in _SITES if n in names), None)


def time_columns(names: Iterable[str], hints: Hints) -> list[str]:
    """The likeliest first."""
    if hints.time_column:
        return [name for name in _listed(hints.time_column) if name in names]
    found = [name for name in names if (_TIME.search(name) and not unit_in(name)) or name in _OTHER_TIMES]
    found = [name for name in found if name not in ("time_zone", "time_of_use")]
    return sorted(found, key=lambda name: (name != "start", names_an_end(name), name in _OTHER_TIMES[2:]))


def _listed(option: str) -> list[str]:
    return [column_name(part) for part in option.split("+")]


def named_by_options(hints: Hints) -> dict[Quantity, list[str]]:
    options = {quantity: getattr(hints, f"{quantity}_column") for quantity in get_args(Quantity)}
    return {quantity: _listed(option) for quantity, option in options.items() if option}


def quantity_in(name: str) -> Quantity | None:
    if (
        _NOT_A_FLOW.search(name)
        or names_a_battery(name)
        or (_TIME.search(name.removeprefix("sensor_")) and not unit_in(name))
    ):
        return None
    return next((quantity for quantity, words in _QUANTITIES.items() if words.search(name)), None)


def names_net_flow(name: str) -> bool:
    others = _NOT_A_FLOW.search(name) or names_a_battery(name)
    return bool(_NET.search(name) and unit_in(name) and not others and quantity_in(name) in (None, "load"))


def choose_sources(names: Collection[str], hints: Hints) -> list[Source]:
    """The columns that options name, or else those whose names speak for themselves."""
    if named := named_by_options(hints):
        if absent := [(quantity, name) for quantity, own in named.items() for name in own if name not in names]:
            raise InputError(
                f"--{absent[0][0]}-column names {absent[0][1]}, but there is only {', '.join(names)[:500]}"
            )
        return [Source(name, quantity, hints.unit or unit_in(name)) for quantity, own in named.items() for name in own]
    candidates: dict[Quantity, list[str]] = {}
    for name in [name for name in names if name in CANONICAL] or names:
        if (quantity := quantity_in(name)) and not names_net_flow(name):
            candidates.setdefault(quantity, []).append(name)
    if candidates.keys() >= {"load", "pv"}:
        candidates = {"load": candidates["load"], "pv": candidates["pv"]}
    elif candidates.keys() == {"load", "export"} and candidates["load"] != ["load_kwh"]:
        candidates["import"] = candidates.pop("load")  # A retailer's "usage" is what the meter saw.
    sources = [
        Source(name, quantity, hints.unit or unit_in(name))
        for quantity, own in candidates.items()
        for name in _settle(quantity, own)
    ]
    if candidates.keys() <= {"pv"} and (net := next(filter(names_net_flow, names), None)):
        sources.append(Source(net, "import", hints.unit or unit_in(net), signed=True))
    return sources


def _settle(quantity: Quantity, names: list[str]) -> list[str]:
    """Energy is better than power. Names that differ only by a number are a meter's registers or phases."""
    ranked = (["kWh", "Wh", "MWh"], ["kW", "W"])
    names = next(filter(None, ([name for name in names if unit_in(name) in units] for units in ranked)), names)
    names = [name for name in names if "energy" in name and "power" in " ".join(names)] or names
    stems = {re.sub(r"\d+", "#", name) for name in names}
    if len(stems) > 1:
        raise InputError(f"{' and '.join(names[:4])} could each be the {quantity}; choose with --{quantity}-column")
    return names
