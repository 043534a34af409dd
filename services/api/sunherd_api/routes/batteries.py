"""What has been learned of a site's battery."""

import json

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import select

from sunherd_api.calls import PathName, Viewer
from sunherd_core.equipment import Battery
from sunherd_core.storage.batteries import nameplate
from sunherd_core.storage.fleet import get_site
from sunherd_core.storage.tables import batteries, health
from sunherd_ingestion.battery.fit import BatteryFit

router = APIRouter()


class BatteryState(BaseModel):
    stated: Battery
    learned: dict[str, float] = Field(description="What the planner and the ledger use in place of the stated values")
    health_pct: float | None = Field(description="The last believable one")
    fit: BatteryFit | None


@router.get("/sites/{site}/battery")
def show_battery(call: Viewer, site: PathName) -> BatteryState:
    with call.reading() as connection:
        number, stored = get_site(connection, site)
        own = batteries.c.site == number, batteries.c.stated == nameplate(stored.battery)
        row = connection.execute(select(batteries).where(*own)).first()
        return BatteryState(
            stated=stored.battery,
            learned=json.loads(row.learned) if row else {},
            health_pct=connection.scalar(select(health.c.health_pct).where(health.c.site == number)),
            fit=BatteryFit.model_validate_json(row.fit) if row else None,
        )
