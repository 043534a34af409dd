"""Tariffs. The sites on one are planned again within five minutes of a change."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from sqlalchemy import select

from sunherd_api.calls import Operator, PathName, Viewer
from sunherd_api.paging import AfterName, Limit, Page, page_of
from sunherd_core.errors import InputError
from sunherd_core.spec import NAME_PATTERN
from sunherd_core.storage import fleet
from sunherd_core.storage.tables import tariffs
from sunherd_core.tariffs.model import Tariff
from sunherd_ingestion.tariffs.cdr import ImportedTariff, import_cdr

router = APIRouter(prefix="/tariffs")


@router.get("")
def list_tariffs(call: Viewer, after: AfterName = None, limit: Limit = 100) -> Page[Tariff]:
    with call.reading() as connection:
        return page_of(
            connection, select(tariffs), tariffs.c.name, after, limit, lambda row: fleet.parse_tariff(row.spec)
        )


@router.post("/import", status_code=201)
def import_plan(
    call: Operator,
    plan: dict[str, Any],
    name: Annotated[str | None, Query(pattern=NAME_PATTERN, description="By default, the plan's id")] = None,
    feed_in: Annotated[int, Query(ge=1, le=50, description="Which of its alternative feed-in tariffs")] = 1,
) -> ImportedTariff:
    """Store a Consumer Data Right plan as a tariff, and say what that leaves out."""
    imported = import_cdr(plan, name, feed_in)
    put_tariff(call, imported.tariff.name, imported.tariff)
    return imported


@router.get("/{name}")
def show_tariff(call: Viewer, name: PathName) -> Tariff:
    with call.reading() as connection:
        return fleet.get_tariff(connection, name)


@router.put("/{name}")
def put_tariff(call: Operator, name: PathName, tariff: Tariff) -> Tariff:
    if tariff.name != name:
        raise InputError(f"the body names the tariff {tariff.name}, and the path {name}")
    with call.changing("store tariff", name, tariff.model_dump_json(exclude_unset=True)) as connection:
        fleet.put_tariff(connection, tariff)
    return tariff


@router.delete("/{name}", status_code=204)
def delete_tariff(call: Operator, name: PathName) -> None:
    with call.changing("delete tariff", name) as connection:
        fleet.delete_tariff(connection, name)
