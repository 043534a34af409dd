"""Studies of uploaded files. They wait in the database, and a periodic job runs them one at a time."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field
from sqlalchemy import Connection, func, select

from sunherd_core.errors import ConflictError, InputError
from sunherd_core.history import History
from sunherd_core.runtime import Runtime
from sunherd_core.site import HolidayRegion, Place, Timezone
from sunherd_core.spec import Name, Text
from sunherd_core.storage.database import Record, reading, try_lock
from sunherd_core.storage.fleet import get_tariff
from sunherd_core.storage.market import load_series
from sunherd_core.storage.tables import studies
from sunherd_core.tariffs.model import Tariff
from sunherd_core.timeline import DAY
from sunherd_ingestion.files.documents import unpack
from sunherd_ingestion.meters.hints import Hints
from sunherd_ingestion.meters.recognition import Homes, read_meter_file
from sunherd_studies.analysis.presentation import analysis_report
from sunherd_studies.analysis.study import run_analysis
from sunherd_studies.checks import check_clock, check_tariffs
from sunherd_studies.home import homes_of
from sunherd_studies.options import Analysis, Sizing, listed
from sunherd_studies.report.page import as_html
from sunherd_studies.sizing.presentation import sizing_report
from sunherd_studies.sizing.study import run_sizing
from sunherd_studies.workers import Progress

log = logging.getLogger(__name__)

Kind = Literal["size", "analyse"]
State = Literal["queued", "running", "done", "failed"]
UNPACKED_LIMIT_MB = 50
MAX_WAITING = 20
MAX_HOMES = 10
MAX_YEARS = 4
MAX_BACKTESTS = 200


class Upload(Hints):
    file_name: Annotated[Text, Field(min_length=1, max_length=200)] = "upload"

    def read(self, content: bytes, place: Place) -> Homes:
        path = Path(self.file_name)
        return read_meter_file(path, unpack(content, path, UNPACKED_LIMIT_MB), lambda site: place, self)


class _Request(Upload):
    timezone: Timezone | None = None
    holidays: HolidayRegion | None = None


class SizeRequest(_Request, Sizing):
    tariff: Annotated[tuple[Name, ...], BeforeValidator(listed)] = Field(min_length=1, max_length=20)


class AnalyseRequest(_Request, Analysis):
    tariff: Name | None = None


class _Inputs(NamedTuple):
    homes: Homes
    tariffs: list[Tariff]


class _DeletedError(Exception):
    pass


def _inputs(connection: Connection, request: SizeRequest | AnalyseRequest, content: bytes) -> _Inputs:
    names = request.tariff if isinstance(request, SizeRequest) else filter(None, [request.tariff])
    tariffs = [get_tariff(connection, name) for name in names]
    return _Inputs(request.read(content, Place(timezone=request.timezone, holidays=request.holidays)), tariffs)


def check(connection: Connection, request: SizeRequest | AnalyseRequest, content: bytes) -> None:
    """What can be told at once, so that the uploader need not wait to hear it."""
    waiting = connection.scalar(select(func.count()).where(studies.c.state == "queued")) or 0
    if waiting >= MAX_WAITING:
        raise ConflictError(f"{MAX_WAITING} studies are waiting already; try again when one has run")
    read, tariffs = _inputs(connection, request, content)
    histories = [home.history for home in homes_of(read.histories, request, [])]
    check_tariffs(tariffs)
    for history in histories:
        for tariff in tariffs:
            check_clock(history, tariff)
    _check_size(request, histories)


def _check_size(request: SizeRequest | AnalyseRequest, histories: Sequence[History]) -> None:
    if len(histories) > MAX_HOMES:
        raise InputError(
            f"the file has {len(histories)} homes, and an upload may study {MAX_HOMES}; choose one with site"
        )
    if any(each.timeline.end - each.timeline.start > MAX_YEARS * 366 * DAY for each in histories):
        raise InputError(f"an upload may span {MAX_YEARS} years; run a longer study from the command line")
    if isinstance(request, SizeRequest):
        designs = len(histories) * len(request.tariff) * len(request.battery_kwh) * max(len(request.pv_kw), 1)
        if designs > (most := MAX_BACKTESTS * (1 if "sunherd" in request.strategy else 25)):
            raise InputError(
                f"that is {designs:,} combinations of home, tariff and size, and an upload may try {most:,}"
            )


def enqueue(connection: Connection, request: SizeRequest | AnalyseRequest, content: bytes, actor: str, now: int) -> int:
    kind: Kind = "size" if isinstance(request, SizeRequest) else "analyse"
    row = {"kind": kind, "file_name": request.file_name, "request": request.model_dump_json(exclude_defaults=True)}
    row |= {"actor": actor, "state": "queued", "stage": ""}
    insert = studies.insert().values(**row, created_at=now, progress=0, file=content)
    return connection.execute(insert.returning(studies.c.id)).scalar_one()


def run_studies(runtime: Runtime) -> None:
    with runtime.engine.connect() as guard:
        if not try_lock(guard, "studies"):
            return
        unfinished = select(studies).where(studies.c.state.in_(("queued", "running"))).order_by(studies.c.id).limit(1)
        with reading(runtime.engine) as connection:
            study = connection.execute(unfinished).first()
        if study:
            outcome = _outcome(runtime, study)
            _update(runtime, study.id, file=None, state="failed" if "error" in outcome else "done", **outcome)


def _update(runtime: Runtime, study: int, **values: object) -> bool:
    with runtime.engine.begin() as connection:
        return bool(connection.execute(studies.update().where(studies.c.id == study).values(**values)).rowcount)


def _outcome(runtime: Runtime, study: Record) -> dict[str, Any]:
    if study.state == "running":  # Nobody holds the lock, so its worker died. It may have been the cause.
        return {"error": "the service stopped while this study ran; upload the file again"}

    def progress(stage: str, done: int, total: int) -> None:
        if not _update(runtime, study.id, state="running", stage=stage, progress=done / total):
            raise _DeletedError

    try:
        progress("Reading", 0, 1)
        results = _run(runtime, study, progress)
        report = (sizing_report if study.kind == "size" else analysis_report)(results)
        return {"results": json.dumps(results), "report": as_html(report), "stage": "", "progress": 1}
    except (InputError, _DeletedError) as error:
        return {"error": str(error)}
    except Exception:
        log.exception("Study %d failed", study.id)
        return {"error": "the study failed, and the worker's log says why"}


def _run(runtime: Runtime, study: Record, progress: Progress) -> dict[str, Any]:
    kind: type[SizeRequest | AnalyseRequest] = SizeRequest if study.kind == "size" else AnalyseRequest
    request = kind.model_validate_json(study.request)
    with reading(runtime.engine) as connection:
        homes, tariffs = _inputs(connection, request, study.file)
        spans = [each.timeline for each in homes.histories if request.site in (None, each.site)]
        markets = {name for tariff in tariffs for name in tariff.series}
        series = load_series(connection, markets, min(each.start for each in spans), max(each.end for each in spans))
    if isinstance(request, SizeRequest):
        return run_sizing(homes.histories, tariffs, series, request, homes.notes, progress)
    return run_analysis(homes.histories, next(iter(tariffs), None), series, request, None, homes.notes, progress)
