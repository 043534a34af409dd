"""The driver against real inverters' registers, and the simulator against pysunspec2's own client."""

import re
from contextlib import closing, contextmanager
from math import inf

import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from sunherd_agent.address import Address
from sunherd_agent.driver import DeviceError, Setting
from sunherd_agent.simulation.inverter import SimulatedInverter
from sunherd_agent.simulation.server import serving_modbus
from sunherd_agent.sunspec.driver import SunSpecDriver, Wiring
from sunherd_core.equipment import Battery
from sunherd_core.errors import InputError
from tests.support.servers import free_port, sunherd

BATTERY = Battery(capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5, charge_efficiency=0.9, discharge_efficiency=0.8)


class Dump:
    def __init__(self, reference, name):
        text = (reference / f"data/sunspec/{name}.txt").read_text()
        self.values, self.writes = [int(value, 16) for value in re.findall(r"\]:\s*0x(\w+)", text)], 0

    def registers(self):
        return self.values

    def write(self, offset, values):
        self.values[offset : offset + len(values)], self.writes = values, self.writes + 1
        return True


def simulated(dialect="124", clock=lambda: 0.0, pv_kw=3.0):
    return SimulatedInverter(dialect, BATTERY, lambda _: (1.0, pv_kw), clock, 5.0)


@contextmanager
def driving(device, base=40000, **wiring):
    with (
        serving_modbus(device, base=base) as port,
        closing(SunSpecDriver(Address.parse(f"127.0.0.1:{port}"), Wiring(**wiring))) as driver,
    ):
        yield driver


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (
            "sma_124_unimplemented",
            "SMA Solar Inverter cannot be used: it lists model 124 but does not implement WChaMax, OutWRte, InWRte",
        ),
        ("fronius_symo_float", "Fronius Symo 3.0-3-S cannot be used: it has no storage control"),
    ],
)
def test_a_real_inverter_without_storage_control_is_refused_and_not_written_to(reference, name, cause, tmp_path):
    with serving_modbus(dump := Dump(reference, name)) as port:
        probed = sunherd("agent", "probe", f"127.0.0.1:{port}")
        options = "--server", f"http://127.0.0.1:{free_port()}", "--device", f"127.0.0.1:{port}"
        ran = sunherd("agent", *options, cwd=tmp_path, token="shd_" + "a" * 43)
    assert "123 at" in probed.stdout
    assert [(each.returncode, cause in each.stderr) for each in (probed, ran)] == [(1, True)] * 2
    assert dump.writes == 0


def test_the_outback_takes_a_percentage_and_has_no_timer(reference):
    with driving(dump := Dump(reference, "outback_7xx")) as driver:
        device, sample = driver.open(), driver.read()
        assert device[1:] == (7.68, 7.68, 0, False, True, False)
        assert (sample.soc_pct, sample.battery_kw, sample.setting, sample.temperature_c) == (100, 0, Setting(), None)
        driver.write(Setting(-3.84, -3.84), 60)
        start = next(block.start for block in driver.models if block.id == 704) - 40000
        assert [dump.values[start + offset] for offset in (22, 23, 28)] == [1, 0, 65536 - 500]
        assert (driver.read().setting, dump.writes) == (Setting(-3.84, -3.84), 2)


def test_a_real_solar_inverter_beside_the_battery_adds_its_power(reference):
    with (
        serving_modbus(Dump(reference, "sma_124_unimplemented")) as sma,
        serving_modbus(Dump(reference, "fronius_symo_float")) as fronius,
    ):
        solar = [Address.parse(f"127.0.0.1:{port}") for port in (sma, fronius)]
        with driving(simulated(), solar=solar) as driver:
            driver.open()
            assert driver.read().pv_kw == approx(3 + 14.47 + 0.07)


@pytest.mark.parametrize(
    ("setting", "mode", "out_pct", "in_pct", "grid"),
    [
        (Setting(), 0, 100, 100, 0),
        (Setting(highest_kw=0), 2, 0, 100, 0),
        (Setting(lowest_kw=0), 1, 100, 0, 0),
        (Setting(0, 0), 3, 0, 0, 0),
        (Setting(highest_kw=-2.504), 2, -50, 100, 1),
        (Setting(lowest_kw=2.5), 1, 100, -50, 0),
    ],
)
def test_model_124_gets_the_published_recipes_at_the_published_offsets(setting, mode, out_pct, in_pct, grid):
    with driving(inverter := simulated()) as driver:
        driver.open()
        driver.write(Setting(-1, 1), 60), driver.write(setting, 60)
        start = next(block.start for block in driver.models if block.id == 124) - 40000
    raw = [inverter.registers()[start + offset] for offset in (0, 1, 5, 12, 13, 15, 17)]
    assert raw == [124, 24, mode, out_pct * 100 % 65536, in_pct * 100 % 65536, 60, grid]


def test_pysunspec2_scans_the_simulator_and_drives_its_battery(dialect):
    now = [0.0]
    with serving_modbus(simulated(dialect, lambda: now[0], pv_kw=0.0)) as port:
        device = SunSpecModbusClientDeviceTCP(ipport=port, timeout=5)
        device.scan()
        assert [model.error_info for model in device.model_list] == [""] * 7
        control = device.models[int(dialect)][0]
        if dialect == "124":
            control.OutWRte.cvalue, control.StorCtl_Mod.value, control.ChaGriSet.value = -40, 2, 1
            charge = control.ChaState
        else:
            control.WSet.cvalue, control.WSetEna.value, charge = -2000, 1, device.models[713][0].SoC
        control.write()
        now[0] = 3600
        charge.read(), device.models[203][0].read()
    assert (charge.cvalue, device.models[203][0].W.cvalue) == (approx(50 + 10 * 2 * 0.9), 3000)


@pytest.mark.parametrize("base", [0, 4096, 50000])
def test_models_are_found_at_any_usual_base(base, dialect):
    with driving(simulated(dialect), base, meter_sign=-1) as driver:
        assert (driver.open().reverts, driver.read()[:5]) == (True, (3, -2, 0, 50, Setting(-inf, inf)))


def test_a_chain_that_is_missing_or_has_moved_is_an_error():
    with driving(simulated(), base=1234) as driver, pytest.raises(DeviceError, match="no SunSpec marker"):
        driver.open()
    with driving(inverter := simulated()) as driver, pytest.raises(DeviceError, match="has moved"):
        driver.open()
        inverter.models = dict(reversed(inverter.models.items()))
        driver.read()


def test_probe_shows_what_it_found_and_writes_nothing():
    with serving_modbus(inverter := simulated()) as port:
        shown = sunherd("agent", "probe", f"sunspec://127.0.0.1:{port}/1").stdout
    assert re.search(
        r"(?s)124 at 40\d+.*Simulator 124.*Revert timer: +yes.*Battery: +-2.00 kW.*Charge: +50.00 %", shown
    )
    assert inverter.registers_written == 0
    assert "does not answer" in sunherd("agent", "probe", f"127.0.0.1:{port}").stderr


@pytest.mark.parametrize(
    "text",
    ["", "http://h", "h:99999", "h/256", "h/x", "mqtt://h", "mqtt://h/a/+", "mqtt://h/a/#", "mqtt://u:p@h/t", "a..b"],
)
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError):
        Address.parse(text)
