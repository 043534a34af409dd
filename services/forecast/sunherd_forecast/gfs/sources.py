"""Where GFS files come from: NOAA's open data bucket, the NOMADS filter, or a folder."""

import time
from pathlib import Path
from typing import Protocol

import httpx

from sunherd_core.arrays import Ints
from sunherd_core.settings import Settings
from sunherd_core.textfile import MEGABYTE
from sunherd_core.timeline import to_datetime
from sunherd_forecast.gfs.fields import NotPublishedError, WeatherError, fields_at
from sunherd_forecast.gfs.grid import bounding_box

_LIMIT_MB = 64


class Source(Protocol):
    def fetch(self, run: int, hour: int, cells: Ints, scratch: Path) -> Path:
        """A GRIB2 file with that hour's fields, which may be written to `scratch`."""


def source_for(settings: Settings, client: httpx.Client) -> Source:
    if settings.weather_source == "bucket":
        return Bucket(client, settings.weather_bucket_url)
    if settings.weather_source == "nomads":
        return Nomads(client, settings.weather_nomads_url, settings.weather_nomads_pause_seconds)
    assert settings.weather_folder is not None
    return Folder(settings.weather_folder, settings.weather_file)


def _named(template: str, run: int, hour: int) -> str:
    return template.format(run=to_datetime(run), hour=hour)


def _get(client: httpx.Client, url: httpx.URL | str, byte_range: str | None = None) -> bytes:
    """The status is checked before the body is read: a server that ignores the range would send 500 MB."""
    try:
        with client.stream("GET", url, headers={"Range": f"bytes={byte_range}"} if byte_range else {}) as reply:
            if reply.status_code == 404:
                raise NotPublishedError("is not published")
            if reply.status_code != (206 if byte_range else 200):
                raise WeatherError(f"the server answered {reply.status_code}")
            body = bytearray()
            for part in reply.iter_bytes():
                body += part
                if len(body) > _LIMIT_MB * MEGABYTE:
                    raise WeatherError(f"the reply is longer than {_LIMIT_MB} MB")
            return bytes(body)
    except httpx.HTTPError as error:
        raise WeatherError(f"the download failed: {type(error).__name__}") from None


def _whole_grib(content: bytes, cause: str) -> bytes:
    if not (content.startswith(b"GRIB") and content.endswith(b"7777")):
        raise WeatherError(cause)
    return content


def byte_ranges(inventory: str, run: int, hour: int) -> list[str]:
    """Of the wanted messages, from the lines `number:offset:d=run:variable:level:time:` of a .idx file."""
    lines = [line.split(":") for line in inventory.splitlines() if line.strip()]
    if not lines or not all(len(line) >= 6 and line[1].isdecimal() for line in lines):
        raise WeatherError("the inventory is not one")
    if {line[2] for line in lines} != {f"d={to_datetime(run):%Y%m%d%H}"}:
        raise WeatherError("the inventory is another run's")
    offsets, ranges = sorted({int(line[1]) for line in lines}), []
    for field in fields_at(hour):
        wanted = (field.variable, field.level, field.is_mean)
        if not (found := [int(line[1]) for line in lines if (line[3], line[4], " ave " in line[5]) == wanted]):
            raise WeatherError(f"the inventory lacks {field.variable}")
        following = offsets.index(found[0]) + 1
        ranges.append(f"{found[0]}-{offsets[following] - 1 if following < len(offsets) else ''}")
    return list(dict.fromkeys(ranges))  # The two winds may share a message.


class Bucket:
    def __init__(self, client: httpx.Client, template: str) -> None:
        self._client, self._template = client, template

    def fetch(self, run: int, hour: int, cells: Ints, scratch: Path) -> Path:
        url = _named(self._template, run, hour)
        ranges = byte_ranges(_get(self._client, url + ".idx").decode(errors="replace"), run, hour)
        cause = "the inventory is stale, or the file is cut short"
        scratch.write_bytes(b"".join(_whole_grib(_get(self._client, url, each), cause) for each in ranges))
        return scratch


class Nomads:
    """The filter crops to the fleet's area, and asks for a pause between requests."""

    def __init__(self, client: httpx.Client, template: str, pause_seconds: float) -> None:
        self._client, self._template, self._pause_seconds = client, template, pause_seconds

    def fetch(self, run: int, hour: int, cells: Ints, scratch: Path) -> Path:
        query = {
            name: "on" for f in fields_at(hour) for name in (f"var_{f.variable}", f"lev_{f.level}".replace(" ", "_"))
        }
        box = dict(
            zip(("bottomlat", "toplat", "leftlon", "rightlon"), map("{:g}".format, bounding_box(cells)), strict=True)
        )
        url = httpx.URL(_named(self._template, run, hour)).copy_merge_params(query | {"subregion": ""} | box)
        try:
            content = _get(self._client, url)
        finally:  # After rather than before, so that the pause also separates this job from the next.
            time.sleep(self._pause_seconds)
        scratch.write_bytes(_whole_grib(content, "the reply is empty, cut short or a web page"))
        return scratch


class Folder:
    def __init__(self, folder: Path, template: str) -> None:
        self._folder, self._template = folder, template

    def fetch(self, run: int, hour: int, cells: Ints, scratch: Path) -> Path:
        path = self._folder / _named(self._template, run, hour)
        if not path.is_file():
            raise NotPublishedError("is not in the folder")
        return path
