"""Trying a pixel from near to far, and from the darkest target to white, with the real decoder."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.sampling import emulation_cost
from countfree_emulator.light.scene import MAX_FLUX, Scene

from ..data.scoring import errors_m
from ..decoding.pipeline import decode
from ..simulation import simulate
from ..workers import Workers
from .specification import Specification

DISTANCES = 10
_WALLS, _LEAST_FRAMES, _MOST_FRAMES, _PHOTONS_A_POINT = 8, 3, 25, 1.5e7
# A rare miss is likeliest at the far end.
_FAR_EFFORT = 4
# Of the accuracy, for the walls that were not tried.
_ERROR_MARGIN = 0.92


@dataclass(frozen=True)
class RangePoint:
    """How a pixel does on eight walls about `distance_m`, which reach halfway to the next points.

    Attributes:
        signal: laser arrivals a cycle, at `distance_m`.
        rmse_m: of the valid runs, on the worst of those walls.
        valid: the share of `runs` that gave a distance.
        holds: whether that keeps the specification.
    """

    distance_m: float
    reflectance: float
    signal: float
    rmse_m: float
    valid: float
    runs: int
    holds: bool


def places_of(spec: Specification) -> list[tuple[float, float]]:
    """Distances from far to near, each with every reflectance."""
    distances_m = dict.fromkeys(np.geomspace(spec.range_m, spec.near_m, DISTANCES).tolist())
    return [(distance_m, reflectance) for distance_m in distances_m for reflectance in spec.reflectances]


def try_places(
    spec: Specification,
    config: SensorConfig,
    places: Iterable[tuple[float, float]],
    seed: int,
    workers: Workers,
) -> Iterator[RangePoint]:
    step = (spec.range_m / spec.near_m) ** (1 / (DISTANCES - 1))
    for distance_m, reflectance in places:
        index = places_of(spec).index((distance_m, reflectance))
        shares = (np.arange(_WALLS) + np.random.default_rng([seed, index]).random(_WALLS)) / _WALLS - 0.5
        walls_m = (distance_m * step**shares).clip(spec.near_m, spec.range_m)
        signal, background = spec.light_at(config.period_s, np.append(walls_m, distance_m), reflectance)
        photons = emulation_cost(config, spec.calibration.pulse, signal[-1], background)
        affordable = _PHOTONS_A_POINT * (_FAR_EFFORT if distance_m == spec.range_m else 1) / photons
        frames = int(np.clip(affordable / _WALLS, _LEAST_FRAMES, _MOST_FRAMES))
        scene = Scene(walls_m, signal[:-1].clip(max=MAX_FLUX), np.asarray(background))
        capture = simulate(
            scene,
            config,
            spec.calibration,
            frames=frames,
            seed=(64 * seed + index) % 2**63,
            faults=spec.faults,
            workers=workers,
        )
        found_m = decode(capture, workers=workers, spatial_filter="none").distance_m[:, 0]
        errors = errors_m(found_m, walls_m, config.range_m)
        rmse_m, invalid = _worst_rmse_m(errors), int(np.isnan(errors).sum())
        holds = rmse_m <= _ERROR_MARGIN * spec.accuracy_m and invalid <= binom.ppf(
            0.9, errors.size, 1 - spec.valid
        )
        valid = 1 - invalid / errors.size
        yield RangePoint(distance_m, reflectance, float(signal[-1]), rmse_m, valid, errors.size, bool(holds))


def _worst_rmse_m(errors: Floats) -> float:
    """Of (frames, walls). A bright return's error depends on where in a tick it lies."""
    known = np.ma.masked_invalid(errors)
    if not known.count():
        return np.nan
    counts, biases = known.count(axis=0), known.mean(axis=0)
    variance = ((known - biases) ** 2).sum() / max(known.count() - biases.count(), 1)
    sure_bias = (np.abs(biases) - 2 * np.sqrt(variance / counts.clip(min=1))).max().clip(min=0)
    return float(np.sqrt(max((known**2).mean(), variance + sure_bias**2)))


def holds_from_m(points: Iterable[RangePoint]) -> float:
    """The least distance from which all points hold, or infinity."""
    points = list(points)
    failed_m = max((each.distance_m for each in points if not each.holds), default=0)
    return min((each.distance_m for each in points if each.distance_m > failed_m), default=np.inf)
