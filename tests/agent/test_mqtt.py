"""The MQTT driver against a real Mosquitto, with a client standing in for the brand's bridge."""

import json
from contextlib import closing

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sunherd_agent.address import Address
from sunherd_agent.driver import DeviceError, Setting
from sunherd_agent.mqtt import driver as mqtt
from sunherd_core.timeline import HOUR, to_iso
from tests.support.servers import Mosquitto, Service, sunherd, wait_for

STATE = {"pv_kw": 2, "battery_kw": -1, "load_kw": 1.5, "soc_pct": 50}
CONFIG = "homeassistant/device/sunherd_solar_home/config"


class Bridge:
    def __init__(self, port):
        self.address, self.seen, self.echoes = f"mqtt://127.0.0.1:{port}/solar/home", [], True
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = self._hear
        self.client.connect("127.0.0.1", port)
        self.client.subscribe([("solar/home/command", 1), ("homeassistant/device/#", 1)])
        self.client.loop_start()

    def _hear(self, client, _, message):
        self.seen.append((message.topic, json.loads(message.payload)))
        if self.echoes and message.topic.endswith("command"):
            client.publish("solar/home/applied", self.seen[-1][1]["id"])

    def say(self, topic, payload, retain=False):
        self.client.publish(topic, payload, 1, retain).wait_for_publish(5)

    def on(self, topic):
        return [message for each, message in self.seen if each == topic]

    @property
    def command(self):
        return [{}, *self.on("solar/home/command")][-1]


@pytest.fixture
def broker(program, tmp_path):
    with closing(Mosquitto(program("mosquitto"), tmp_path)) as broker:
        yield broker


@pytest.fixture
def bridge(broker):
    yield (bridge := Bridge(broker.port))
    bridge.client.disconnect(), bridge.client.loop_stop()


@pytest.fixture
def driver(bridge):
    bridge.say("solar/home/state", json.dumps(STATE | {"soc_pct": 99}), retain=True)
    with closing(mqtt.MqttDriver(Address.parse(bridge.address))) as driver:
        driver.open()
        wait_for(lambda: bridge.command)
        yield driver


def test_state_comes_as_json_or_field_by_field_and_nothing_old_or_garbled_counts(driver, bridge, monkeypatch):
    for payload in (b"\xff{", "[" * 3000, '{"soc_pct": NaN, "pv_kw": true, "grid_kw": [1]}'):
        bridge.say("solar/home/state", payload)
    bridge.say("solar/home/state/soc_pct", "unavailable"), bridge.say("solar/home/state/temperature_c", "21.5")
    wait_for(lambda: driver.read().temperature_c == 21.5)
    assert driver.read()[:4] == (None,) * 4
    bridge.say("solar/home/state", json.dumps(STATE))
    wait_for(lambda: driver.read()[:4] == (2, -1, 0.5, 50))
    monkeypatch.setattr(mqtt, "STALE_SECONDS", 0)
    assert driver.read().soc_pct is None


def test_a_command_is_read_back_and_closing_returns_to_automatic(driver, bridge, monkeypatch):
    driver.write(Setting(highest_kw=-3), 600)
    assert bridge.command.items() >= {"mode": "charge", "power_kw": 3, "lowest_kw": None, "highest_kw": -3}.items()
    bridge.echoes = False
    monkeypatch.setattr(mqtt, "REPLY_SECONDS", 0.3)
    with pytest.raises(DeviceError, match="did not publish the command's id"):
        driver.write(Setting(highest_kw=0), 600)
    driver.close()
    wait_for(lambda: (bridge.command["mode"], bridge.command["agent"]) == ("automatic", "offline"))


def test_home_assistant_finds_the_device_and_again_after_it_restarts(driver, bridge):
    [config] = bridge.on(CONFIG)
    assert config["components"].keys() == bridge.command.keys() - {"id", "agent"}
    assert (config["state_topic"], config["origin"]["name"]) == ("solar/home/command", "sunherd")
    bridge.say("homeassistant/status", "online")
    wait_for(lambda: len(bridge.on(CONFIG)) == 2)


def test_a_broker_that_goes_away_is_an_error_until_it_is_back(driver, broker):
    broker.close()
    with pytest.raises(DeviceError, match="is lost"):
        wait_for(lambda: not driver.read(), 10)
    driver.close()
    with pytest.raises(DeviceError, match="out of reach"):
        driver.open()
    driver.close(), broker.start()
    assert driver.open().reverts


def test_probe_publishes_nothing_and_a_refused_login_is_named(bridge, program, tmp_path):
    assert "Charge:          not given" in sunherd("agent", "probe", bridge.address, "--wait", 0).stdout
    assert bridge.seen == []
    with closing(Mosquitto(program("mosquitto"), tmp_path, "allow_anonymous false")) as locked:
        assert "did not let the agent in" in sunherd("agent", "probe", f"mqtt://127.0.0.1:{locked.port}/t").stderr


def test_when_the_agent_is_killed_the_broker_publishes_automatic(bridge, small_service, tmp_path):
    small_service.clock.let_run()
    token, end = small_service.add_site(), to_iso(int(small_service.clock()) + HOUR)
    small_service.ok("PUT", "/sites/home/override", {"band": {"charge_to_kwh": 9}, "end": end})
    options = "--server", small_service.http.base_url, "--device", bridge.address, "--turn-seconds", 0.2
    agent = Service(["agent", *options], tmp_path / "log", token=token)
    try:
        wait_for(lambda: bridge.say("solar/home/state", json.dumps(STATE)) or bridge.command.get("mode") == "charge")
    finally:
        agent.kill()
    wait_for(lambda: bridge.command["mode"] == "automatic")
