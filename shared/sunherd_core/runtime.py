"""What a running service is given, and the unit of work in a cycle."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from sunherd_core.metrics import SITE_FAILURES
from sunherd_core.settings import Settings
from sunherd_core.timeline import HOUR, floor_to

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    engine: Engine
    clock: Callable[[], float] = time.time

    def now(self) -> int:
        return int(self.clock())


@dataclass(frozen=True)
class Block:
    """The sites numbered from `first` to `last`, at one stage of one cycle."""

    cycle: int
    first: int
    last: int
    now: int
    replanning: bool = False

    @property
    def hour(self) -> int:
        return floor_to(self.now, HOUR)


@contextmanager
def contained(stage: str, site: object) -> Iterator[None]:
    """One site's failure is logged and counted, and its block goes on."""
    try:
        yield
    except SQLAlchemyError:
        raise
    except Exception:
        SITE_FAILURES.labels(stage).inc()
        log.exception("Site %s failed in stage %s", site, stage)
