"""The SunSpec models that take commands: 124 or 704 for the battery, and 123 or 704 for curtailment."""

from collections.abc import Sequence
from math import inf, isinf
from typing import Protocol

from sunherd_agent.driver import DeviceError, UnsuitableDeviceError
from sunherd_agent.sunspec.bus import Block, first_of

_CHARGE_BIT, _DISCHARGE_BIT = 1, 2
_PERCENT, _WATTS = 0, 1


class StorageControl(Protocol):
    block: Block
    max_charge_kw: float
    max_discharge_kw: float
    holds_range: bool
    reverts: bool

    def range_kw(self, own_pv_kw: float) -> tuple[float, float]: ...

    def set_range(self, lowest_kw: float, highest_kw: float, own_pv_kw: float, seconds: int) -> None: ...


class Storage124:
    """Limits on each direction, of which a negative one forces the other. That last is Fronius's reading."""

    POINTS = ("WChaMax", "StorCtl_Mod", "OutWRte", "InWRte")
    holds_range = True

    def __init__(self, block: Block) -> None:
        self.block, self.reverts = block, block["InOutWRte_RvrtTms"] is not None
        self.max_charge_kw = self.max_discharge_kw = block["WChaMax"] / 1000
        self._grid_charging = block["ChaGriSet"]

    def _rating_kw(self) -> float:
        if self.block.lacks(self.POINTS) or not self.block["WChaMax"]:
            raise DeviceError("model 124 shows no battery")
        return self.block["WChaMax"] / 1000

    def range_kw(self, own_pv_kw: float) -> tuple[float, float]:
        per_pct, block = self._rating_kw() / 100, self.block
        limits_in = block["StorCtl_Mod"] & _CHARGE_BIT and block["InWRte"] < 100
        limits_out = block["StorCtl_Mod"] & _DISCHARGE_BIT and block["OutWRte"] < 100
        return -block["InWRte"] * per_pct if limits_in else -inf, block["OutWRte"] * per_pct if limits_out else inf

    def set_range(self, lowest_kw: float, highest_kw: float, own_pv_kw: float, seconds: int) -> None:
        def percent(power_kw: float) -> float:
            # In tens of watts, as other values are reported to misbehave.
            return min(max(100 * round(power_kw, 2) / self._rating_kw(), -100), 100)

        mode = _CHARGE_BIT * (lowest_kw > -inf) | _DISCHARGE_BIT * (highest_kw < inf)
        rates, steps = {"OutWRte": percent(highest_kw), "InWRte": percent(-lowest_kw)}, []
        if self._grid_charging is not None:
            steps.append({"ChaGriSet": 1 if highest_kw < 0 else self._grid_charging})
        if mode:
            timer = [{"InOutWRte_RvrtTms": seconds}] * self.reverts
            # Some inverters restart their timer only when a limit is written.
            self.block.write(*timer, *steps, rates, {"StorCtl_Mod": mode}, always=rates)
        else:
            self.block.write({"StorCtl_Mod": 0}, rates, *steps)


class Setpoint704:
    """One fixed AC output for the whole inverter, so its own solar is added to the battery's power."""

    holds_range = False

    def __init__(self, block: Block, ratings: Block | None, sign: int) -> None:
        self.block, self._sign, self.reverts = block, sign, block["WSetRvrtTms"] is not None
        self._rating_w = ac_rating_w(ratings)
        self.max_charge_kw, self.max_discharge_kw = (
            ((ratings and ratings[name]) or self._rating_w or inf) / 1000
            for name in ("WChaRteMaxRtg", "WDisChaRteMaxRtg")
        )
        self._in_watts = block["WSet"] is not None

    def range_kw(self, own_pv_kw: float) -> tuple[float, float]:
        block = self.block
        if not block["WSetEna"]:
            return -inf, inf
        watts = block["WSet"] if block["WSetMod"] == _WATTS else (block["WSetPct"] or 0) / 100 * (self._rating_w or 0)
        power_kw = self._sign * (watts or 0) / 1000 - own_pv_kw
        return power_kw, power_kw

    def set_range(self, lowest_kw: float, highest_kw: float, own_pv_kw: float, seconds: int) -> None:
        if isinf(lowest_kw):
            return self.block.write({"WSetEna": 0})
        watts, most_w = self._sign * 1000 * (lowest_kw + own_pv_kw), self._rating_w or inf
        watts = min(max(watts, -most_w), most_w)
        setpoint = {"WSet": watts} if self._in_watts else {"WSetPct": 100 * watts / most_w}
        steps: list[dict[str, float]] = [{"WSetRvrtTms": seconds}] * self.reverts
        steps += [{"WSetEnaRvrt": 0}] * (self.block["WSetEnaRvrt"] is not None)
        steps += [{"WSetMod": _WATTS if self._in_watts else _PERCENT}] * (self.block["WSetMod"] is not None)
        return self.block.write(*steps, setpoint, {"WSetEna": 1}, always=[*setpoint, "WSetEna"])


class OutputLimit:
    """A cap on AC output, as a share of the rating."""

    def __init__(self, block: Block, rating_w: float) -> None:
        self.block, self._rating_kw = block, rating_w / 1000
        self._switch, self._timer = (
            ("WMaxLim_Ena", "WMaxLimPct_RvrtTms") if block.id == 123 else ("WMaxLimPctEna", "WMaxLimPctRvrtTms")
        )
        self._found = {
            name: block[name] for name in (self._timer, "WMaxLimPct", self._switch) if block[name] is not None
        }
        self._found_kw = self.limit_kw()

    def limit_kw(self) -> float:
        percent = self.block["WMaxLimPct"]
        binds = self.block[self._switch] and percent is not None and percent < 100
        return percent / 100 * self._rating_kw if binds else inf

    def set_limit(self, limit_kw: float, seconds: int) -> None:
        if limit_kw == self._found_kw:
            self.block.write(*({name: value} for name, value in self._found.items()))
        elif limit_kw >= self._rating_kw:
            self.block.write({self._switch: 0}, {"WMaxLimPct": 100})
        else:
            # With a standing cap under it there is no timer, whose lapse would lift that cap too.
            timed = self._timer in self._found and isinf(self._found_kw)
            share = {"WMaxLimPct": 100 * limit_kw / self._rating_kw}
            self.block.write(*[{self._timer: seconds}] * timed, share, {self._switch: 1}, always=share)


def ac_rating_w(ratings: Block | None) -> float | None:
    return next((watts for name in ("WMax", "WMaxRtg", "WRtg") if ratings and (watts := ratings[name])), None)


def _ratings(blocks: Sequence[Block]) -> Block | None:
    return next((block for block in blocks if block.id in (702, 121, 120) and ac_rating_w(block)), None)


def find_storage_control(blocks: Sequence[Block], sign: int) -> StorageControl:
    reasons = []
    for block in blocks:
        if block.id == 124:
            if not (lacking := block.lacks(Storage124.POINTS)) and block["WChaMax"]:
                return Storage124(block)
            cause = f"does not implement {', '.join(lacking)}" if lacking else "has no battery: WChaMax is 0"
            reasons.append(f"it lists model 124 but {cause}")
    for block in blocks:
        if block.id == 704:
            ratings = _ratings(blocks)
            if block["WSetEna"] is not None and (
                block["WSet"] is not None or (ratings and block["WSetPct"] is not None)
            ):
                return Setpoint704(block, ratings, sign)
            reasons.append("it lists model 704 but does not implement WSetEna with WSet, or with WSetPct and a rating")
    raise UnsuitableDeviceError("; ".join(reasons) or "it has no storage control: neither model 124 nor 704")


def find_output_limit(blocks: Sequence[Block]) -> OutputLimit | None:
    block = first_of(blocks, [123], "WMaxLimPct", "WMaxLim_Ena") or first_of(
        blocks, [704], "WMaxLimPct", "WMaxLimPctEna"
    )
    rating_w = ac_rating_w(_ratings(blocks))
    return OutputLimit(block, rating_w) if block and rating_w else None
