"""Serves the console's files, under a policy that lets nothing else run."""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, RedirectResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from sunherd_api.console import forms, overview, session, story
from sunherd_api.rate_limit import RateLimit

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_CHART_JS = files("chartkick") / "django/static/chartkick/Chart.bundle.js"
_SIGN_INS_PER_SECOND = 2


class _Pages(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def add_console(app: FastAPI) -> None:
    app.state.sign_ins, app.state.overviews = RateLimit(_SIGN_INS_PER_SECOND), overview.Overviews()
    app.include_router(session.router, prefix="/console", include_in_schema=False)
    for part in (overview, story, forms):
        app.include_router(part.router, prefix="/console/data", include_in_schema=False)

    @app.get("/", include_in_schema=False)
    @app.get("/console", include_in_schema=False)
    async def to_console() -> Response:
        return RedirectResponse("console/")

    @app.get("/console/chart.js", include_in_schema=False)
    async def chart_library() -> Response:
        return FileResponse(str(_CHART_JS), headers=_HEADERS | {"Cache-Control": "max-age=86400"})

    app.mount("/console", _Pages(directory=Path(__file__).with_name("static"), html=True), name="console")
