"""Fitted models, shared between workers through the database."""

import hashlib
import logging
import pickle
import zlib
from importlib.metadata import version
from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from sunherd_core.storage.tables import models
from sunherd_forecast.pooled import PooledModel

log = logging.getLogger(__name__)

FEATURES_VERSION = 1
"""Raise it when the features change, so that older models are refitted."""
VERSIONS = " ".join(
    [
        f"features={FEATURES_VERSION}",
        *(f"{n}={version(n)}" for n in ("sunherd", "numpy", "scikit-learn", "quantile-forest")),
    ]
)
_KEPT = 3


class StoredModel(NamedTuple):
    id: int
    fitted_at: int
    site_hours: int
    model: PooledModel


_loaded: dict[str, PooledModel | None] = {}


def save_model(connection: Connection, model: PooledModel, fitted_at: int, site_hours: int) -> None:
    packed = zlib.compress(pickle.dumps(model), 1)
    described = {"fitted_at": fitted_at, "site_hours": site_hours, "versions": VERSIONS, "checksum": _checksum(packed)}
    connection.execute(models.insert().values(pickle=packed, **described))
    newest = select(models.c.id).order_by(models.c.id.desc()).limit(_KEPT)
    connection.execute(delete(models).where(models.c.id.not_in(newest)))


def current_model(connection: Connection) -> StoredModel | None:
    """The newest that these libraries fitted, or None if it cannot be loaded. Each process keeps one in memory."""
    described = select(models.c.id, models.c.fitted_at, models.c.site_hours, models.c.checksum)
    row = connection.execute(
        described.where(models.c.versions == VERSIONS).order_by(models.c.id.desc()).limit(1)
    ).first()
    if row is None:
        return None
    key = f"{row.id} {row.checksum}"
    if (model := _loaded.get(key)) is None and key not in _loaded:
        _loaded.clear()
        model = _loaded[key] = _load(
            connection.scalar(select(models.c.pickle).where(models.c.id == row.id)), row.checksum
        )
    return StoredModel(row.id, row.fitted_at, row.site_hours, model) if model else None


def _checksum(packed: bytes) -> str:
    return hashlib.sha256(packed).hexdigest()


def _load(packed: bytes | None, checksum: str) -> PooledModel | None:
    try:
        if packed is None or _checksum(packed) != checksum:
            raise ValueError("its checksum is wrong")
        model = pickle.loads(zlib.decompress(packed))
        if not isinstance(model, PooledModel):
            raise TypeError("it is no pooled model")
    except Exception as error:  # Unpickling may raise anything.
        log.warning("The stored model cannot be loaded, and will be refitted: %s", error)
        return None
    return model
