"""From the files that a user names to a study's inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sunherd_core.errors import InputError
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.series import PriceSeries
from sunherd_ingestion.battery.efficiency import Efficiency
from sunherd_ingestion.battery.fit import fit_battery
from sunherd_ingestion.files.battery import read_battery_log
from sunherd_ingestion.files.prices import read_quotes
from sunherd_ingestion.files.tariff import read_tariff
from sunherd_ingestion.meters.recognition import Homes
from sunherd_studies.analysis.study import run_analysis
from sunherd_studies.backtest.run import Backtest
from sunherd_studies.backtest.strategies import STRATEGIES
from sunherd_studies.options import Analysis, Sizing
from sunherd_studies.sizing.study import run_sizing
from sunherd_studies.workers import Progress, quietly

PriceFiles = Sequence[tuple[str, Path]]


class Market(NamedTuple):
    tariffs: list[Tariff]
    series: dict[str, PriceSeries]
    notes: list[str]


def read_market(tariffs: Sequence[str | Path], price_files: PriceFiles) -> Market:
    if not tariffs:
        raise InputError("name at least one tariff")
    imported = [read_tariff(source) for source in dict.fromkeys(tariffs)]
    series = {
        key: PriceSeries.of(key, quotes)
        for name in dict(price_files)
        for key, quotes in read_quotes([path for owner, path in price_files if owner == name], name).items()
    }
    for each in imported:
        if missing := sorted(each.tariff.series - series.keys()):
            raise InputError(f"tariff {each.tariff.name} follows a market; add --prices {missing[0]}=FILE")
    notes = [f"{each.tariff.name}: {note}" for each in imported for note in each.unmodelled]
    return Market([each.tariff for each in imported], series, notes)


def prepare_backtest(
    homes: Homes, tariffs: Sequence[str | Path], strategies: Sequence[str], price_files: PriceFiles, **options: Any
) -> Backtest:
    """With no strategy named, all that the history allows and that need no extra."""
    market = read_market(tariffs, price_files)
    metered = any(history.from_grid_meter for history in homes.histories)
    possible = [name for name, each in STRATEGIES.items() if not (each.optional or (metered and each.needs_gross_pv))]
    chosen, notes = list(dict.fromkeys(strategies)) or possible, homes.notes + market.notes
    return Backtest(homes.histories, market.tariffs, chosen, series=market.series, notes=notes, **options)


def size_homes(
    homes: Homes,
    tariffs: Sequence[str | Path],
    price_files: PriceFiles,
    sizing: Sizing,
    jobs: int,
    progress: Progress = quietly,
) -> dict[str, Any]:
    market = read_market(tariffs, price_files)
    return run_sizing(
        homes.histories, market.tariffs, market.series, sizing, homes.notes + market.notes, progress, jobs
    )


def analyse_homes(
    homes: Homes,
    tariff: str | Path | None,
    price_files: PriceFiles,
    analysis: Analysis,
    battery_log: Path | None,
    progress: Progress = quietly,
) -> dict[str, Any]:
    market = read_market([tariff], price_files) if tariff else Market([], {}, [])
    timezone = homes.histories[0].calendar.timezone
    fitted = _fitted(battery_log, analysis.capacity_kwh, timezone) if battery_log else None
    chosen, notes = next(iter(market.tariffs), None), homes.notes + market.notes
    return run_analysis(homes.histories, chosen, market.series, analysis, fitted, notes, progress)


def _fitted(log: Path, capacity_kwh: float, timezone: str | None) -> Efficiency:
    fit = fit_battery(read_battery_log(log, capacity_kwh, timezone), capacity_kwh, [])
    if fit.doubt or not fit.efficiency:
        raise InputError(f"gives no credible efficiency at --capacity-kwh {capacity_kwh:g}: {fit.doubt}", log)
    return fit.efficiency
