"""Ingestion in batches, and 10,000 devices that each report and poll once a minute, all on loopback."""

import asyncio
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.cluster import Cluster, cluster_of
from benchmarks.report import report
from sunherd_core.timeline import HOUR, to_iso

DEVICES = 10_000
BATCHES = 30
CONNECTIONS = 100
"""Kept open, as a load balancer's are."""
READING = {"seconds": 60, "load_kw": 0.812, "pv_kw": 0.305, "battery_kw": 0.507, "soc_kwh": 3.25}


def readings_per_second(cluster: Cluster) -> float:
    stamps = [to_iso(int(time.time()) - HOUR - 60 * batch) for batch in range(BATCHES)]
    bodies = [json.dumps([{"site": f"home-{n}", "at": at, **READING} for n in range(DEVICES)]) for at in stamps]
    began = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        stored = sum(pool.map(lambda body: cluster.http.post("/telemetry", content=body).json()["stored"], bodies))
    assert stored == BATCHES * DEVICES
    return stored / (time.perf_counter() - began)


class Devices:
    """Each request's time runs from when it was due, so a queue at either end counts against the server."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.schedules, self.seconds = cluster, {}, []

    async def _call(self, device: int, due: float, method: str, path: str, body: str = "") -> bytes:
        reader, writer = await self.idle.get()
        head = f"{method} /v1/device/{path} HTTP/1.1\r\nHost: sunherd\r\nContent-Length: {len(body)}\r\n"
        writer.write(f"{head}Authorization: Bearer {self.cluster.tokens[device]}\r\n\r\n{body}".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        content = await reader.readexactly(
            int(length[1]) if (length := re.search(rb"content-length: (\d+)", head)) else 0
        )
        self.seconds.append(time.perf_counter() - due)
        self.idle.put_nowait((reader, writer))
        assert head[9:12] in (b"200", b"204", b"409"), head + content
        return content

    async def _visit(self, device: int, due: float) -> None:
        await self._call(device, due, "POST", "telemetry", json.dumps({"at": to_iso(int(time.time())), **READING}))
        schedule = json.loads(await self._call(device, time.perf_counter(), "GET", "schedule"))["id"]
        if self.schedules.setdefault(device, schedule) != schedule:
            self.schedules[device] = schedule
            await self._call(device, time.perf_counter(), "POST", f"schedule/{schedule}/ack")

    async def minute(self) -> np.ndarray:
        self.idle, self.seconds = asyncio.LifoQueue(), []
        for _ in range(CONNECTIONS):
            self.idle.put_nowait(await asyncio.open_connection("127.0.0.1", self.cluster.port))
        arrivals = time.perf_counter() + np.sort(np.random.default_rng(0).uniform(0, 60, DEVICES))
        async with asyncio.TaskGroup() as visits:
            for device, due in enumerate(arrivals.tolist()):
                await asyncio.sleep(due - time.perf_counter())
                visits.create_task(self._visit(device, due))
        while not self.idle.empty():
            self.idle.get_nowait()[1].close()
        return 1000 * np.array(self.seconds)


with cluster_of(DEVICES) as cluster:
    report("Batches", readings_per_second(cluster), "readings a second", least=20_000)
    cluster.first_cycle()
    devices = Devices(cluster)
    milliseconds = asyncio.run(devices.minute())
    report("Devices, median", np.median(milliseconds), "ms")
    report("Devices, p99", np.percentile(milliseconds, 99), "ms", most=250)
    cluster.age_by_an_hour()
    cycle = cluster.begin_cycle()
    milliseconds = asyncio.run(devices.minute())
    report("In the minute after a cycle starts, median", np.median(milliseconds), "ms")
    report("In the minute after a cycle starts, p99", np.percentile(milliseconds, 99), "ms")
    report("That cycle", cluster.finished(cycle)["seconds"], "s")
