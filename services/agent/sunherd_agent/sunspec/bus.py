"""Modbus connections, and the SunSpec models found on them. pysunspec2 supplies the models' layouts."""

import logging
import struct
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from sunspec2.device import Model

from sunherd_agent.address import Address
from sunherd_agent.driver import DeviceError, UnsuitableDeviceError

BASES = (40000, 0, 50000, 4096)
MARKER, END = [0x5375, 0x6E53], 0xFFFF
TIMEOUT_SECONDS = 3
_MOST_REGISTERS, _MOST_MODELS = 120, 200

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Its errors reach the log as ours, once each.


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""


class Bus:
    """One connection for each host, as many inverters accept no more."""

    def __init__(self) -> None:
        self._clients: dict[tuple[str, int], ModbusTcpClient] = {}

    def _ask(self, device: Address, function: str, *arguments: Any, **options: Any) -> Any:
        if (key := (device.host, device.port)) not in self._clients:
            self._clients[key] = ModbusTcpClient(device.host, port=device.port, timeout=TIMEOUT_SECONDS, retries=0)
        try:
            reply = getattr(self._clients[key], function)(*arguments, device_id=device.unit, **options)
        except (ModbusException, OSError):
            raise DeviceError(f"{device} does not answer; is Modbus TCP switched on?") from None
        if reply.isError():
            raise RefusedError(f"{device} refused register {arguments[0]} with exception {reply.exception_code}")
        return reply

    def read(self, device: Address, start: int, count: int) -> list[int]:
        registers: list[int] = []
        for first in range(start, start + count, _MOST_REGISTERS):
            size = min(_MOST_REGISTERS, start + count - first)
            registers += self._ask(device, "read_holding_registers", first, count=size).registers
        if len(registers) != count:
            raise DeviceError(f"{device} gave {len(registers)} registers for {count}")
        return registers

    def write(self, device: Address, start: int, registers: Sequence[int]) -> None:
        self._ask(device, "write_registers", start, list(registers))

    def close(self) -> None:
        for client in self._clients.values():
            client.close()  # type: ignore[no-untyped-call]
        self._clients.clear()


def scaled(group: Any, name: str) -> Any:
    """A point's value, or None if it or its scale factor is not implemented."""
    point = group.points.get(name)
    if point is None or point.value is None or (isinstance(point.value, float) and not isfinite(point.value)):
        return None
    if not point.sf:
        return point.value
    factor = group.points.get(point.sf, group.model.points.get(point.sf)).value
    return None if factor is None or abs(factor) > 10 else round(point.value * 10.0**factor, max(-factor, 0))


class Block:
    """One model on one device, as it was last read."""

    def __init__(self, bus: Bus, device: Address, model: int, start: int, length: int) -> None:
        self.id, self.start, self.length = model, start, length
        self._bus, self._device = bus, device
        self._model: Any = None

    def refresh(self) -> "Block":
        registers = self._bus.read(self._device, self.start, self.length + 2)
        if registers[:2] != [self.id, self.length]:
            raise DeviceError(f"model {self.id} has moved, as it does when the inverter's settings change")
        try:
            self._model = Model(self.id, model_len=self.length, data=struct.pack(f">{len(registers)}H", *registers))
        except Exception as error:  # The library raises all kinds on a model that is not as defined.
            raise UnsuitableDeviceError(f"model {self.id} is malformed: {error}") from None
        return self

    @property
    def model(self) -> Any:
        return self._model or self.refresh()._model

    def __getitem__(self, name: str) -> Any:
        return scaled(self.model, name)

    def groups(self, name: str) -> list[Any]:
        return self.model.groups.get(name, [])

    def lacks(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self[name] is None]

    def write(self, *steps: Mapping[str, float], always: Iterable[str] = ()) -> None:
        """Step by step, and then read back. A step's points are adjacent, and go in one request if any differs."""
        wanted = {name: self._raw(name, value) for step in steps for name, value in step.items()}
        points, again = self.model.points, set(always)
        for step in steps:
            if any(points[name].value != wanted[name] or name in again for name in step):
                try:
                    data = b"".join(points[name].info.to_data(wanted[name], points[name].len * 2) for name in step)
                except struct.error:
                    raise DeviceError(f"model {self.id} has no room for {dict(step)}") from None
                first = self.start + points[next(iter(step))].offset
                self._bus.write(self._device, first, struct.unpack(f">{len(data) // 2}H", data))
        self.refresh()
        for name, raw in wanted.items():
            # A timer may already have begun to count down.
            if self.model.points[name].value != raw and not name.endswith("RvrtTms"):
                raise DeviceError(
                    f"{name} was set to {raw} and reads {self.model.points[name].value}; is control allowed?"
                )

    def _raw(self, name: str, value: float) -> int:
        factor = self.model.points[name].sf
        return round(value / 10 ** (self.model.points[factor].value or 0) if factor else value)


def discover(bus: Bus, device: Address) -> list[Block]:
    """Walk the chain of models. Addresses are never assumed, as a device's settings can move them."""
    start, blocks = _base(bus, device) + len(MARKER), list[Block]()
    while len(blocks) < _MOST_MODELS and start < END - 1:
        try:
            model, length = bus.read(device, start, 2)
        except RefusedError:  # Some give no length after the end marker, or no marker.
            break
        if model in (END, 0) or start + length + 2 > END:
            break
        blocks.append(Block(bus, device, model, start, length))
        start += length + 2
    return blocks


def _base(bus: Bus, device: Address) -> int:
    for base in BASES:
        try:
            if bus.read(device, base, len(MARKER)) == MARKER:
                return base
        except RefusedError:
            continue
    raise UnsuitableDeviceError(f"{device} has no SunSpec marker at register {', '.join(map(str, BASES))}")


def first_of(blocks: Sequence[Block], models: Iterable[int], *points: str) -> Block | None:
    """The first of those models that implements the points. A device may list a model and leave it empty."""
    return next((block for model in models for block in blocks if block.id == model and not block.lacks(points)), None)
