"""Serves registers over Modbus TCP, from a thread."""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sunherd_core.errors import InputError


class Registers(Protocol):
    def registers(self) -> list[int]: ...

    def write(self, offset: int, values: Sequence[int]) -> bool: ...


@contextmanager
def serving_modbus(device: Registers, host: str = "127.0.0.1", port: int = 0, base: int = 40000) -> Iterator[int]:
    """As unit 1. Yields the port."""

    async def touch(_: int, start: int, address: int, count: int, held: list[int], values: Any) -> ExcCodes | None:
        if values:
            return None if device.write(address - base, values) else ExcCodes.ILLEGAL_ADDRESS
        fresh = device.registers()
        held[base - start : base - start + len(fresh)] = fresh
        return None

    async def start() -> ModbusTcpServer:
        block = SimData(base, values=device.registers(), datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, [block], action=touch), address=(host, port))
        if not await server.listen():
            raise InputError(f"cannot listen on {host}:{port}; choose another with --port")
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()  # type: ignore[no-untyped-call]
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
