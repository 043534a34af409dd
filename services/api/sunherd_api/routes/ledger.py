"""A site's real bill against automatic, by day."""

import datetime as dt
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from sunherd_api.calls import PathName, Viewer
from sunherd_api.paging import Limit, Page, page_of
from sunherd_core.storage.database import Record
from sunherd_core.storage.fleet import get_site, get_tariff
from sunherd_core.storage.tables import ledger
from sunherd_core.timeline import DAY, to_datetime
from sunherd_dispatch.ledger import extra_stored_kwh
from sunherd_vpp.settlement import paid_to

router = APIRouter()

_EPOCH = dt.date(1970, 1, 1)


class Bills(BaseModel):
    hours: float = Field(description="Measured. A gap is left out of both bills")
    bill: float
    automatic_bill: float = Field(description="Of a shadow battery in automatic, on the same load and solar")
    saving: float


class LedgerDay(Bills):
    date: dt.date = Field(description="On the site's clock")


class Ledger(Page[LedgerDay]):
    currency: str
    total: Bills = Field(description="Of all days, on this page or not")
    extra_stored_kwh: float = Field(description="What the battery holds beyond its shadow: paid for, but not yet used")
    event_payments: float = Field(description="Owed for events so far. Their costs are in the bills")


def _bills(hours: float, bill: float, automatic_bill: float) -> dict[str, Any]:
    figures = hours, bill, automatic_bill, automatic_bill - bill
    return {name: round(figure, 4) + 0.0 for name, figure in zip(Bills.model_fields, figures, strict=True)}


def _day(row: Record) -> LedgerDay:
    return LedgerDay(date=to_datetime(row.day * DAY).date(), **_bills(row.hours, row.bill, row.automatic_bill))


@router.get("/sites/{site}/ledger")
def show_ledger(
    call: Viewer,
    site: PathName,
    after: Annotated[dt.date | None, Query(description="The last page's `next`")] = None,
    limit: Limit = 100,
) -> Ledger:
    """Newest first."""
    with call.reading() as connection:
        number, stored = get_site(connection, site)
        own, before = ledger.c.site == number, (after - _EPOCH).days if after else None
        page = page_of(connection, select(ledger).where(own), ledger.c.day, before, limit, _day, newest_first=True)
        sums = select(*(func.coalesce(func.sum(ledger.c[name]), 0) for name in ("hours", "bill", "automatic_bill")))
        return Ledger(
            items=page.items,
            next=page.items[-1].date.isoformat() if page.next else None,
            currency=get_tariff(connection, stored.tariff).currency,
            extra_stored_kwh=round(extra_stored_kwh(connection, number), 4),
            event_payments=paid_to(connection, number),
            total=Bills(**_bills(*connection.execute(sums.where(own)).one())),
        )
