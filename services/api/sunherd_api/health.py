"""The routes for probes and Prometheus, which need no key and name no site."""

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from sunherd_api.fleet_metrics import FleetMetrics
from sunherd_core.metrics import process_registry
from sunherd_core.runtime import Runtime
from sunherd_core.storage.schema import revision_of, revisions


def router_for(runtime: Runtime) -> APIRouter:
    router, fleet = APIRouter(tags=["health"]), FleetMetrics(runtime)

    @router.get("/healthz")
    async def alive() -> dict[str, str]:
        return {"status": "alive"}

    @router.get("/readyz")
    def ready() -> dict[str, str]:
        """The database answers, and has this release's schema. The API does not need Redis."""
        with runtime.engine.connect() as connection:
            if revision_of(connection) != revisions()[0]:
                raise HTTPException(503, "the database has another release's schema; run `sunherd db upgrade`")
        return {"status": "ready"}

    @router.get("/metrics", response_class=Response)
    def metrics() -> Response:
        return Response(generate_latest(process_registry()) + generate_latest(fleet), media_type=CONTENT_TYPE_LATEST)

    return router
