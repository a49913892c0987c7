"""Distances along a track, from latitudes and longitudes on the WGS 84 ellipsoid."""

from collections.abc import Iterable

import numpy as np

from countfree_emulator.common.array_types import Floats

_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED, _MEAN_RADIUS_M = 6_378_137.0, 0.00669437999014, 6_371_009.0


def _points_m(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """From the Earth's centre, in the shape (points, 3)."""
    north, east = np.radians(latitude_deg), np.radians(longitude_deg)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    x, y = np.cos(north) * [np.cos(east), np.sin(east)]
    return np.asarray(radius_m * [x, y, (1 - _ECCENTRICITY_SQUARED) * np.sin(north)]).T


def start_of_track(pieces: Iterable[tuple[Floats, Floats]]) -> Floats:
    """The end that is nearer to the first of the places, which may come in any order."""
    outermost = np.concatenate(
        [
            points[[0, *points.argmin(0), *points.argmax(0)]]
            for points in (_points_m(*each) for each in pieces)
        ]
    )
    place = outermost[0]
    for _ in "far end", "near end":
        place = outermost[np.linalg.norm(outermost - place, axis=1).argmax()]
    return np.asarray(place)


def apart_m(origin_m: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """The arc over the chord."""
    chord_m = np.linalg.norm(_points_m(latitude_deg, longitude_deg) - origin_m, axis=1)
    return np.asarray(2 * _MEAN_RADIUS_M * np.arcsin((chord_m / 2 / _MEAN_RADIUS_M).clip(max=1)))
