"""GFS files written with ecCodes, and a server that offers them as NOAA's bucket and filter do."""

import re
from functools import cache
from urllib.parse import parse_qs, urlsplit

import eccodes
import numpy as np

from sunherd_core.timeline import HOUR, to_datetime
from tests.support.harness import at

SYDNEY_AREA = (-35.0, -33.0, 150.0, 152.0)
# Name and level in the inventory; category, number, surface and height.
MESSAGES = [
    ("PRES", "surface", 3, 0, 1, 0),
    ("TMP", "surface", 0, 0, 1, 0),
    ("TMP", "2 m above ground", 0, 0, 103, 2),
    ("RH", "2 m above ground", 1, 1, 103, 2),
    ("UGRD", "10 m above ground", 2, 2, 103, 10),
    ("VGRD", "10 m above ground", 2, 3, 103, 10),
    ("TCDC", "entire atmosphere", 6, 1, 10, 0),
]
MEANS = [("TCDC", "entire atmosphere", 6, 1, 10, 0), ("DSWRF", "surface", 4, 192, 1, 0)]


def sunshine(start):
    """The true mean in the hour from `start`."""
    return max(800 * np.cos((start / HOUR % 24 - 1.5) * np.pi / 12), 0)


def message(run, hour, numbers, values, area=SYDNEY_AREA, northwards=False, since=None):
    """`values` is a function of latitude and longitude. With `since`, the field is a mean from that hour."""
    south, north, west, east = area
    latitudes = np.arange(south, north + 0.1, 0.25)[:: 1 if northwards else -1]
    longitudes = np.arange(west, east + 0.1, 0.25)
    category, number, surface, height = numbers
    keys = {
        "centre": 7,
        "localTablesVersion": 1,
        "dataDate": int(f"{to_datetime(run):%Y%m%d}"),
        "dataTime": to_datetime(run).hour * 100,
        **({} if since is None else {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0}),
        "discipline": 0,
        "parameterCategory": category,
        "parameterNumber": number,
        "typeOfFirstFixedSurface": surface,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": height,
        "stepRange": str(hour) if since is None else f"{since}-{hour}",
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "jScansPositively": int(northwards),
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(west % 360),
        "longitudeOfLastGridPointInDegrees": float(east % 360),
        "iDirectionIncrementInDegrees": 0.25,
        "jDirectionIncrementInDegrees": 0.25,
    }
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(
        handle, np.ravel(values(latitudes[:, None], longitudes) + 0 * latitudes[:, None] * longitudes)
    )
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


@cache
def hour_file(run, hour, area=SYDNEY_AREA, northwards=False):
    """Its content and its inventory. Air temperature is 20 degrees, plus latitude's and longitude's offsets from the
    area's corner. Humidity is 50, plus the run's hour, by which a test can tell the runs apart."""
    since = (hour - 1) // 6 * 6
    values = {
        "PRES": lambda *_: 101300,
        "TMP": lambda latitude, longitude: 293.15 + latitude - area[0] + longitude - area[2],
        "RH": lambda *_: 50 + to_datetime(run).hour,
        "DSWRF": lambda *_: np.mean([sunshine(run + past * HOUR) for past in range(since, hour)]),
    }
    content, lines = b"", []
    for index, (name, level, *numbers) in enumerate(MESSAGES + (MEANS if hour else [])):
        mean = index >= len(MESSAGES)
        time = f"{since}-{hour} hour ave fcst" if mean else f"{hour} hour fcst" if hour else "anl"
        lines.append(f"{index + 1}:{len(content)}:d={to_datetime(run):%Y%m%d%H}:{name}:{level}:{time}:\n")
        content += message(
            run,
            hour,
            numbers,
            values.get(name, lambda *_, mean=mean: 5 + mean),
            area,
            northwards,
            since if mean else None,
        )
    return content, "".join(lines).encode()


class Noaa:
    """`faults` maps a run and an hour to a function of the right reply, `(status, body)`, and the path."""

    def __init__(self, newest, area=SYDNEY_AREA):
        self.newest, self.area, self.faults, self.requests = newest, area, {}, []

    def __call__(self, path, headers):
        day, start, hour = re.search(r"gfs\.(\d{8}).*gfs\.t(\d\d)z.*\.f(\d{3})", path).groups()
        run, hour = at(f"{day}T{start}00Z"), int(hour)
        self.requests.append((run, hour, path))
        if run > self.newest:
            return 404, b""
        return self.faults.get((run, hour), lambda reply, _: reply)(self._reply(run, hour, path, headers), path)

    def _reply(self, run, hour, path, headers):
        if query := parse_qs(urlsplit(path).query):
            area = tuple(float(query[edge][0]) for edge in ("bottomlat", "toplat", "leftlon", "rightlon"))
            return 200, hour_file(run, hour, area, northwards=True)[0]
        content, inventory = hour_file(run, hour, self.area)
        return (200, inventory) if path.endswith(".idx") else (206, part_of(content, headers))


def part_of(content, headers):
    first, last = headers["Range"].removeprefix("bytes=").split("-")
    return content[int(first) : int(last) + 1 if last else None]
