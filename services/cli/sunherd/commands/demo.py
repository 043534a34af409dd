"""`sunherd demo`."""

import json
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from sunherd.commands.options import READING, AsJson, Holidays, Host, SitesFile, Timezone, listed, warn
from sunherd.commands.specs import with_options
from sunherd.serving import listen
from sunherd_core.errors import InputError
from sunherd_ingestion.meters.hints import Hints

_WAYS_IN = """
The fleet runs on in real time, until Ctrl-C.
  The API:      curl -H 'Authorization: Bearer {key}' {address}/v1/fleet
  The console:  {address}/console/
  Sign in with: {key}"""


@with_options(hints=READING)
def demo(
    hints: Hints,
    serve: Annotated[bool, typer.Option(help="Keep the fleet, the API and the console running afterwards")] = True,
    history: Annotated[Path | None, typer.Option(help="Replay these homes instead of made-up ones")] = None,
    sites: SitesFile = None,
    tariff: Annotated[
        list[str] | None, typer.Option(help="Given to the homes in turn", show_default="the built-in ten")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=366)] = 3,
    homes: Annotated[int, typer.Option(min=1, max=1000, help="How many to make up")] = 50,
    event: Annotated[
        bool | None, typer.Option(help="Call an evening event", show_default="unless --history is given")
    ] = None,
    as_json: AsJson = False,
    host: Host = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=0, max=65535, show_default="8000, or any that is free")] = None,
    timezone: Timezone = None,
    holidays: Holidays = None,
) -> None:
    """Run the whole service on a simulated fleet, offline, and print what it saved."""
    from sunherd.demo.report import print_savings
    from sunherd.demo.run import running_demo
    from sunherd.homes import read_homes
    from sunherd.terminal import progress_bars
    from sunherd_core.site import Place
    from sunherd_core.tariffs.builtin import BUILT_IN
    from sunherd_ingestion.files.tariff import read_tariff
    from sunherd_studies.made_up_homes import made_up_homes

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    tariffs = [read_tariff(source).tariff for source in listed(tariff) or BUILT_IN]
    if history:
        read = read_homes(history, sites, None, Place.parse({"timezone": timezone, "holidays": holidays}), hints)
        warn(read.notes)
    elif sites:
        raise InputError("--sites describes the homes of a --history")
    listener = listen(host, port) if port is not None else _listen_anywhere(host, 8000 if serve else 0)
    with running_demo(read.histories if history else made_up_homes(homes, days), tariffs, days, listener) as fleet:
        with progress_bars() as progress:
            fleet.fast_forward(progress, history is None if event is None else event)
        savings, called = fleet.savings(), fleet.event()
        if as_json:
            print(json.dumps({"simulated": True, "days": days, "homes": savings, "event": called}), flush=True)
        else:
            print_savings(savings, called, days, replayed=history is not None)
        if serve:
            print(
                _WAYS_IN.format(key=fleet.key, address=fleet.address),
                file=sys.stderr if as_json else sys.stdout,
                flush=True,
            )
            with suppress(KeyboardInterrupt):
                fleet.run_on()


def _listen_anywhere(host: str, preferred_port: int) -> socket.socket:
    try:
        return listen(host, preferred_port)
    except InputError:
        return listen(host, 0)
