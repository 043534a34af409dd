"""The one interface between the agent and an inverter."""

from math import inf
from typing import NamedTuple, Protocol


class DeviceError(Exception):
    """The inverter did not answer, or not sensibly. It may later."""


class UnsuitableDeviceError(DeviceError):
    """It answered, and lacks something that Sunherd needs."""


class Setting(NamedTuple):
    """Self-consumption, with the battery's power held within a range. The default is automatic.

    Power is positive when discharging, so a range above zero forces a discharge, and one below it a charge.
    """

    lowest_kw: float = -inf
    highest_kw: float = inf
    output_limit_kw: float = inf
    """A cap on the inverter's AC output, which curtails its solar."""

    @property
    def forced_kw(self) -> float:
        """The power nearest to rest that it allows."""
        return self.clamp(0.0)

    @property
    def mode(self) -> str:
        if self.forced_kw:
            return "discharge" if self.forced_kw > 0 else "charge"
        return "automatic" if self == Setting() else "limit"

    def clamp(self, battery_kw: float) -> float:
        return min(max(battery_kw, self.lowest_kw), self.highest_kw)


class Sample(NamedTuple):
    """None is a value that the device did not give."""

    pv_kw: float | None
    battery_kw: float | None
    grid_kw: float | None
    soc_pct: float | None
    setting: Setting
    """As the device has it now, whoever wrote it."""
    other_pv_kw: float = 0.0
    """The part of `pv_kw` that does not pass through this inverter."""
    health_pct: float | None = None
    temperature_c: float | None = None

    @property
    def load_kw(self) -> float | None:
        if self.pv_kw is None or self.battery_kw is None or self.grid_kw is None:
            return None
        return max(self.pv_kw + self.battery_kw + self.grid_kw, 0.0)


class Abilities(NamedTuple):
    description: str
    max_charge_kw: float = inf
    max_discharge_kw: float = inf
    min_soc_pct: float = 0.0
    holds_range: bool = True
    """If not, it knows only automatic and one fixed power."""
    curtails: bool = False
    reverts: bool = False
    """Whether it returns to automatic by its own timer."""


class Driver(Protocol):
    """Every call may raise `DeviceError`, after which the agent closes the driver and opens it again."""

    def open(self) -> Abilities:
        """Connect and look, but write nothing."""

    def read(self) -> Sample: ...

    def write(self, setting: Setting, seconds: int) -> None:
        """Returns once the device shows the setting. It should lapse after `seconds`."""

    def close(self) -> None: ...
