"""The message by which Home Assistant learns of the agent's command as a device with sensors."""

import re
from importlib.metadata import version
from typing import Any

PREFIX = "homeassistant"
_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_SENSORS: dict[str, tuple[str, dict[str, Any]]] = {
    "mode": ("Mode", {"device_class": "enum", "options": ["automatic", "limit", "charge", "discharge"]}),
    "power_kw": ("Forced power", _POWER),
    "lowest_kw": ("Lowest battery power", _POWER),
    "highest_kw": ("Highest battery power", _POWER),
    "output_limit_kw": ("Output limit", _POWER),
    "until": ("Valid until", {"device_class": "timestamp"}),
}


def discovery(topic: str) -> tuple[str, dict[str, Any]]:
    """Where it goes, and what it says."""
    device = "sunherd_" + re.sub(r"[^A-Za-z0-9-]", "_", topic)
    sensors = {
        field: {
            "platform": "sensor",
            "name": name,
            "unique_id": f"{device}_{field}",
            "value_template": f"{{{{ value_json.{field} }}}}",
            **details,
        }
        for field, (name, details) in _SENSORS.items()
    }
    return f"{PREFIX}/device/{device}/config", {
        "device": {"identifiers": [device], "name": "Sunherd", "manufacturer": "Sunherd", "model": "Agent"},
        "origin": {"name": "sunherd", "sw_version": version("sunherd")},
        "components": sensors,
        "state_topic": f"{topic}/command",
        "availability_topic": f"{topic}/command",
        "availability_template": "{{ value_json.agent }}",
        "qos": 1,
    }
