"""The fleet's state, and its return to automatic."""

from fastapi import APIRouter

from sunherd_api.calls import Operator, Viewer
from sunherd_api.fleet_status import FleetStatus, fleet_status
from sunherd_core.spec import Spec, Text
from sunherd_dispatch.schedules import resume_fleet, stop_fleet

router = APIRouter(prefix="/fleet")


class Stop(Spec):
    reason: Text = ""


@router.get("")
def show_fleet(call: Viewer) -> FleetStatus:
    with call.reading() as connection:
        return fleet_status(connection, call.now)


@router.put("/automatic", status_code=204)
def return_to_automatic(call: Operator, stop: Stop | None = None) -> None:
    """Empty every schedule now, overrides included, and keep them empty until the fleet is resumed."""
    reason = stop.reason if stop else ""
    with call.changing("return fleet to automatic", "fleet", reason) as connection:
        stop_fleet(connection, reason, call.now)


@router.delete("/automatic", status_code=204)
def resume(call: Operator) -> None:
    """Commands return within five minutes."""
    with call.changing("resume fleet", "fleet") as connection:
        resume_fleet(connection)
