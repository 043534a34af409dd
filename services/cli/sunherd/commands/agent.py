"""`sunherd agent`, with `probe` and `simulate`."""

import os
import re
import signal
import threading
import time
from contextlib import closing
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal
from urllib.parse import urlsplit

import typer

from sunherd.commands.options import Host, Port
from sunherd_core.errors import InputError

if TYPE_CHECKING:
    from sunherd_agent.driver import Driver

agent = typer.Typer(invoke_without_command=True)

_DEVICE = "sunspec://HOST[:PORT][/UNIT], or mqtt://[USER@]HOST[:PORT]/TOPIC"
_WIRING, _LIMITS = "SunSpec wiring", "Limits that no server can loosen"
_Meter = Annotated[str | None, typer.Option(help="If it is not beside the inverter", rich_help_panel=_WIRING)]
_Solar = Annotated[list[str] | None, typer.Option(help="Each other inverter of solar", rich_help_panel=_WIRING)]
_MeterSign = Annotated[Literal["import", "export"], typer.Option(help="Which is positive", rich_help_panel=_WIRING)]
_SetpointSign = Annotated[
    Literal["discharge", "charge"], typer.Option(help="Which is positive in model 704", rich_help_panel=_WIRING)
]
_Power = Annotated[float | None, typer.Option(min=0, rich_help_panel=_LIMITS)]
_Allowed = Annotated[bool, typer.Option(rich_help_panel=_LIMITS)]


@agent.callback()
def run(
    context: typer.Context,
    server: Annotated[str | None, typer.Option(envvar="SUNHERD_SERVER", help="Such as https://fleet.example")] = None,
    device: Annotated[str | None, typer.Option(envvar="SUNHERD_DEVICE", help=_DEVICE)] = None,
    token_file: Annotated[Path | None, typer.Option(help="The site's token, unless it is in SUNHERD_TOKEN")] = None,
    state: Annotated[Path, typer.Option(help="A folder for the schedule and unsent readings")] = Path("sunherd-agent"),
    daily_writes: Annotated[int, typer.Option(min=4, help="Changes to the inverter in any 24 hours")] = 400,
    turn_seconds: Annotated[float, typer.Option(min=0.1, max=30, help="Between readings of the inverter")] = 5,
    meter: _Meter = None,
    solar: _Solar = None,
    meter_sign: _MeterSign = "import",
    setpoint_sign: _SetpointSign = "discharge",
    min_soc_pct: Annotated[float, typer.Option(min=0, max=100, rich_help_panel=_LIMITS)] = 0,
    max_charge_kw: _Power = None,
    max_discharge_kw: _Power = None,
    grid_charging: _Allowed = True,
    battery_export: _Allowed = True,
) -> None:
    """Run in a home: follow the server's schedule on its inverter, and send back readings."""
    if context.invoked_subcommand:
        return
    import httpx

    from sunherd_agent.agent import Agent
    from sunherd_agent.client import ServerClient
    from sunherd_agent.clock import ServerClock
    from sunherd_agent.limits import LocalLimits
    from sunherd_agent.running import run_agent
    from sunherd_agent.store import Store
    from sunherd_core.logs import start_logging

    if not (server and device):
        raise InputError("give --server and --device; `sunherd agent probe DEVICE` shows what a device offers")
    client = ServerClient(httpx.Client(base_url=_checked_url(server), timeout=30), _token(token_file))
    driver = _driver(device, meter, solar, meter_sign, setpoint_sign)
    charge_kw, discharge_kw = (inf if power_kw is None else power_kw for power_kw in (max_charge_kw, max_discharge_kw))
    local = LocalLimits(min_soc_pct, charge_kw, discharge_kw, grid_charging, battery_export)
    start_logging("agent", "INFO")
    _refuse_unsuitable(driver)
    with closing(Store(state)) as store:
        running, stopping = Agent(client, driver, store, ServerClock(), local, daily_writes), threading.Event()
        _on_signals(stopping, running.news)
        run_agent(running, stopping, turn_seconds)


@agent.command()
def probe(
    device: Annotated[str, typer.Argument(help=_DEVICE)],
    meter: _Meter = None,
    solar: _Solar = None,
    meter_sign: _MeterSign = "import",
    setpoint_sign: _SetpointSign = "discharge",
    wait: Annotated[float, typer.Option(min=0, max=600, help="Seconds to wait for a bridge's readings")] = 15,
) -> None:
    """Show what a device offers and measures. It writes nothing."""
    from sunherd_agent.driver import DeviceError
    from sunherd_agent.probe import probe

    try:
        for line in probe(_driver(device, meter, solar, meter_sign, setpoint_sign, looking_only=True), wait):
            print(line)
    except DeviceError as error:
        raise InputError(str(error)) from None


@agent.command()
def simulate(
    model: Annotated[Literal["124", "704"], typer.Option(help="The SunSpec model that takes commands")] = "124",
    capacity_kwh: Annotated[float, typer.Option(min=0.1, max=100)] = 10,
    power_kw: Annotated[float, typer.Option(min=0.1, max=20)] = 5,
    soc_pct: Annotated[float, typer.Option(min=0, max=100)] = 50,
    host: Host = "127.0.0.1",
    port: Port = 5020,
) -> None:
    """Serve a simulated SunSpec inverter, in a made-up home in Sydney."""
    from sunherd_agent.simulation.home import replayed
    from sunherd_agent.simulation.inverter import SimulatedInverter
    from sunherd_agent.simulation.server import serving_modbus
    from sunherd_core.equipment import Battery
    from sunherd_core.timeline import HOUR, Timeline, floor_to
    from sunherd_studies.made_up_homes import made_up_homes

    [history] = made_up_homes(1, 0, floor_to(int(time.time()), HOUR))

    def home(now: float) -> tuple[float, float]:
        load_kw, pv_kw = replayed(history, Timeline(int(now), 1, 1))
        return float(load_kw[0]), float(pv_kw[0])

    battery = Battery.parse({"capacity_kwh": capacity_kwh, "max_charge_kw": power_kw, "max_discharge_kw": power_kw})
    inverter = SimulatedInverter(model, battery, home, time.time, soc_pct / 100 * capacity_kwh)
    stopping = threading.Event()
    _on_signals(stopping)
    with serving_modbus(inverter, host, port) as bound:
        print(f"A simulated inverter is at sunspec://{host}:{bound}", flush=True)
        stopping.wait()


def _driver(
    device: str,
    meter: str | None,
    solar: list[str] | None,
    meter_sign: str,
    setpoint_sign: str,
    looking_only: bool = False,
) -> "Driver":
    from sunherd_agent.address import Address

    address, others = Address.parse(device), [Address.parse(each) for each in [*filter(None, [meter]), *(solar or ())]]
    if others and any(each.scheme != "sunspec" for each in [address, *others]):
        raise InputError("--meter and --solar name SunSpec devices, beside a SunSpec inverter")
    if address.scheme != "sunspec":
        from sunherd_agent.mqtt.driver import MqttDriver

        return MqttDriver(address, os.environ.get("SUNHERD_MQTT_PASSWORD"), looking_only)
    from sunherd_agent.sunspec.driver import SunSpecDriver, Wiring

    signs = 1 if meter_sign == "import" else -1, 1 if setpoint_sign == "discharge" else -1
    return SunSpecDriver(address, Wiring(others.pop(0) if meter else None, others, *signs))


def _refuse_unsuitable(driver: "Driver") -> None:
    """A device that is merely away is waited for, as the agent may well start before it does."""
    from sunherd_agent.driver import DeviceError, UnsuitableDeviceError

    try:
        driver.open()
    except UnsuitableDeviceError as error:
        raise InputError(str(error)) from None
    except DeviceError:
        pass
    finally:
        driver.close()


def _checked_url(server: str) -> str:
    try:
        parts = urlsplit(server)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise InputError("--server must be a URL such as https://fleet.example")
    return server.rstrip("/").removesuffix("/v1")


def _token(file: Path | None) -> str:
    from sunherd_core.textfile import read_text

    token = (read_text(file, 1) if file else os.environ.get("SUNHERD_TOKEN", "")).strip()
    if not re.fullmatch(r"shd_[\w-]{43}", token, re.ASCII):
        raise InputError("expected a site's token, which begins shd_, in SUNHERD_TOKEN or --token-file", file)
    return token


def _on_signals(*events: threading.Event) -> None:
    def set_all() -> None:
        for event in events:
            event.set()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # From another thread, as the handler may have interrupted this one inside an event's own lock.
        signal.signal(number, lambda *_: threading.Thread(target=set_all).start())
