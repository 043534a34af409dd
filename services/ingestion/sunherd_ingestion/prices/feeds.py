"""Keeps the stored prices up to date."""

import logging

from sunherd_core.errors import InputError
from sunherd_core.metrics import TASK_FAILURES
from sunherd_core.runtime import Runtime
from sunherd_core.storage.market import store_quotes
from sunherd_ingestion.prices.amber import fetch_amber

log = logging.getLogger(__name__)


def refresh_prices(runtime: Runtime) -> None:
    """When a feed fails, plans go on with estimated prices, and say so."""
    settings = runtime.settings
    for name, site in settings.amber_sites.items():
        assert settings.amber_token is not None
        try:
            quotes = fetch_amber(settings.amber_url, settings.amber_token.get_secret_value(), site, name)
            with runtime.engine.begin() as connection:
                store_quotes(connection, quotes, runtime.now())
        except InputError as error:
            TASK_FAILURES.labels("prices").inc()
            log.warning("No new prices for %s: %s", name, error)
