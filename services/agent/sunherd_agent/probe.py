"""What an installer needs to see of a device before the agent takes charge of it."""

import time
from collections.abc import Iterator

from sunherd_agent.driver import Driver
from sunherd_agent.sunspec.driver import SunSpecDriver


def probe(driver: Driver, patience_seconds: float) -> Iterator[str]:
    """Lines to print. What was found comes out even if the device is then refused."""
    try:
        try:
            device = driver.open()
        finally:
            if isinstance(driver, SunSpecDriver) and driver.models:
                yield "Models:          " + ", ".join(f"{block.id} at {block.start}" for block in driver.models)
        deadline = time.monotonic() + patience_seconds
        while None in ((sample := driver.read()).load_kw, sample.soc_pct) and time.monotonic() < deadline:
            time.sleep(0.1)
    finally:
        driver.close()

    def shown(value: float | None, unit: str, note: str = "") -> str:
        return "not given" if value is None or value == float("inf") else f"{value:z.2f} {unit}{note}"

    lines = {
        "Device": device.description,
        "Control": "a range of power" if device.holds_range else "one fixed power, which takes more writes",
        "Revert timer": "yes" if device.reverts else "none, so a command outlives an agent that dies",
        "Curtailment": "yes" if device.curtails else "no",
        "Charge limit": shown(device.max_charge_kw, "kW"),
        "Discharge limit": shown(device.max_discharge_kw, "kW"),
        "Mode now": sample.setting.mode,
        "Solar": shown(sample.pv_kw, "kW"),
        "Battery": shown(sample.battery_kw, "kW", " (positive is discharging)"),
        "Grid": shown(sample.grid_kw, "kW", " (positive is importing)"),
        "Load": shown(sample.load_kw, "kW"),
        "Charge": shown(sample.soc_pct, "%"),
        "Health": shown(sample.health_pct, "%"),
    }
    yield from (f"{name + ':':<17}{text}" for name, text in lines.items())
