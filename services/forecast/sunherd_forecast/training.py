"""Refits the pooled model on a sample of the fleet."""

import heapq
import logging

from sqlalchemy import Connection, exists, select

from sunherd_core.history import History
from sunherd_core.runtime import Runtime, contained
from sunherd_core.site import Site
from sunherd_core.storage.database import try_lock
from sunherd_core.storage.fleet import StoredSite
from sunherd_core.storage.tables import hours, sites
from sunherd_core.timeline import HOUR, Timeline, floor_to
from sunherd_forecast.model_store import current_model, save_model
from sunherd_forecast.pooled import SAMPLE_SITES, TRAINING_DAYS, fit_pooled, sample_order
from sunherd_forecast.stored_histories import stored_histories

log = logging.getLogger(__name__)

FEWEST_HOURS = 72
_AMPLE_SITE_HOURS = 20_000


def train_if_due(runtime: Runtime) -> None:
    """Due when no model loads, when the model is old, or when a young fleet's history has doubled."""
    now, settings = runtime.now(), runtime.settings
    with runtime.engine.connect() as guard:
        if not try_lock(guard, "training"):
            return
        with runtime.engine.connect() as connection:
            current = current_model(connection)
            young = current if current and now - current.fitted_at < settings.training_hours * HOUR else None
            if young and young.site_hours >= _AMPLE_SITE_HOURS:
                return
            stored = stored_histories(connection, settings, _sample(connection), floor_to(now, HOUR), TRAINING_DAYS)
        histories = [_from_first_reading(history) for history in stored if history.present.any()]
        known = [int(history.present.sum()) for history in histories]
        if max(known, default=0) < FEWEST_HOURS or (young and sum(known) < 2 * young.site_hours):
            return
        model = fit_pooled(histories)
        with runtime.engine.begin() as connection:
            save_model(connection, model, now, sum(known))
        log.info("Fitted the forecaster on %d hours of %d sites", sum(known), len(known))


def _sample(connection: Connection) -> list[StoredSite]:
    with_history = select(sites.c.id, sites.c.name).where(exists().where(hours.c.site == sites.c.id))
    rows = connection.execute(with_history, execution_options={"yield_per": 10_000})
    chosen = [row.id for row in heapq.nsmallest(SAMPLE_SITES, rows, key=lambda row: sample_order(row.name))]
    sample = []
    for row in connection.execute(select(sites).where(sites.c.id.in_(chosen))):
        with contained("training", row.name):
            sample.append(StoredSite(row.id, Site.model_validate_json(row.spec)))
    return sample


def _from_first_reading(history: History) -> History:
    start = int(history.timeline.starts[history.present.argmax()])
    return history.on(Timeline.covering(start, history.timeline.end, HOUR))
