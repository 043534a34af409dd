"""What a backtest found, and the summaries that Bean and Khan's tables make of it."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from sunherd_core.arrays import Floats
from sunherd_core.history import History
from sunherd_core.tariffs.model import Tariff
from sunherd_core.timeline import HOUR
from sunherd_forecast.accuracy import Accuracy
from sunherd_forecast.query import QUANTITIES
from sunherd_studies.backtest.case import TRAINING_HOURS
from sunherd_studies.shares import UNKNOWN, Shares

HALF_A_CENT = 0.005
PERCENTILES = (0, 20, 25, 50, 75, 80, 100)


class Bill(NamedTuple):
    site: str
    tariff: str
    strategy: str
    bill: float
    wear: float
    delivered_kwh: float
    import_kwh: float
    spilled_kwh: float
    """Exported or curtailed."""


@dataclass(frozen=True)
class Home:
    site: str
    scored_hours: float
    gap_hours: float
    load_kwh: float
    pv_kwh: float
    """Both over the scored hours."""
    gross: bool
    mean_load_kw: float
    mean_pv_kw: float
    share_present: float
    has_weather: bool
    errors: Floats | None
    """Sums for `Accuracy`, by quantity and lead."""

    @property
    def pv_to_load(self) -> float | None:
        return self.mean_pv_kw / self.mean_load_kw if self.mean_load_kw else None

    @property
    def unmet_rules(self) -> list[str]:
        """The paper's rules of eligibility, which are reported but exclude no home here."""
        rules = {
            "load under 200 W": self.mean_load_kw < 0.2,
            "PV under 200 W": self.mean_pv_kw < 0.2,
            "PV/load not under 1": self.mean_pv_kw >= self.mean_load_kw,
            "under 90% of hours present": self.share_present < 0.9,
        }
        return [rule for rule, broken in rules.items() if broken]


def describe_home(history: History, errors: Floats | None) -> Home:
    present, hours = history.present, history.timeline.step_hours
    scored = slice(TRAINING_HOURS * HOUR // history.timeline.step, None)
    return Home(
        history.site,
        float(present[scored].sum()) * hours,
        float((~present[scored]).sum()) * hours,
        float(history.load_kw[scored][present[scored]].sum()) * hours,
        float(history.pv_kw[scored][present[scored]].sum()) * hours,
        not history.from_grid_meter,
        float(history.load_kw[present].mean()),
        float(history.pv_kw[present].mean()),
        float(present.mean()),
        history.weather is not None,
        errors,
    )


class Summary(NamedTuple):
    strategy: str
    bill: float
    saving: float
    share_of_perfect: float | None
    median_home_share: float | None
    cases_worse_than_automatic: int
    worst_saving: float
    self_consumption: float | None
    self_sufficiency: float | None


@dataclass(frozen=True)
class Results:
    strategies: list[str]
    tariffs: list[Tariff]
    homes: list[Home]
    bills: list[Bill]
    notes: list[str]

    @cached_property
    def _bills(self) -> dict[str, Floats]:
        """For each strategy, by home and tariff."""
        listed: dict[str, list[float]] = {}
        for each in self.bills:
            listed.setdefault(each.strategy, []).append(each.bill)
        return {name: np.reshape(bills, (len(self.homes), len(self.tariffs))) for name, bills in listed.items()}

    def summary(self, strategy: str) -> Summary:
        saving, best = (self._bills["automatic"] - self._bills[name] for name in (strategy, "perfect"))
        shares = [float(got / most) for got, most in zip(saving.sum(1), best.sum(1), strict=True) if most > HALF_A_CENT]
        return Summary(
            strategy,
            float(self._bills[strategy].sum()),
            float(saving.sum()),
            float(saving.sum() / best.sum()) if best.sum() > HALF_A_CENT else None,
            median(shares) if shares else None,
            int((saving < -HALF_A_CENT).sum()),
            float(saving.min()),
            *self._shares(strategy),
        )

    def _shares(self, strategy: str) -> Shares:
        if not all(home.gross for home in self.homes):
            return UNKNOWN
        own = [(each.import_kwh, each.spilled_kwh) for each in self.bills if each.strategy == strategy]
        import_kwh, spilled_kwh = (np.sum(own, axis=0) / len(self.tariffs)).tolist()
        pv_kwh = 0 if strategy == "no-solar" else sum(home.pv_kwh for home in self.homes)
        return Shares.of(sum(home.load_kwh for home in self.homes), pv_kwh, import_kwh, spilled_kwh)

    def cents_per_kwh(self, strategy: str) -> list[float | None]:
        """Table III's column: for each tariff, all bills over all load."""
        load_kwh = sum(home.load_kwh for home in self.homes)
        return [100 * bill / load_kwh if load_kwh else None for bill in self._bills[strategy].sum(axis=0).tolist()]

    def homes_saving(self, strategy: str) -> list[int]:
        """Table IV's column: for each tariff, the homes that pay less than in automatic."""
        return (self._bills["automatic"] - self._bills[strategy] > HALF_A_CENT).sum(axis=0).tolist()

    def error_percentiles(self) -> dict[str, list[float]]:
        """Table I: the spread over homes of the hour-ahead median's errors."""
        table = {}
        for index, quantity in enumerate(QUANTITIES):
            scores = [Accuracy.from_sums(home.errors[index, 0]) for home in self.homes if home.errors is not None]
            for measure in ("nmae", "nrmse"):
                if values := [value for score in scores if (value := getattr(score, measure)) is not None]:
                    table[f"{quantity}_{measure}"] = np.percentile(values, PERCENTILES).tolist()
        return table

    def pooled_accuracy(self) -> dict[str, Accuracy]:
        """Over all homes and all 24 leads."""
        errors = [home.errors for home in self.homes if home.errors is not None]
        return (
            dict(zip(QUANTITIES, map(Accuracy.from_sums, np.sum(errors, axis=(0, 2))), strict=True)) if errors else {}
        )

    def as_json(self) -> dict[str, Any]:
        def by_tariff(column: list[Any]) -> dict[str, Any]:
            return dict(zip((tariff.name for tariff in self.tariffs), column, strict=True))

        described = ("site", "scored_hours", "gap_hours", "mean_load_kw", "mean_pv_kw", "pv_to_load", "share_present")
        return {
            "summary": [self.summary(name)._asdict() for name in self.strategies],
            "bills": [each._asdict() for each in self.bills],
            "homes": [
                {name: getattr(home, name) for name in described}
                | {"eligible": not home.unmet_rules, "unmet_rules": home.unmet_rules}
                | {"forecast_basis": "weather" if home.has_weather else "history"}
                for home in self.homes
            ],
            "forecast_error_percentiles": {
                measure: dict(zip(map(str, PERCENTILES), values, strict=True))
                for measure, values in self.error_percentiles().items()
            },
            "forecast_accuracy": {quantity: scores._asdict() for quantity, scores in self.pooled_accuracy().items()},
            "cents_per_kwh": {name: by_tariff(self.cents_per_kwh(name)) for name in self.strategies},
            "homes_saving": {name: by_tariff(self.homes_saving(name)) for name in self.strategies},
            "notes": self.notes,
        }
