"""The cycle's forecast stage."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from sunherd_core.arrays import Mask
from sunherd_core.history import History
from sunherd_core.quantiles import Quantiles
from sunherd_core.runtime import Block, contained
from sunherd_core.settings import Settings
from sunherd_core.storage.fleet import lock_site, sites_between
from sunherd_core.storage.outlooks import Basis, Forecast, store_forecasts
from sunherd_forecast.day_ahead import day_ahead
from sunherd_forecast.model_store import current_model
from sunherd_forecast.per_site import PerSite
from sunherd_forecast.profile import LOOKBACK_DAYS
from sunherd_forecast.query import Forecaster
from sunherd_forecast.recent_days import RecentDays
from sunherd_forecast.scoring import retire_forecasts
from sunherd_forecast.stored_histories import stored_histories


def forecast_block(connection: Connection, settings: Settings, block: Block) -> None:
    """It never trains: a site that its forecaster cannot serve is forecast from its recent days."""
    sites = list(sites_between(connection, block.first, block.last))
    histories = stored_histories(connection, settings, sites, block.hour, LOOKBACK_DAYS)
    waiting = {each.number: history for each, history in zip(sites, histories, strict=True) if history.present.any()}
    per_site, stored = {number for number, site in sites if site.forecaster == "per-site"}, current_model(connection)
    made: list[Forecast] = []

    def serve(forecaster: Forecaster, numbers: list[int], model: int | None = None, basis: Basis | None = None) -> None:
        for number, answer in zip(numbers, _each(forecaster, [waiting[n] for n in numbers]), strict=True):
            if answer and answer[0].complete:
                (load_kw, pv_kw), [informed] = answer
                label = basis or ("weather" if informed.all() else "partly_weather" if informed.any() else "history")
                bits = int(informed @ 2 ** np.arange(len(informed)))
                made.append(Forecast(number, block.hour, label, bits, model, Quantiles(load_kw[0], pv_kw[0])))
                del waiting[number]

    serve(PerSite(), [number for number in waiting if number in per_site])
    if stored:
        serve(stored.model, list(waiting), stored.id)
    serve(RecentDays(), list(waiting), basis="recent_days")
    lock_site(connection, "forecasts", block.first, settings.block_sites)
    retire_forecasts(connection, block.first, block.last, block.hour)
    store_forecasts(connection, made)


def _each(forecaster: Forecaster, histories: Sequence[History]) -> Sequence[tuple[Quantiles, Mask] | None]:
    """All together; and if that fails, by halves, to find the home at fault."""
    if len(histories) > 1:
        try:
            return day_ahead(forecaster, histories, [np.array([each.timeline.count]) for each in histories])
        except Exception:
            middle = len(histories) // 2
            return [*_each(forecaster, histories[:middle]), *_each(forecaster, histories[middle:])]
    for history in histories:
        with contained("forecast", history.site):
            return day_ahead(forecaster, [history], [np.array([history.timeline.count])])
    return [None] * len(histories)
