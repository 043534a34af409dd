"""The grid points around a place. A cell is a point's number on the quarter-degree grid, whatever the file's own."""

from collections.abc import Sequence

import numpy as np

from sunherd_core.arrays import Floats, Ints

_PER_DEGREE = 4
_COLUMNS = 360 * _PER_DEGREE


def coordinates(cells: Ints) -> tuple[Floats, Floats]:
    """Latitude, and longitude from 0 to 360."""
    return cells // _COLUMNS / _PER_DEGREE - 90, cells % _COLUMNS / _PER_DEGREE


def surrounding(places: Sequence[tuple[float, float]], degrees: float) -> tuple[Ints, Floats]:
    """For each place, the four cells around it, and their weights by inverse distance squared."""
    latitude, longitude = np.array(places, dtype=float).reshape(-1, 2).T[..., None]
    rows = np.minimum(np.floor((latitude + 90) / degrees), 180 / degrees - 1) + np.array([0, 0, 1, 1])
    columns = np.floor(longitude / degrees) + np.array([0, 1, 0, 1])
    stride = degrees * _PER_DEGREE
    cells = (rows * stride * _COLUMNS + columns * stride % _COLUMNS).astype(np.int64)
    north, east = rows * degrees - 90 - latitude, (columns * degrees - longitude) * np.cos(np.radians(latitude))
    nearness = 1 / (north**2 + east**2 + 1e-18)
    return cells, nearness / nearness.sum(axis=1, keepdims=True)


def bounding_box(cells: Ints) -> tuple[float, float, float, float]:
    """South, north, west and east. The box leaves out the widest empty stretch, so it may cross longitude 0."""
    latitude, longitude = coordinates(cells)
    longitude = np.unique(longitude)
    widest = int(np.diff(longitude, append=longitude[0] + 360).argmax())
    west, east = longitude[(widest + 1) % len(longitude)], longitude[widest]
    return float(latitude.min()), float(latitude.max()), float(west - 360 * (west > east)), float(east)
