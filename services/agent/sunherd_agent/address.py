"""Where a device is: sunspec://host:502/unit, or mqtt://user@host:1883/topic."""

from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from sunherd_core.errors import InputError

_PORTS = {"sunspec": 502, "mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str
    user: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Address":
        """A bare host is a SunSpec device."""
        try:
            parts = urlsplit(text if "://" in text else f"sunspec://{text}")
            port = parts.port or _PORTS[parts.scheme]
            (parts.hostname or "").encode("idna")
        except (KeyError, ValueError):
            port = 0
        if not port or not parts.hostname or parts.scheme not in _PORTS:
            raise InputError("a device's address is sunspec://HOST[:PORT][/UNIT] or mqtt://[USER@]HOST[:PORT]/TOPIC")
        if parts.password:
            raise InputError("give the broker's password in SUNHERD_MQTT_PASSWORD, where other users cannot see it")
        path = unquote(parts.path).strip("/")
        if parts.scheme == "sunspec" and path and not (path.isdecimal() and len(path) < 4 and int(path) < 256):
            raise InputError(f"the Modbus unit is {path[:20]!r}, but must be a number up to 255")
        if parts.scheme != "sunspec" and (not path or "#" in text or {"+", "#", "\0"} & set(path)):
            raise InputError("an MQTT address needs a topic with no wildcards, as in mqtt://HOST/sunherd/home")
        return cls(parts.scheme, parts.hostname, port, path, parts.username and unquote(parts.username))

    @property
    def unit(self) -> int:
        return int(self.path or 1)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}/{self.path or self.unit}"
