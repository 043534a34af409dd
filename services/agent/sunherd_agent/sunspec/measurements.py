"""The SunSpec models that measure: AC power, the battery's share of it, the charge and the meter."""

from collections.abc import Sequence
from typing import NamedTuple

from sunherd_agent.driver import UnsuitableDeviceError
from sunherd_agent.sunspec.bus import Block, first_of, scaled

INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_PV_PORT, _STORAGE_PORT = 0, 1


class DirectCurrent(NamedTuple):
    pv_w: float
    battery_w: float
    temperature_c: float | None = None


class Inverter:
    """One that has a battery."""

    def __init__(self, blocks: Sequence[Block], setpoint_only: bool) -> None:
        ac = first_of(blocks, INVERTERS, "W")
        charge = first_of(blocks, [124], "ChaState") or first_of(blocks, [713, 802], "SoC")
        dc = next((block for block in blocks if block.id in (160, 714) and _direct_current(block)), None)
        self._dc = dc or first_of(blocks, [802], "W")
        if ac is None or charge is None:
            raise UnsuitableDeviceError(f"it implements no {'AC power' if ac is None else 'state of charge'}")
        if self._dc is None and not setpoint_only:
            raise UnsuitableDeviceError("it does not give the battery's power, in model 160, 714 or 802")
        self._ac, self._charge, self._health = ac, charge, first_of(blocks, [713, 802], "SoH")
        self.blocks = [block for block in (ac, charge, self._dc, self._health) if block]

    @property
    def soc_pct(self) -> float | None:
        return self._charge["ChaState" if self._charge.id == 124 else "SoC"]

    @property
    def health_pct(self) -> float | None:
        return self._health["SoH"] if self._health else None

    @property
    def temperature_c(self) -> float | None:
        dc = _direct_current(self._dc) if self._dc else None
        return dc.temperature_c if dc and dc.temperature_c is not None and -50 < dc.temperature_c < 100 else None

    def flows_kw(self) -> tuple[float, float] | None:
        """Solar and battery power on the AC side. The two share the inverter's losses by size."""
        ac_w = self._ac["W"]
        if ac_w is None or self._dc is None:
            return None if ac_w is None else (0.0, ac_w / 1000)
        if self._dc.id == 802:
            return None if self._dc["W"] is None else (max(ac_w - self._dc["W"], 0) / 1000, self._dc["W"] / 1000)
        if (dc := _direct_current(self._dc)) is None:
            return None
        loss_w = dc.pv_w + dc.battery_w - ac_w
        pv_w = max(dc.pv_w - loss_w * dc.pv_w / (dc.pv_w + abs(dc.battery_w)), 0) if dc.pv_w > 0 else 0
        return pv_w / 1000, (ac_w - pv_w) / 1000


def _direct_current(block: Block) -> DirectCurrent | None:
    """None unless the battery is among the block's ports."""
    if block.id == 714:
        ports = [(scaled(port, "PrtTyp"), scaled(port, "DCW"), port) for port in block.groups("Prt")]
        storage = [(watts, port) for kind, watts, port in ports if kind == _STORAGE_PORT and watts is not None]
        pv_w = sum(watts or 0 for kind, watts, _ in ports if kind == _PV_PORT)
        return (
            DirectCurrent(pv_w, sum(watts for watts, _ in storage), scaled(storage[0][1], "Tmp")) if storage else None
        )
    # Fronius gives charge and discharge as two more strings, and names them so.
    modules = [((scaled(each, "IDStr") or "").lower(), scaled(each, "DCW")) for each in block.groups("module")]
    charge_w, discharge_w = (
        next((w for name, w in modules if name.startswith(key)), None) for key in ("stcha", "stdis")
    )
    if charge_w is None or discharge_w is None:
        return None
    pv_w = sum(watts or 0 for name, watts in modules if not name.startswith(("stcha", "stdis")))
    return DirectCurrent(pv_w, discharge_w - charge_w)
