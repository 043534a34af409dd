"""A hybrid inverter as SunSpec registers, with a battery behind them that obeys Sunherd's physics."""

import struct
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any, Literal

from sunspec2.device import Model

from sunherd_agent.sunspec.bus import END, MARKER, scaled
from sunherd_core.equipment import Battery, Grid, Limits
from sunherd_core.physics import energy_drawn, power_to_reach
from sunherd_core.timeline import HOUR

Dialect = Literal["124", "704"]
Home = Callable[[float], tuple[float, float]]
"""Load and available solar in kW, at a time."""
_STEP_SECONDS = 10


def _model(number: int, **points: Any) -> Any:
    """Raw values. A point that is not given is not implemented."""
    model = Model(number, data={"ID": number, **points})
    model.points["L"].value = len(model.get_mb()) // 2 - 2
    return model


def _models(dialect: Dialect, battery: Battery, rating_w: int) -> list[Any]:
    most_w = round(1000 * max(battery.max_charge_kw, battery.max_discharge_kw))
    common = _model(1, Mn="Sunherd", Md=f"Simulator {dialect}", SN="0", DA=1)
    meter = _model(203, W=0, W_SF=0)
    if dialect == "124":
        strings = [{"ID": n, "IDStr": name, "DCW": 0} for n, name in enumerate(("MPPT 1", "StCha 3", "StDisCha 4"), 1)]
        storage = {"WChaMax": most_w, "StorCtl_Mod": 0, "MinRsvPct": 0, "ChaState": 0, "ChaGriSet": 0}
        storage |= {"OutWRte": 10000, "InWRte": 10000, "InOutWRte_RvrtTms": 0}
        return [
            common,
            _model(103, W=0, W_SF=0),
            _model(121, WMax=rating_w, WMax_SF=0),
            _model(123, WMaxLimPct=10000, WMaxLimPct_RvrtTms=0, WMaxLim_Ena=0, WMaxLimPct_SF=-2),
            _model(124, **storage, WChaMax_SF=0, MinRsvPct_SF=-2, ChaState_SF=-2, InOutWRte_SF=-2),
            _model(160, DCW_SF=0, N=len(strings), module=strings),
            meter,
        ]
    ports = [{"PrtTyp": kind, "ID": kind, "DCW": 0, "Tmp": 25} for kind in (0, 1)]
    control = {"WSetEna": 0, "WSetMod": 1, "WSet": 0, "WSetEnaRvrt": 0, "WSetRvrtTms": 0}
    control |= {"WMaxLimPctEna": 0, "WMaxLimPct": 1000, "WMaxLimPctRvrtTms": 0}
    return [
        common,
        _model(701, W=0, W_SF=0),
        _model(702, WMaxRtg=rating_w, WChaRteMaxRtg=most_w, WDisChaRteMaxRtg=most_w, W_SF=0),
        _model(704, **control, WSet_SF=0, WMaxLimPct_SF=-1),
        _model(713, SoC=0, SoH=10000, Pct_SF=-2),
        _model(714, NPrt=len(ports), DCW_SF=0, Tmp_SF=0, Prt=ports),
        meter,
    ]


class SimulatedInverter:
    """Its timers restart when a setpoint is written, and not on other traffic."""

    def __init__(
        self, dialect: Dialect, battery: Battery, home: Home, clock: Callable[[], float], soc_kwh: float = 0.0
    ) -> None:
        self.soc_kwh, self.battery_kw, self.pv_kw, self.grid_kw = soc_kwh, 0.0, 0.0, 0.0
        self.registers_written = 0
        self._limits, self._home, self._clock, self._now = Limits.of(battery, Grid()), home, clock, clock()
        self._rating_kw = battery.inverter_limit_kw or 10.0
        self.models: Mapping[int, Any] = {
            each.model_id: each for each in _models(dialect, battery, round(1000 * self._rating_kw))
        }
        self._lapses: dict[tuple[int, str], float] = {}

    def registers(self) -> list[int]:
        """From the marker to the end, brought up to the present."""
        self.advance()
        data = b"".join(model.get_mb() for model in self.models.values())
        return [*MARKER, *struct.unpack(f">{len(data) // 2}H", data), END, 0]

    def write(self, offset: int, values: Sequence[int]) -> bool:
        """False unless the registers are whole points that are implemented and writable."""
        self.advance()
        points, start = [], len(MARKER)
        for model in self.models.values():
            points += [each for each in model.points.values() if 0 <= start + each.offset - offset < len(values)]
            start += model.points["L"].value + 2
        if sum(each.len for each in points) != len(values) or not all(map(_writable, points)):
            return False
        data = struct.pack(f">{len(values)}H", *values)
        for point in points:
            point.value, data = point.info.data_to(data[: 2 * point.len]), data[2 * point.len :]
            if switch_and_timer := _TIMERS.get((point.model.model_id, point.pdef["name"])):
                switch, timer = switch_and_timer
                self._lapses[point.model.model_id, switch] = self._now + (point.model.points[timer].value or inf)
        self.registers_written += len(values)
        return True

    def restart(self) -> None:
        """As after a power cut: it comes back in its own mode."""
        self.advance()
        self._lapses = dict.fromkeys(self._lapses, self._now)

    def advance(self) -> None:
        end = self._clock()
        while True:
            for (model, switch), at in list(self._lapses.items()):
                if at <= self._now:
                    self.models[model].points[switch].value = 0
                    del self._lapses[model, switch]
            until = min(end, self._now + _STEP_SECONDS, *self._lapses.values())
            self._flow(max(until - self._now, 1) / HOUR)
            if until <= self._now:
                return self._show()
            self.soc_kwh -= energy_drawn(self._limits, self.battery_kw, (until - self._now) / HOUR)
            self._now = until

    def _flow(self, hours: float) -> None:
        (load_kw, pv_kw), limits = self._home(self._now), self._limits
        most_kw = self._rating_kw * self._output_share()
        power_kw = min(self._asked_kw(load_kw, pv_kw), most_kw - pv_kw, limits.max_discharge_kw)
        if 124 in self.models and self._value(124, "StorCtl_Mod") & 1:
            power_kw = max(power_kw, min(-self._value(124, "InWRte") / 100 * self._value(124, "WChaMax") / 1000, 0))
        stock_kw = max(power_to_reach(limits, self.soc_kwh, 0.0, hours), 0)
        room_kw = min(power_to_reach(limits, self.soc_kwh, limits.capacity_kwh, hours), 0)
        self.battery_kw = min(max(power_kw, room_kw, -limits.max_charge_kw), stock_kw)
        self.pv_kw = min(pv_kw, most_kw - self.battery_kw)
        self.grid_kw = load_kw - self.pv_kw - self.battery_kw

    def _asked_kw(self, load_kw: float, pv_kw: float) -> float:
        if 704 in self.models:
            return self._value(704, "WSet") / 1000 - pv_kw if self._value(704, "WSetEna") else load_kw - pv_kw
        power_kw, mode, per_pct = load_kw - pv_kw, self._value(124, "StorCtl_Mod"), self._value(124, "WChaMax") / 1e5
        if mode & 1:
            power_kw = max(power_kw, -self._value(124, "InWRte") * per_pct)
        if mode & 2:
            power_kw = min(power_kw, self._value(124, "OutWRte") * per_pct)
        return power_kw if self._value(124, "ChaGriSet") else max(power_kw, min(load_kw - pv_kw, 0))

    def _output_share(self) -> float:
        model, switch = (704, "WMaxLimPctEna") if 704 in self.models else (123, "WMaxLim_Ena")
        return self._value(model, "WMaxLimPct") / 100 if self._value(model, switch) else 1.0

    def _value(self, model: int, name: str) -> Any:
        return scaled(self.models[model], name)

    def _show(self) -> None:
        pv_w, battery_w, models = round(1000 * self.pv_kw), round(1000 * self.battery_kw), self.models
        charge = round(10000 * self.soc_kwh / self._limits.capacity_kwh)
        if 124 in models:
            ac, ports, watts = models[103], models[160].groups["module"], (pv_w, max(-battery_w, 0), max(battery_w, 0))
            models[124].points["ChaState"].value = charge
        else:
            ac, ports, watts = models[701], models[714].groups["Prt"], (pv_w, battery_w, 0)
            models[713].points["SoC"].value = charge
        for port, power_w in zip(ports, watts, strict=False):
            port.points["DCW"].value = power_w
        ac.points["W"].value = pv_w + battery_w
        models[203].points["W"].value = max(min(round(1000 * self.grid_kw), 32767), -32767)


_TIMERS = {
    (124, "OutWRte"): ("StorCtl_Mod", "InOutWRte_RvrtTms"),
    (124, "InWRte"): ("StorCtl_Mod", "InOutWRte_RvrtTms"),
    (123, "WMaxLimPct"): ("WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
    (704, "WSet"): ("WSetEna", "WSetRvrtTms"),
    (704, "WMaxLimPct"): ("WMaxLimPctEna", "WMaxLimPctRvrtTms"),
}
"""For each setpoint, the switch that its timer turns off, and that timer."""


def _writable(point: Any) -> bool:
    return point.value is not None and point.pdef.get("access") == "RW"
