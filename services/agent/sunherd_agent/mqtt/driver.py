"""The MQTT driver. It reads TOPIC/state, publishes TOPIC/command, and takes TOPIC/applied as its read-back."""

import json
import secrets
import threading
import time
from math import isfinite, isinf
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from sunherd_agent.address import Address
from sunherd_agent.driver import Abilities, DeviceError, Sample, Setting
from sunherd_agent.mqtt.discovery import PREFIX, discovery
from sunherd_core.timeline import MINUTE, to_iso

STALE_SECONDS = 2 * MINUTE
REPLY_SECONDS = 5
MOST_BYTES = 4096
_FIELDS = ("pv_kw", "battery_kw", "grid_kw", "load_kw", "soc_pct", "health_pct", "temperature_c")
_KEEP_ALIVE_SECONDS = 20


def command_message(setting: Setting, seconds: int = 0, agent: str = "online") -> dict[str, Any]:
    """`until` is by this machine's clock, which the bridge is likelier to share than the server's."""
    bounds = {name: None if isinf(value) else round(value, 3) for name, value in setting._asdict().items()}
    until = None if setting == Setting() else to_iso(int(time.time()) + seconds)
    described = {"mode": setting.mode, "power_kw": round(abs(setting.forced_kw), 3), **bounds, "until": until}
    return {"id": secrets.token_hex(4), **described, "agent": agent}


class MqttDriver:
    """Its last will is the command for automatic, so the broker lets the battery go if the agent dies."""

    def __init__(self, address: Address, password: str | None = None, looking_only: bool = False) -> None:
        self._address, self._password, self._looking_only = address, password, looking_only
        self._client: Client | None = None
        self._changed = threading.Condition()
        self._state: dict[str, tuple[float, float]] = {}
        self._connection: str | None = None
        self._applied: str | None = None
        self._setting = Setting()

    def open(self) -> Abilities:
        address = self._address
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        if address.user:
            client.username_pw_set(address.user, self._password)
        if address.scheme == "mqtts":
            client.tls_set()
        if not self._looking_only:
            client.will_set(f"{address.path}/command", json.dumps(command_message(Setting(), agent="offline")), 1, True)
        self._connection, self._setting = None, Setting()
        try:
            client.connect(address.host, address.port, _KEEP_ALIVE_SECONDS)
        except OSError as error:
            raise DeviceError(f"the broker at {address} is out of reach: {error.strerror or error}") from None
        client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self._connection, REPLY_SECONDS)
            if self._connection != "Success":
                raise DeviceError(
                    f"the broker at {address} did not let the agent in: {self._connection or 'no answer'}"
                )
        if not self._looking_only:
            self._announce()
            self._publish(f"{address.path}/command", command_message(Setting()))
        return Abilities(f"A bridge at {address}", curtails=True, reverts=True)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        topic = self._address.path
        client.subscribe([(name, 1) for name in (f"{topic}/state/#", f"{topic}/applied", f"{PREFIX}/status")])
        with self._changed:
            self._connection = str(reason)
            self._changed.notify_all()

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        """A retained message may be of any age, and is passed over."""
        if message.retain or len(message.payload) > MOST_BYTES:
            return
        text = message.payload.decode("utf-8-sig", "replace").strip()
        name = message.topic.removeprefix(self._address.path)
        with self._changed:
            if message.topic == f"{PREFIX}/status":
                if text == "online" and not self._looking_only:
                    self._announce()
            elif name == "/applied":
                self._applied = text
            else:
                self._state |= {field: (time.monotonic(), value) for field, value in _numbers(name, text).items()}
            self._changed.notify_all()

    def _announce(self) -> None:
        self._publish(*discovery(self._address.path))

    def _publish(self, topic: str, message: dict[str, Any]) -> Any:
        return self._client and self._client.publish(topic, json.dumps(message), qos=1, retain=True)

    def read(self) -> Sample:
        if not (self._client and self._client.is_connected()):
            raise DeviceError(f"the connection to {self._address} is lost")
        with self._changed:
            fresh = {name: value for name, (at, value) in self._state.items() if time.monotonic() - at < STALE_SECONDS}
        pv_kw, battery_kw, grid_kw, load_kw, soc_pct, *others = map(fresh.get, _FIELDS)
        if grid_kw is None and load_kw is not None and pv_kw is not None and battery_kw is not None:
            grid_kw = load_kw - pv_kw - battery_kw
        return Sample(pv_kw and max(pv_kw, 0), battery_kw, grid_kw, soc_pct, self._setting, 0.0, *others)

    def write(self, setting: Setting, seconds: int) -> None:
        message, self._setting = command_message(setting, seconds), setting
        self._publish(f"{self._address.path}/command", message)
        with self._changed:
            if not self._changed.wait_for(lambda: self._applied == message["id"], REPLY_SECONDS):
                raise DeviceError(f"the bridge did not publish the command's id to {self._address.path}/applied")

    def close(self) -> None:
        if client := self._client:
            if client.is_connected() and not self._looking_only:
                sent = self._publish(f"{self._address.path}/command", command_message(Setting(), agent="offline"))
                if not sent.rc:
                    sent.wait_for_publish(REPLY_SECONDS)
            client.disconnect()
            client.loop_stop()
        self._client = None


def _numbers(name: str, text: str) -> dict[str, float]:
    """From a JSON object on /state, or a bare value on /state/FIELD. Words such as `unavailable` are no value."""
    try:
        given = json.loads(text) if name == "/state" else {name.removeprefix("/state/"): text}
    except (ValueError, RecursionError):
        given = None
    numbers = {}
    for field, value in given.items() if isinstance(given, dict) else ():
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            continue
        if field in _FIELDS and isfinite(number) and abs(number) < 500 and not isinstance(value, bool):
            numbers[field] = number
    return numbers
