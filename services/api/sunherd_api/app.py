"""The HTTP application."""

from importlib.metadata import version

from fastapi import FastAPI

from sunherd_api import health
from sunherd_api.console.mount import add_console
from sunherd_api.device_desk import DeviceDesk
from sunherd_api.gate import Gate
from sunherd_api.problems import MEDIA_TYPE, Problem, answer_errors
from sunherd_api.routes import (
    alerts,
    batteries,
    commands,
    cycles,
    device,
    events,
    fleet,
    forecasts,
    groups,
    keys,
    ledger,
    openadr,
    plans,
    prices,
    sites,
    studies,
    tariffs,
    telemetry,
)
from sunherd_core.runtime import Runtime

# Devices make most of the requests, so their routes are tried first.
_RESOURCES = (
    device,
    telemetry,
    sites,
    forecasts,
    plans,
    commands,
    ledger,
    batteries,
    alerts,
    groups,
    events,
    openadr,
    tariffs,
    prices,
    studies,
    fleet,
    cycles,
    keys,
)


def create_app(runtime: Runtime) -> FastAPI:
    app = FastAPI(title="Sunherd", version=version("sunherd"), docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.runtime, app.state.desk = runtime, DeviceDesk(runtime)
    error = {"description": "An error", "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for resource in _RESOURCES:
        tag = resource.__name__.rpartition(".")[2]
        app.include_router(resource.router, prefix="/v1", tags=[tag], responses={"4XX": error, "5XX": error})
    add_console(app)
    app.include_router(health.router_for(runtime))
    app.add_middleware(Gate, runtime=runtime, desk=app.state.desk)
    answer_errors(app)
    return app
