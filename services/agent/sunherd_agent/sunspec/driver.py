"""The SunSpec driver: an inverter with a battery, its meter, and any other inverters that have only solar."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import NamedTuple

from sunherd_agent.address import Address
from sunherd_agent.driver import Abilities, DeviceError, Sample, Setting, UnsuitableDeviceError
from sunherd_agent.sunspec.bus import Block, Bus, discover, first_of
from sunherd_agent.sunspec.controls import OutputLimit, StorageControl, find_output_limit, find_storage_control
from sunherd_agent.sunspec.measurements import INVERTERS, METERS, Inverter

METER_UNITS = (200, 240)
"""Where Fronius inverters put their meter."""


class Wiring(NamedTuple):
    meter: Address | None = None
    solar: Sequence[Address] = ()
    meter_sign: int = 1
    """1 if the meter's power is positive when importing."""
    setpoint_sign: int = 1
    """1 if model 704's setpoint is positive for output."""


class _Found(NamedTuple):
    control: StorageControl
    inverter: Inverter
    meter: Block
    solar: list[Block]
    output: OutputLimit | None


class SunSpecDriver:
    def __init__(self, address: Address, wiring: Wiring | None = None) -> None:
        self.models: list[Block] = []
        self._address, self._wiring, self._bus = address, wiring or Wiring(), Bus()
        self._found: _Found | None = None
        self._own_pv_kw = 0.0

    def open(self) -> Abilities:
        self.models = blocks = discover(self._bus, self._address)
        try:
            control = find_storage_control(blocks, self._wiring.setpoint_sign)
            inverter = Inverter(blocks, setpoint_only=not control.holds_range)
            solar = [self._measuring(address, INVERTERS, "inverter") for address in self._wiring.solar]
            self._found = found = _Found(control, inverter, self._meter(blocks), solar, find_output_limit(blocks))
        except UnsuitableDeviceError as error:
            raise UnsuitableDeviceError(f"{self.name} cannot be used: {error}") from None
        return Abilities(
            f"{self.name}, by SunSpec model {control.block.id}",
            control.max_charge_kw,
            control.max_discharge_kw,
            control.block["MinRsvPct"] or 0,
            control.holds_range,
            found.output is not None,
            control.reverts,
        )

    @property
    def name(self) -> str:
        common = first_of(self.models, [1], "Mn")
        name = f"{common['Mn']} {common['Md'] or ''}".strip() if common else str(self._address)
        return "".join(mark if mark.isprintable() else "?" for mark in name)

    def _measuring(self, address: Address, models: Sequence[int], kind: str) -> Block:
        if block := first_of(discover(self._bus, address), models, "W"):
            return block
        raise UnsuitableDeviceError(f"{address} is no {kind}")

    def _meter(self, blocks: Sequence[Block]) -> Block:
        if self._wiring.meter:
            return self._measuring(self._wiring.meter, METERS, "meter")
        if block := first_of(blocks, METERS, "W"):
            return block
        for unit in METER_UNITS:
            with suppress(DeviceError):
                return self._measuring(self._address._replace(path=str(unit)), METERS, "meter")
        raise UnsuitableDeviceError("no meter was found beside it; name one with --meter")

    def _parts(self) -> _Found:
        if self._found is None:
            raise DeviceError("it is not connected")
        return self._found

    def read(self) -> Sample:
        control, inverter, meter, solar, output = self._parts()
        for block in dict.fromkeys([control.block, *inverter.blocks, meter, *([output.block] if output else [])]):
            block.refresh()
        own_pv_kw, battery_kw = inverter.flows_kw() or (None, None)
        self._own_pv_kw, other_pv_kw = own_pv_kw or 0.0, sum(map(_solar_kw, solar))
        return Sample(
            pv_kw=None if own_pv_kw is None else own_pv_kw + other_pv_kw,
            battery_kw=battery_kw,
            grid_kw=None if meter["W"] is None else self._wiring.meter_sign * meter["W"] / 1000,
            soc_pct=inverter.soc_pct,
            setting=Setting(*control.range_kw(self._own_pv_kw), output.limit_kw() if output else inf),
            other_pv_kw=other_pv_kw,
            health_pct=inverter.health_pct,
            temperature_c=inverter.temperature_c,
        )

    def write(self, setting: Setting, seconds: int) -> None:
        found = self._parts()
        found.control.set_range(setting.lowest_kw, setting.highest_kw, self._own_pv_kw, seconds)
        if found.output:
            found.output.set_limit(setting.output_limit_kw, seconds)

    def close(self) -> None:
        self._bus.close()
        self._found = None


def _solar_kw(block: Block) -> float:
    return max(block.refresh()["W"] or 0, 0) / 1000
