"""Every error as problem+json (RFC 9457)."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import InterfaceError, OperationalError, TimeoutError
from starlette.exceptions import HTTPException

from sunherd_core.errors import ConflictError, InputError, NotFoundError, describe_faults

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
DATABASE_ERRORS = (OperationalError, InterfaceError, TimeoutError)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail.encode(errors="replace").decode())
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def problem_for(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        return problem(422, describe_faults(error.errors())[:2000])
    if isinstance(error, InputError):
        return problem(
            404 if isinstance(error, NotFoundError) else 409 if isinstance(error, ConflictError) else 422, str(error)
        )
    if isinstance(error, DATABASE_ERRORS):
        log.warning("The database is out of reach: %s", getattr(error, "orig", error))
        return problem(503, "the database is out of reach; it is safe to send the request again", {"Retry-After": "5"})
    return problem(500, "the server failed, and its log says why")


def answer_errors(app: FastAPI) -> None:
    async def handle(_: Request, error: Exception) -> Response:
        return problem_for(error)

    for kind in (HTTPException, RequestValidationError, InputError, *DATABASE_ERRORS, Exception):
        app.add_exception_handler(kind, handle)
