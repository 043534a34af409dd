"""From an operator's override to the inverter's registers, while thousands of other devices wait on the same API."""

import resource
import socket
import time

import numpy as np

from benchmarks.cluster import cluster_of
from benchmarks.report import report
from sunherd_agent.simulation.inverter import SimulatedInverter
from sunherd_agent.simulation.server import serving_modbus
from sunherd_core.equipment import PAPER_BATTERY
from sunherd_core.timeline import HOUR, to_iso
from tests.support.servers import Service, wait_for

WAITING = 5000
CHANGES = 20

resource.setrlimit(resource.RLIMIT_NOFILE, (WAITING + 1000, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
inverter = SimulatedInverter("124", PAPER_BATTERY, lambda _: (1.0, 0.0), time.time, 3.0)
with cluster_of(WAITING + 1) as cluster, serving_modbus(inverter) as port:
    options = "--server", f"http://127.0.0.1:{cluster.port}", "--device", f"127.0.0.1:{port}"
    agent = Service(["agent", *options], cluster.folder / "agent.log", token=cluster.tokens[0])
    cluster.stack.callback(agent.kill)
    wait_for(lambda: inverter.battery_kw)
    for token in cluster.tokens[1:]:
        device = cluster.stack.enter_context(socket.create_connection(("127.0.0.1", cluster.port)))
        device.sendall(
            f"GET /v1/device/schedule/next HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode()
        )
        time.sleep(0.001)
    seconds = []
    for change in range(CHANGES):
        time.sleep(0.6 + change % 5 / 10)
        band, battery_kw, began = *(({}, 1) if change % 2 else ({"reserve_kwh": 6}, 0)), time.perf_counter()
        cluster.http.put("/sites/home-0/override", json={"band": band, "end": to_iso(int(time.time()) + HOUR)})
        wait_for(lambda wanted=battery_kw: inverter.battery_kw == wanted)
        seconds.append(time.perf_counter() - began)
    report("An urgent change, median", np.median(seconds), "s")
    report(f"An urgent change, slowest of {CHANGES}", max(seconds), "s", most=5)
    cluster.services["agent"] = agent
    report("The agent's memory", cluster.peak_memory_mb("agent"), "MB")
