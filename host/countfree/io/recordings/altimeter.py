"""Photons with a shot and a height each, as a recording.

An altimeter keeps a window of heights, which follows the terrain. Each frame's ticks are laid over its own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.pulse import Pulse

from ...data.track import Track
from ...notices import notice
from .metres import LEAST_SPAN_WIDTHS, USUAL_FWHM_S, pulse_fwhm_s, sensor_for
from .recording import Events, Recording

PHOTONS_AT_ONCE = 1 << 16
# Windows are kept for stretches of so many shots, and a frame has so many unless it is told otherwise.
_STRETCH_SHOTS, USUAL_CYCLES = 50, 100
_MOST_SHOTS = 1 << 28
_NEIGHBOURING_STRETCHES = 9
_LEAST_SHARE_IN_BANDS = 0.8
# The decoder makes tables for each span, so spans are rounded up to a ladder.
_SPANS_AN_OCTAVE = 4
# Photons fall short of their window's ends by chance, by about this share of it.
_SHORTFALL = 0.008


class Shots(NamedTuple):
    """Some photons. Shots count from 0.

    `places` has any of along_m, latitude_deg and longitude_deg, which may be NaN. `bands_m` has the bottom
    and the top of each band of heights that the instrument kept, or NaN, in the shape (bands, 2, photons).
    """

    shot: Longs
    height_m: Floats
    places: Mapping[str, Floats]
    bands_m: Floats | None = None


@dataclass(frozen=True, eq=False)
class Altimeter:
    """Each stretch's window holds `bottom_m` to `top_m`, and is about `span_m` long.

    `places` has, for each coordinate, some shots and their values of it.
    """

    pieces: Callable[[], Iterator[Shots]]
    bottom_m: Floats
    top_m: Floats
    span_m: Floats
    usual_span_m: float
    places: Mapping[str, Floats]

    def track(self, config: SensorConfig, frames: Longs) -> Track:
        first, last = (
            (shots // _STRETCH_SHOTS).clip(0, len(self.top_m) - 1)
            for shots in (frames * config.cycles, (frames + 1) * config.cycles - 1)
        )
        ends = np.column_stack([first, last + 1]).ravel()
        bottom_m = np.minimum.reduceat(np.append(self.bottom_m, 0), ends)[::2]
        top_m = np.maximum.reduceat(np.append(self.top_m, 0), ends)[::2]
        span_m = np.full(len(frames), config.range_m)
        if np.isclose(config.range_m, self.usual_span_m):
            needed_m = np.maximum(top_m - bottom_m, self.span_m[first] * (1 - 2 * _SHORTFALL))
            rungs = np.ceil(_SPANS_AN_OCTAVE * np.log2(needed_m / config.range_m) - 1e-3)
            span_m = span_m * 2 ** (rungs / _SPANS_AN_OCTAVE)
        places = (
            self.place(name, (frames + 0.5) * config.cycles - 0.5)
            for name in ("along_m", "latitude_deg", "longitude_deg")
        )
        return Track((top_m + bottom_m + span_m) / 2, span_m, *places)

    def place(self, name: str, shots: Floats) -> Floats:
        placed, values = self.places.get(name, np.empty((2, 0)))
        if len(placed) < 2:
            return np.full(len(shots), np.nan)
        if name != "longitude_deg":
            return np.asarray(make_interp_spline(placed, values, 1)(shots))
        return np.asarray(
            (make_interp_spline(placed, np.unwrap(values, period=360), 1)(shots) + 180) % 360 - 180
        )


def open_altimeter(
    file: Path,
    kind: str,
    pieces: Callable[[], Iterator[Shots]],
    notes: Mapping[str, str],
    fwhm_s: float | None = None,
) -> Recording:
    """Photons may come in any order, but only those that are nearly in that of their shots take no memory."""
    ends = [(int(each.shot.min()), int(each.shot.max())) for each in pieces()]
    if not ends:
        raise ConfigError("it has no photons: check the export")
    shots = max(last for _, last in ends) + 1
    if shots > _MOST_SHOTS:
        raise ConfigError(
            f"its photons span {shots:,} shots, past the limit of {_MOST_SHOTS:,}: look for a stray"
        )
    if fwhm_s is None:
        first = next(pieces())
        fwhm_s = pulse_fwhm_s(first.height_m[np.argsort(first.shot, kind="stable")]) or USUAL_FWHM_S
    altimeter = _surveyed(pieces, shots, LEAST_SPAN_WIDTHS * fwhm_s * METRES_PER_SECOND_OF_DELAY)
    horizons = np.minimum.accumulate([shots - 1, *(first for first, _ in ends[:0:-1])])[::-1].tolist()

    def events(config: SensorConfig) -> Iterator[Events]:
        seen = outside = 0
        for piece, horizon in zip(pieces(), horizons, strict=True):
            frames, frame = np.unique(piece.shot // config.cycles, return_inverse=True)
            track = altimeter.track(config, frames)
            share = (track.top_m[frame] - piece.height_m) / track.span_m[frame]
            inside = (share > -1e-9) & (share < 1 + 1e-9)
            seen, outside = seen + len(inside), outside + int(np.sum(~inside))
            delay_s = share[inside].clip(0, 1 - 1e-8) * config.period_s
            yield Events(piece.shot[inside], delay_s, np.zeros(len(delay_s), np.int8), None, horizon)
        if outside > 0.01 * seen:
            notice(
                f"{outside:,} of the {seen:,} photons of {file} lie outside their windows, and are left out"
            )

    config = sensor_for(altimeter.usual_span_m, fwhm_s, min(USUAL_CYCLES, shots))
    heights = f"{altimeter.bottom_m.min():.5g} to {altimeter.top_m.max():.5g} m"
    return Recording(
        file,
        kind,
        events,
        period_s=config.period_s,
        config=config,
        calibration=Calibration(Pulse.gaussian(fwhm_s)),
        notes={**notes, "heights": f"{heights}, in windows of about {altimeter.usual_span_m:.3g} m"},
        altimeter=altimeter,
    )


def _surveyed(pieces: Callable[[], Iterator[Shots]], shots: int, least_span_m: float) -> Altimeter:
    stretches, first_bands_m = -(-shots // _STRETCH_SHOTS), next(pieces()).bands_m
    kept_m = np.full((0 if first_bands_m is None else len(first_bands_m), 2, stretches), np.nan)
    lowest_m, highest_m = np.full(stretches, np.inf), np.full(stretches, -np.inf)
    counts, in_bands = np.zeros(stretches), np.zeros((len(kept_m), stretches))
    total_m, places = np.zeros(stretches), dict[str, Floats]()
    for shot, height_m, own_places, bands_m in pieces():
        stretch = shot // _STRETCH_SHOTS
        np.minimum.at(lowest_m, stretch, height_m)
        np.maximum.at(highest_m, stretch, height_m)
        np.add.at(total_m, stretch, height_m)
        np.add.at(counts, stretch, 1)
        if bands_m is not None:
            kept_m[..., stretch] = bands_m
            for count, (low_m, high_m) in zip(in_bands, bands_m, strict=True):
                np.add.at(count, stretch, (low_m <= height_m) & (height_m <= high_m))
        for name, values in own_places.items():
            known = np.isfinite(values)
            placed = places.setdefault(name, np.full((2, stretches), np.nan))
            placed[:, stretch[known]] = shot[known], values[known]

    # At night the photons may be the surface's alone, and it needs room on both sides.
    lit = np.flatnonzero(counts)
    mean_m = total_m[lit] / counts[lit]
    bottom_m = np.minimum(lowest_m[lit], mean_m - least_span_m / 2)
    top_m = np.maximum(highest_m[lit], mean_m + least_span_m / 2)
    # A window moves often, but seldom changes its length, which the neighbours show better.
    span_m = maximum_filter1d(top_m - bottom_m, _NEIGHBOURING_STRETCHES) * (1 + _SHORTFALL)
    if len(kept_m):
        trusted = in_bands[:, lit].sum(axis=0) >= _LEAST_SHARE_IN_BANDS * counts[lit]
        band_m = _surface_band(kept_m[..., lit], in_bands[:, lit])
        from_bands = [*band_m, (band_m[1] - band_m[0]).clip(min=least_span_m)]
        bottom_m, top_m, span_m = np.where(trusted, from_bands, [bottom_m, top_m, span_m])
    nearest = np.searchsorted((lit[1:] + lit[:-1]) / 2, np.arange(stretches))
    places = {name: placed[:, np.isfinite(placed[0])] for name, placed in places.items()}
    return Altimeter(
        pieces, bottom_m[nearest], top_m[nearest], span_m[nearest], float(np.median(span_m)), places
    )


def _surface_band(bands_m: Floats, counts: Floats) -> Floats:
    """The band whose photons are densest, with any other that touches it."""
    densities = np.nan_to_num(counts / np.diff(bands_m, axis=1)[:, 0], nan=-1)
    # One stretch has too few photons to tell.
    steady = np.where(
        densities < 0, -1, uniform_filter1d(densities.clip(min=0), _NEIGHBOURING_STRETCHES, axis=1)
    )
    bottom_m, top_m = bands_m[steady.argmax(axis=0), :, np.arange(bands_m.shape[2])].T
    for low_m, high_m in bands_m:
        touches = (low_m <= top_m + 1) & (high_m >= bottom_m - 1)
        bottom_m, top_m = np.where(
            touches, [np.fmin(bottom_m, low_m), np.fmax(top_m, high_m)], [bottom_m, top_m]
        )
    return np.array([bottom_m, top_m])
