"""What has come from the OpenADR server."""

import json
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import select

from sunherd_api.calls import Viewer
from sunherd_api.paging import Limit, Page, moment, page_of
from sunherd_core.storage.database import Record
from sunherd_core.storage.tables import notices
from sunherd_core.timeline import to_datetime

router = APIRouter()


class OpenAdrEvent(BaseModel):
    id: str
    program: str
    first_seen: datetime
    gone_at: datetime | None = Field(description="When it ended or was deleted")
    reports_sent: int
    problems: list[str] = Field(description="What in it is not acted on, and why")


def _described(row: Record) -> OpenAdrEvent:
    return OpenAdrEvent(
        id=row.name,
        program=row.program,
        first_seen=to_datetime(row.first_seen),
        gone_at=moment(row.gone_at),
        reports_sent=len(json.loads(row.reported)),
        problems=json.loads(row.problems),
    )


@router.get("/openadr/events")
def list_openadr_events(
    call: Viewer, after: Annotated[str | None, Query(pattern=r"^[ -~]{1,128}$")] = None, limit: Limit = 100
) -> Page[OpenAdrEvent]:
    with call.reading() as connection:
        return page_of(connection, select(notices), notices.c.name, after, limit, _described)
