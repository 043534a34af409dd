"""Meters' files, uploaded: as a site's past, or for a study."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field
from sqlalchemy import Column, delete, select

from sunherd_api.calls import FILE_BODY, Call, Operator, PathName, PathNumber, RawBody, Viewer
from sunherd_api.paging import AfterNumber, Limit, Page, page_of
from sunherd_api.turns import FILES
from sunherd_core.errors import ConflictError, InputError, NotFoundError
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import get_site
from sunherd_core.storage.tables import studies
from sunherd_core.timeline import to_datetime
from sunherd_ingestion.backfill import Backfilled, backfill
from sunherd_ingestion.meters.output import describe_gaps
from sunherd_studies import uploads
from sunherd_studies.uploads import AnalyseRequest, Kind, SizeRequest, State, Upload

router = APIRouter()

_REPORT_POLICY = {"Content-Security-Policy": "sandbox allow-same-origin; frame-ancestors 'self'"}
"""Beside the page's own, which lets it load nothing."""


class Study(BaseModel):
    id: int
    kind: Kind
    file_name: str
    actor: str
    created_at: datetime
    state: State
    stage: str
    progress: float = Field(description="Of the stage, from 0 to 1")
    error: str | None


_DESCRIBED = [studies.c[name] for name in Study.model_fields]


def _study(row: Record) -> Study:
    return Study.model_validate({**row._mapping, "created_at": to_datetime(row.created_at)})


def _row(call: Call, study: int, *columns: Column[Any]) -> Record:
    with call.reading() as connection:
        if (row := connection.execute(select(*columns).where(studies.c.id == study)).first()) is None:
            raise NotFoundError(f"there is no study {study}")
    return row


def _output(call: Call, study: int, column: Column[Any]) -> str:
    state, output = _row(call, study, studies.c.state, column)
    if output is None:
        raise ConflictError(f"study {study} has no results, as its state is {state}")
    return output


def _start(call: Call, request: SizeRequest | AnalyseRequest, content: bytes) -> Study:
    with FILES.turn(), call.reading() as connection:
        uploads.check(connection, request, content)
    with call.changing("start study", request.file_name) as connection:
        study = uploads.enqueue(connection, request, content, call.caller.actor, call.now)
    return show_study(call, study)


@router.post("/sites/{site}/history", openapi_extra=FILE_BODY)
def upload_history(call: Operator, site: PathName, upload: Annotated[Upload, Query()], content: RawBody) -> Backfilled:
    """Any file that `sunherd convert` reads. It fills the hours for which the site has no telemetry."""
    with call.reading() as connection:
        number, stored = get_site(connection, site)
    with FILES.turn():
        homes = upload.read(content, stored)
    own = [each for each in homes.histories if each.site == site] or homes.histories
    if len(own) > 1:
        raise InputError(f"the file has {len(own)} homes, and none is named {site}")
    with call.changing("upload history", site, upload.file_name) as connection:
        done = backfill(connection, call.settings, number, own[0], call.now)
    return done.model_copy(update={"notes": homes.notes + describe_gaps(own) + done.notes})


@router.post("/studies/size", status_code=202, openapi_extra=FILE_BODY)
def start_sizing(call: Operator, request: Annotated[SizeRequest, Query()], content: RawBody) -> Study:
    """`sunherd size` on the file in the body, with stored tariffs."""
    return _start(call, request, content)


@router.post("/studies/analyse", status_code=202, openapi_extra=FILE_BODY)
def start_analysis(call: Operator, request: Annotated[AnalyseRequest, Query()], content: RawBody) -> Study:
    """`sunherd analyse` on the file in the body."""
    return _start(call, request, content)


@router.get("/studies")
def list_studies(call: Viewer, after: AfterNumber = None, limit: Limit = 100) -> Page[Study]:
    """Newest first."""
    with call.reading() as connection:
        return page_of(connection, select(*_DESCRIBED), studies.c.id, after, limit, _study, newest_first=True)


@router.get("/studies/{study}")
def show_study(call: Viewer, study: PathNumber) -> Study:
    return _study(_row(call, study, *_DESCRIBED))


@router.get("/studies/{study}/results")
def show_results(call: Viewer, study: PathNumber) -> Response:
    """As the command's `--json` prints them."""
    return Response(_output(call, study, studies.c.results), media_type="application/json")


@router.get("/studies/{study}/report", response_class=HTMLResponse)
def show_report(call: Viewer, study: PathNumber) -> Response:
    return HTMLResponse(_output(call, study, studies.c.report), headers=_REPORT_POLICY)


@router.delete("/studies/{study}", status_code=204)
def delete_study(call: Operator, study: PathNumber) -> None:
    """One that is running stops."""
    with call.changing("delete study", study) as connection:
        if not connection.execute(delete(studies).where(studies.c.id == study)).rowcount:
            raise NotFoundError(f"there is no study {study}")
