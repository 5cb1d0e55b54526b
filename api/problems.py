"""Errors as the problem documents of RFC 9457."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict

from ..core import errors
from ..service.live.documents import PROBLEM_TYPES
from ..worker.compiler import CompileError
from ..worker.store.errors import DamageError

MEDIA_TYPE = "application/problem+json"

_CODES = {
    errors.NotFoundError: 404,
    errors.LateError: 409,
    errors.InputError: 422,
    errors.DivergenceError: 422,
    errors.FunctionError: 422,
    CompileError: 422,
    errors.ConflictError: 409,
    errors.QueueFullError: 429,
    errors.TwinrunError: 503,
}


class FieldProblem(TypedDict):
    field: str
    message: str
    source: str


class Problem(TypedDict):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldProblem]


def problem(
    status: int,
    detail: str,
    fields: Sequence[FieldProblem] = (),
    headers: Mapping[str, str] | None = None,
    type: str | None = None,
) -> JSONResponse:
    document: Problem = {
        "type": type or "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": _printable(detail),
        "errors": list(fields),
    }
    return JSONResponse(document, status, headers, MEDIA_TYPE)


def _printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def _fields(error: errors.SpecError) -> list[FieldProblem]:
    return [
        {
            "field": _printable(each.field),
            "message": _printable(each.message),
            "source": _printable(error.source(each)),
        }
        for each in error.problems
    ]


def _refused(request: Request, error: Any) -> JSONResponse:
    status = next(code for kind, code in _CODES.items() if isinstance(error, kind))
    headers = {"Retry-After": "10"} if status in (429, 503) else None
    fields = _fields(error) if isinstance(error, errors.SpecError) else []
    return problem(status, str(error), fields, headers, PROBLEM_TYPES.get(type(error)))


def _damaged(request: Request, error: Any) -> JSONResponse:
    logging.getLogger("twinrun").error("%r: %s", request.url.path, error)
    try:
        mending = request.app.state.service.mend(request.path_params["id"])
    except (errors.TwinrunError, KeyError):
        mending = False
    if mending:
        return _refused(
            request, errors.ServiceError(f"{error.cause}; it is being computed again, so ask again soon")
        )
    return problem(409, f"{error.cause}; resume the experiment to compute it again")


def _invalid(request: Request, error: Any) -> JSONResponse:
    pairs = [
        (str(each["loc"][1:2][0]), each["msg"].replace("Input should", "must")) for each in error.errors()
    ]
    return _refused(request, errors.SpecError(*pairs))


def _unrouted(request: Request, error: Any) -> JSONResponse:
    return problem(error.status_code, error.detail, headers=error.headers)


def _unreadable(request: Request, error: Any) -> JSONResponse:
    logging.getLogger("twinrun").error("%r: %r", request.url.path, error)
    return problem(503, f"cannot read the store: {error.strerror or error}")


def _unexpected(request: Request, error: Any) -> JSONResponse:
    return problem(500, "an unexpected error; the service's log has the details")


def install(app: FastAPI) -> None:
    app.add_exception_handler(errors.TwinrunError, _refused)
    app.add_exception_handler(DamageError, _damaged)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.add_exception_handler(HTTPException, _unrouted)
    app.add_exception_handler(OSError, _unreadable)
    app.add_exception_handler(Exception, _unexpected)
