"""From the files that a user names to a study's inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sunherd.homes import Homes
from sunherd_core.errors import InputError
from sunherd_core.tariffs.series import PriceSeries
from sunherd_ingestion.files.prices import read_quotes
from sunherd_ingestion.files.tariff import read_tariff
from sunherd_studies.backtest.run import Backtest
from sunherd_studies.backtest.strategies import STRATEGIES


def prepare_backtest(
    homes: Homes,
    tariffs: Sequence[str | Path],
    strategies: Sequence[str],
    price_files: Sequence[tuple[str, Path]],
    **options: Any,
) -> Backtest:
    """With no strategy named, all that the history allows."""
    if not tariffs:
        raise InputError("name at least one tariff")
    imported = [read_tariff(source) for source in dict.fromkeys(tariffs)]
    notes = homes.notes + [f"{each.tariff.name}: {note}" for each in imported for note in each.unmodelled]
    series = {
        key: PriceSeries.of(key, quotes)
        for name in dict(price_files)
        for key, quotes in read_quotes([path for owner, path in price_files if owner == name], name).items()
    }
    for each in imported:
        if missing := sorted(each.tariff.series - series.keys()):
            raise InputError(f"tariff {each.tariff.name} follows a market; add --prices {missing[0]}=FILE")
    metered = any(history.from_grid_meter for history in homes.histories)
    possible = [name for name, strategy in STRATEGIES.items() if not (metered and strategy.needs_gross_pv)]
    chosen = list(dict.fromkeys(strategies)) or possible
    return Backtest(homes.histories, [each.tariff for each in imported], chosen, series=series, notes=notes, **options)
