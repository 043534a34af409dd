"""A home as a sizing or an analysis sees it: its use, and its solar at any size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.timeline import DAY, HOUR
from sunherd_studies.checks import clock_is_unknown
from sunherd_studies.options import HomeOptions
from sunherd_studies.panels import modelled_output
from sunherd_studies.shares import UNKNOWN, Shares

YEAR_HOURS = 8760
_PEAK_PER_KW = 0.8
"""What an array gives in its best half hours, for each kW of its rating."""
_LEAST_COVER = 0.9


@dataclass(frozen=True)
class Home:
    history: History
    """Load and PV have their gaps together."""
    options: HomeOptions
    installed_kw: float
    """0 for a home without panels. Nominal where a grid meter hides them."""
    pv_per_kw: Floats
    gross: bool

    def pv_kw(self, size_kw: float) -> Floats:
        return self.history.pv_kw if size_kw == self.installed_kw else size_kw * self.pv_per_kw

    @cached_property
    def days(self) -> float:
        return float(self.history.present.sum()) * self.history.timeline.step / DAY

    @cached_property
    def per_year(self) -> float:
        """What turns a sum over the history into a year's."""
        return YEAR_HOURS / 24 / self.days

    def yearly_kwh(self, power_kw: Floats) -> float:
        return float(np.nansum(power_kw)) * self.history.timeline.step_hours * self.per_year

    @cached_property
    def load_kwh(self) -> float:
        return self.yearly_kwh(self.history.load_kw)

    @cached_property
    def yield_kwh(self) -> float:
        """In a year, from each kW of panels."""
        return self.yearly_kwh(self.pv_per_kw)

    @property
    def can_resize_pv(self) -> bool:
        return self.gross and self.yield_kwh > 0

    def shares(self, size_kw: float, import_kwh: float, spilled_kwh: float) -> Shares:
        """From a year's energies."""
        return Shares.of(self.load_kwh, size_kw * self.yield_kwh, import_kwh, spilled_kwh) if self.gross else UNKNOWN

    def limits(self, capacity_kwh: float, power_kw: float) -> Limits:
        return self._limits._replace(
            capacity_kwh=float(capacity_kwh), max_charge_kw=float(power_kw), max_discharge_kw=float(power_kw)
        )

    @cached_property
    def _limits(self) -> Limits:
        losses = self.options.model_dump(include={"charge_efficiency", "discharge_efficiency"})
        battery = Battery(capacity_kwh=0, max_charge_kw=0, max_discharge_kw=0, **losses)
        return Limits.of(battery, Grid(export_limit_kw=self.options.export_limit_kw))

    def describe(self) -> dict[str, object]:
        pv_kwh = self.yearly_kwh(self.history.pv_kw)
        return {
            "site": self.history.site,
            "days": self.days,
            "step_minutes": self.history.timeline.step / 60,
            "gross": self.gross,
            "load_kwh": self.load_kwh,
            "pv_kwh": pv_kwh,
            "installed_kw": self.installed_kw if self.gross else None,
        }


def homes_of(histories: Sequence[History], options: HomeOptions, notes: list[str]) -> list[Home]:
    chosen = [each for each in histories if options.site in (None, each.site)]
    if not chosen:
        raise InputError(f"there is no site {options.site}; the file has {', '.join(h.site for h in histories[:5])}")
    homes, reasons = [], []
    for history in chosen:
        try:
            homes.append(_home(history, options, notes))
        except InputError as error:
            reasons.append(f"{history.site} is left out: {error}.")
    if not homes:
        raise InputError("nothing to study. " + " ".join(reasons[:3]))
    notes += reasons
    return homes


def _home(history: History, options: HomeOptions, notes: list[str]) -> Home:
    site, (load, pv) = history.site, ("import", "export") if history.from_grid_meter else ("load", "PV")
    if np.isnan(history.load_kw).all():
        raise InputError(f"it has no {load}, only {pv}")
    if np.isnan(history.pv_kw).all():
        notes.append(f"{site} has no {pv}, so it is taken to have no panels.")
        history = replace(history, pv_kw=0 * history.load_kw)
    has_panels, per_kw = bool((history.pv_kw > 0).any()), history.pv_kw
    if history.weather and not has_panels:
        per_kw = modelled_output(history.weather, history.timeline, options.mounting, options.pv_losses_pct)
        if (cover := float(np.mean(~np.isnan(per_kw[history.present])))) < _LEAST_COVER:
            raise InputError(f"the weather covers only {cover:.0%} of its days of the year")
        notes.append(f"{site}'s solar is modelled from the weather, for flat panels.")
    present = history.present & ~np.isnan(per_kw)
    load_kw, pv_kw, per_kw = (np.where(present, each, np.nan) for each in (history.load_kw, history.pv_kw, per_kw))
    history = replace(history, load_kw=load_kw, pv_kw=pv_kw, weather=None)
    gross = not (history.from_grid_meter and has_panels)
    hours, installed_kw = float(present.sum()) * history.timeline.step / HOUR, 0.0
    if hours < 24:
        raise InputError(f"it has {hours:g} hours with both {load} and {pv}, and a study needs a day")
    if has_panels:
        installed_kw = options.installed_kw or max(
            round(float(np.quantile(pv_kw[pv_kw > 0], 0.998)) / _PEAK_PER_KW, 1), 0.1
        )
        per_kw = pv_kw / installed_kw
    home = Home(history, options, installed_kw, per_kw, gross)
    notes += _caveats(home, estimated=has_panels and gross and not options.installed_kw)
    return home


def _caveats(home: Home, estimated: bool) -> list[str]:
    history = home.history
    gap_hours = float((~history.present).sum()) * history.timeline.step_hours
    caveats = {
        f"has gaps of {gap_hours:g} hours in all, which are left out": gap_hours,
        f"has {home.days:.0f} days of data, which are scaled up to a year and may miss its seasons": home.days < 330,
        f"seems to have {home.installed_kw:g} kW of panels; --installed-kw corrects that": estimated,
        "has only UTC times, so its hours are UTC's; give --timezone": clock_is_unknown(history),
        "is read from a grid meter, netted in each interval. That is enough for bills and batteries, but "
        "self-consumption, self-sufficiency, the home's type and other sizes of PV need gross PV": not home.gross,
    }
    return [f"{history.site} {caveat}." for caveat, holds in caveats.items() if holds]
