"""The job that keeps Sunherd's events and prices in step with the OpenADR server's, and sends it reports."""

import json
import logging
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection, delete, select

from sunherd_core.errors import InputError, describe_faults
from sunherd_core.metrics import TASK_FAILURES
from sunherd_core.runtime import Runtime
from sunherd_core.settings import Programme
from sunherd_core.storage.access import record
from sunherd_core.storage.database import Record, lock, replace_all, try_lock, write_rows
from sunherd_core.storage.market import store_quotes, withdraw_quotes
from sunherd_core.storage.tables import events, notices
from sunherd_core.timeline import DAY, MINUTE
from sunherd_vpp import scheduling
from sunherd_vpp.events import Desk, Publish
from sunherd_vpp.openadr.client import Vtn, VtnError, vtn_of
from sunherd_vpp.openadr.messages import Notice
from sunherd_vpp.openadr.reports import DELAY_SECONDS, due_reports, report_of, unsupported
from sunherd_vpp.openadr.translation import Meaning, meaning_of
from sunherd_vpp.request import EventRequest

log = logging.getLogger(__name__)

ACTOR = "OpenADR"
_KEPT_SECONDS = 7 * DAY
_REPORTS_AT_ONCE = 50


def poll_openadr(runtime: Runtime, publish: Publish) -> None:
    """While the server is away, events stand as they were last seen."""
    settings = runtime.settings
    if not settings.openadr_programs:
        return
    with runtime.engine.connect() as guard:
        if not try_lock(guard, "openadr"):
            return
        for program, programme in settings.openadr_programs.items():
            try:
                bodies = _fetch(runtime, vtn_of(settings), program)
                with runtime.engine.begin() as connection:
                    _take_in(Desk(connection, settings, runtime.now(), publish), program, programme, bodies)
                _send_reports(runtime, vtn_of(settings), program, programme)
            except VtnError as error:
                TASK_FAILURES.labels("openadr").inc()
                log.warning("The OpenADR server, for programme %s: %s", program, error)


def _known(connection: Connection, program: str) -> dict[str, Record]:
    return {row.name: row for row in connection.execute(select(notices).where(notices.c.program == program))}


def _fetch(runtime: Runtime, vtn: Vtn, program: str) -> dict[str, Any]:
    """By id. An event can slip between pages, so a missing one is asked for by name before it counts as gone."""
    listed = [each for each in vtn.events(program) if isinstance(each, dict) and isinstance(each.get("id"), str)]
    bodies = {each["id"]: each for each in listed if each["id"].isprintable() and len(each["id"]) <= 128}
    with runtime.engine.connect() as connection:
        known = _known(connection, program)
    for name, row in known.items():
        if (
            name not in bodies
            and row.gone_at is None
            and _is_unfinished(row, runtime.now())
            and (body := vtn.event(name))
        ):
            bodies[name] = body
    return bodies


def _parsed(body: object, first_seen: int, programme: Programme, now: int) -> Meaning | str:
    """Or why it cannot be read."""
    try:
        notice = Notice.model_validate(body)
        meaning = meaning_of(notice, programme, first_seen, now)
    except ValidationError as error:
        return describe_faults(error.errors())
    except (ValueError, OverflowError) as error:
        return str(error)
    meaning.problems += unsupported(notice)
    return meaning


def _is_unfinished(row: Record, now: int) -> bool:
    try:
        return any(Notice.model_validate_json(row.body).spans(row.first_seen, now, now + 366 * DAY))
    except ValueError:
        return False


def _take_in(desk: Desk, program: str, programme: Programme, bodies: Mapping[str, Any]) -> None:
    connection, now = desk.connection, desk.now
    lock(connection, "events")
    known, rows, changed = _known(connection, program), [], False
    prices: list[tuple[int, int, Meaning]] = []
    for name in sorted({*bodies, *(name for name, row in known.items() if row.gone_at is None)}):
        old, gone = known.get(name), name not in bodies
        first_seen, body = old.first_seen if old else now, old.body if old and gone else json.dumps(bodies[name])
        before = _parsed(json.loads(old.body), first_seen, programme, now) if old and old.gone_at is None else None
        meaning, problems = Meaning() if gone else _parsed(bodies[name], first_seen, programme, now), []
        if isinstance(meaning, str):  # A change that cannot be read leaves the last good version in force.
            problems, body = [f"it cannot be read: {meaning}"[:500]], old.body if old else body
            meaning = before if isinstance(before, Meaning) else Meaning()
        if isinstance(before, Meaning) and old and (gone or body != old.body):
            for series, quotes in before.quotes.items():
                if quotes:
                    withdraw_quotes(connection, series, max(quotes[0].start, now), max(each.end for each in quotes))
        prices.append((_rank(body), first_seen, meaning))
        changed |= _follow(desk, name, meaning.requests, problems)
        reported = old.reported if old else "[]"
        rows.append(
            (name, first_seen, program, body, reported, json.dumps(problems + meaning.problems), now if gone else None)
        )
    for *_, meaning in sorted(prices, key=lambda each: each[:2]):
        store_quotes(connection, meaning.quotes, now)
    write_rows(connection, notices, notices.c.keys(), rows, replace_all(notices))
    connection.execute(delete(notices).where(notices.c.gone_at < now - _KEPT_SECONDS))
    if changed:
        scheduling.pledge_all(desk)


def _rank(body: str) -> int:
    """Prices are stored in rising rank, so that the lowest `priority` has the last word."""
    priority = fields.get("priority") if isinstance(fields := json.loads(body), dict) else None
    return -priority if isinstance(priority, int) else -(2**62)


def _follow(desk: Desk, name: str, wanted: Mapping[str, EventRequest], problems: list[str]) -> bool:
    """Whether any event changed. One that an operator has cancelled stays so."""
    connection, now, changed = desk.connection, desk.now, False
    own = events.c.source.startswith(f"{name}/", autoescape=True)
    query = select(events.c.id, events.c.source, events.c.end, events.c.spec).where(own)
    stored = {row.source: row for row in connection.execute(query) if row.source.startswith(f"{name}/")}
    for source, row in stored.items():
        if source not in wanted and row.end > now:
            scheduling.cancel(desk, row.id)
            # The server may ask for the same again, and that is a new event.
            connection.execute(events.update().where(events.c.id == row.id).values(source=f"{source}/{row.id}"))
            record(connection, now, ACTOR, "cancel event", row.id, name)
            changed = True
    for source, request in wanted.items():
        try:
            if request.window.end < now + MINUTE or not (action := _apply(desk, stored.get(source), request, source)):
                continue
        except InputError as error:
            problems.append(str(error))
            continue
        record(connection, now, ACTOR, action, source, request.model_dump_json(exclude_defaults=True))
        changed = True
    return changed


def _apply(desk: Desk, stored: Record | None, request: EventRequest, source: str) -> str | None:
    if stored is None:
        scheduling.create(desk, request, source)
        return "create event"
    standing = EventRequest.model_validate_json(stored.spec)
    if stored.end <= desk.now or standing.from_now(desk.now) == request.from_now(desk.now):
        return None
    scheduling.change(desk, stored.id, request)
    return "change event"


def _send_reports(runtime: Runtime, vtn: Vtn, program: str, programme: Programme) -> None:
    with runtime.engine.connect() as connection:
        known = _known(connection, program)
    for row in known.values() if programme.group else ():
        sent, until = json.loads(row.reported), min(runtime.now(), (row.gone_at or runtime.now()) + DELAY_SECONDS)
        try:
            notice = Notice.model_validate_json(row.body)
            due = [each for each in due_reports(notice, row.first_seen, until) if each.name not in sent]
        except ValueError:
            continue
        for each in [each for each in due if each.spans[-1].end > row.first_seen][:_REPORTS_AT_ONCE]:
            try:
                with runtime.engine.connect() as connection:
                    report = report_of(
                        connection, notice, each, programme.group or "", runtime.settings.openadr_client_name
                    )
                vtn.report(report)
            except (VtnError, InputError) as error:  # One that is refused must not hold up other events' reports.
                TASK_FAILURES.labels("openadr").inc()
                log.warning("Report %s of OpenADR event %s is not sent: %s", each.name, row.name, error)
                break
            sent.append(each.name)
            with runtime.engine.begin() as connection:
                connection.execute(notices.update().where(notices.c.name == row.name).values(reported=json.dumps(sent)))
