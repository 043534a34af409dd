"""An analysis from start to finish."""

from collections.abc import Mapping, Sequence
from typing import Any

from sunherd_core.equipment import Limits
from sunherd_core.errors import InputError
from sunherd_core.history import History
from sunherd_core.tariffs.model import Rate, Tariff
from sunherd_core.tariffs.series import PriceSeries
from sunherd_core.timeline import MINUTE
from sunherd_ingestion.battery.efficiency import Efficiency
from sunherd_studies.analysis import operation, sensitivity
from sunherd_studies.analysis.balance import Balance, type_of
from sunherd_studies.checks import check_clock
from sunherd_studies.home import Home, homes_of
from sunherd_studies.options import Analysis
from sunherd_studies.workers import Progress, quietly

TANG_TIME_OF_USE = Tariff(
    name="tang-time-of-use",
    import_rates=(
        Rate(price=0.45, start="15:00", end="21:00"),
        Rate(price=0.1, start="22:00", end="07:00"),
        Rate(price=0.2),
    ),
    export_rates=(Rate(price=0.06),),
)


def run_analysis(
    histories: Sequence[History],
    tariff: Tariff | None,
    series: Mapping[str, PriceSeries],
    analysis: Analysis,
    fitted: Efficiency | None = None,
    notes: Sequence[str] = (),
    progress: Progress = quietly,
) -> dict[str, Any]:
    """What `sunherd analyse --json` prints."""
    if not (analysis.pv_cost and analysis.battery_cost + analysis.inverter_cost):
        raise InputError("a budget cannot be split if panels or batteries cost nothing")
    notes, studied = list(notes), []
    homes = homes_of(histories, analysis, notes)
    if fitted is None:
        notes.append("To compare the stated efficiency with a fitted one, give `sunherd analyse` a --battery-log.")
    for home in homes:
        if tariff:
            check_clock(home.history, tariff)
        trials = _Trials(home, analysis, tariff or TANG_TIME_OF_USE, series)
        studied.append(
            home.describe()
            | {"balance": _balance(home, analysis), "operation": trials.operation()}
            | {
                "resolution": trials.by_resolution(progress),
                "efficiency": trials.by_efficiency(fitted) if fitted else None,
            }
        )
    tariff = tariff or TANG_TIME_OF_USE
    described = {"tariff": tariff.name, "currency": tariff.currency, "options": analysis.model_dump(mode="json")}
    return described | {"homes": studied, "notes": notes}


def _balance(home: Home, analysis: Analysis) -> dict[str, Any] | None:
    if not (home.gross and home.load_kwh):
        return None
    balance, ratio = Balance(home, analysis), home.installed_kw * home.yield_kwh / home.load_kwh
    line = balance.budget_line() if home.can_resize_pv else []
    return {
        "ratio": ratio,
        "type": type_of(ratio),
        "without_battery": balance.design(home.installed_kw, 0),
        "with_battery": balance.design(home.installed_kw, analysis.capacity_kwh),
        "by_capacity": balance.by_capacity(home.installed_kw),
        "best_split": max(line, key=lambda each: each["self_consumption"] + each["self_sufficiency"], default=None),
        "budget_line": line,
        "ratio_one": balance.ratio_one() if line else None,
    }


class _Trials:
    def __init__(self, home: Home, analysis: Analysis, tariff: Tariff, series: Mapping[str, PriceSeries]) -> None:
        self._history, self._analysis, self._tariff, self._series = home.history, analysis, tariff, series
        self._limits = home.limits(analysis.capacity_kwh, analysis.power_kw)

    def _measure(self, controller: str, history: History, limits: Limits) -> dict[str, float]:
        prices = sensitivity.prices_for(history, self._tariff, self._series)
        flows = sensitivity.CONTROLLERS[controller](limits, history, prices)
        return sensitivity.measure(limits, history, prices, flows, self._analysis)

    def operation(self) -> dict[str, Any]:
        history, limits = self._history, self._limits
        prices = sensitivity.prices_for(history, self._tariff, self._series)
        flows = sensitivity.rule_based(limits, history, prices)
        return (
            sensitivity.measure(limits, history, prices, flows, self._analysis)
            | {"calendar_loss_pct": operation.calendar_loss_pct(365, self._analysis.cell_temperature_c)}
            | operation.use_of(flows, limits, history.calendar.local(history.timeline.starts))
        )

    def by_resolution(self, progress: Progress) -> dict[str, list[dict[str, Any]]]:
        histories, rows = sensitivity.coarsened(self._history), {}
        for controller in sensitivity.CONTROLLERS:
            own = []
            usable = [h for h in histories if controller != "lp" or h.timeline.step >= sensitivity.FINEST_FOR_LP]
            for history in usable:
                values = self._measure(controller, history, self._limits)
                own.append({"step_minutes": history.timeline.step / MINUTE, "values": values})
                progress(f"Resolutions, {controller}", len(own), len(usable))
            rows[controller] = sensitivity.with_errors(own) if own else []
        return rows

    def by_efficiency(self, fitted: Efficiency) -> dict[str, list[dict[str, Any]]]:
        """Against the dual fit, which is nearest to the real battery."""
        stated, history = self._limits, self._history.on_tariff_steps()
        settings = {
            "fitted dual": fitted.balanced,
            "fitted single": (fitted.single, fitted.single),
            "constant": (stated.charge_efficiency, stated.discharge_efficiency),
        }
        rows: dict[str, list[dict[str, Any]]] = {controller: [] for controller in sensitivity.CONTROLLERS}
        for name, (charge, discharge) in settings.items():
            limits = stated._replace(charge_efficiency=min(charge, 1.0), discharge_efficiency=min(discharge, 1.0))
            losses = {field: getattr(limits, field) for field in ("charge_efficiency", "discharge_efficiency")}
            for controller, own in rows.items():
                own.append({"efficiency": name, **losses, "values": self._measure(controller, history, limits)})
        return {controller: sensitivity.with_errors(own) for controller, own in rows.items()}
