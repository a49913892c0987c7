"""Tables whose photons have a range or a height, and a shot, a time or a place."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import METRES_OF_UNIT, METRES_PER_SECOND_OF_DELAY
from countfree_emulator.config import Calibration
from countfree_emulator.light.pulse import Pulse

from ..recordings.altimeter import Shots, open_altimeter
from ..recordings.geodesy import apart_m, start_of_track
from ..recordings.metres import LEAST_SPAN_WIDTHS, USUAL_FWHM_S, pulse_fwhm_s, sensor_for, shot_step
from ..recordings.recording import Recording
from .atl03 import is_artefact, tell_of_artefacts
from .fill_values import sound_values

Columns = dict[str, NDArray[Any]]
Pieces = Callable[[], Iterator[Columns]]

_LENGTHS = {"": 1.0, **METRES_OF_UNIT}
_TIMES = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6}
# Each quantity's names, the likeliest first, and its units.
_QUANTITIES: dict[str, tuple[str, dict[str, float]]] = {
    "height": ("h_ph (photon_|ph_)?(height|elevation|elev) h z", _LENGTHS),
    "along": ("(distance_|dist_)?along(_?track)?(_distance|_dist)? x_atc xatc atd x", _LENGTHS),
    "range": ("range distance dist", _LENGTHS),
    "cycle": ("cycle (shot|pulse)(_number|_num|_no|_id|_index)?", {"": 1.0}),
    "time": ("delta_time time t", _TIMES),
    "latitude": ("lat(itude|_ph)?", {"": 1.0, "deg": 1.0}),
    "longitude": ("lon(gitude|_ph|g)?", {"": 1.0, "deg": 1.0}),
    "quality": ("quality_ph", {"": 1.0}),
}
_FRAME_PHOTONS = 1000


def columns_in_metres(names: Collection[str]) -> dict[str, tuple[str, float]]:
    """Each quantity's column and its unit; or nothing, if they do not make such a table."""
    found: dict[str, tuple[str, float]] = {}
    for quantity, (patterns, units) in _QUANTITIES.items():
        matches = (
            re.fullmatch(rf"(?:{each})(?:_(?P<unit>\w+))?", name)
            for each in patterns.split()
            for name in names
        )
        if match := next((each for each in matches if each and (each["unit"] or "") in units), None):
            found[quantity] = match[0], units[match["unit"] or ""]
    # A profile may be drawn as x and y. Beside a z they make a point cloud, and beside a range a pixel.
    if "x" in names and "y" in names:
        if found.keys() & {"height", "range"} and found.get("along") == ("x", 1.0):
            del found["along"]
        elif "height" not in found and "range" not in found:
            found["height"] = "y", 1.0
    if "height" in found and "range" in found:
        found.setdefault("along", found.pop("range"))
    orders = found.keys() & {"cycle", "time", "along"} or found.keys() >= {"latitude", "longitude"}
    return found if orders and found.keys() & {"height", "range"} else {}


def open_metres(
    file: Path, pieces: Pieces, columns: dict[str, tuple[str, float]], as_table: Callable[[Pieces], Recording]
) -> Recording:
    """Heights make a track. Ranges go to `as_table`, as delays beside any other columns."""
    measured = {name: what for what, (name, _) in columns.items() if what not in ("cycle", "quality")}
    sound, origin = sound_values(file, pieces, measured), None
    if "quality" in columns:
        tell_of_artefacts(file, (piece["quality_ph"] for piece in pieces()))

    def quantities() -> Iterator[Columns]:
        for piece in pieces():
            own = {quantity: piece[name] * np.float64(unit) for quantity, (name, unit) in columns.items()}
            known = sound(piece) & ~is_artefact(own.get("quality", 0))
            if not known.any():
                continue
            own = {name: values[known] for name, values in (piece | own).items()}
            if origin is not None:
                own["along"] = apart_m(origin, own["latitude"], own["longitude"])
            yield own

    if next(quantities(), None) is None:
        raise ConfigError("it has no photons: check the export")
    if "along" not in columns and {"latitude", "longitude"} <= columns.keys():
        origin = start_of_track((each["latitude"], each["longitude"]) for each in quantities())
    first = next(quantities())
    order = next(name for name in ("cycle", "time", "along") if name in columns or name == "along")
    step = (
        1.0
        if order == "cycle"
        else shot_step(first[order], first["height" if "height" in columns else "range"])
    )
    start = min(float(each[order].min()) for each in quantities())
    notes = {} if order == "cycle" else {"shots": f"{step:.3g} {'s' if order == 'time' else 'm'} apart"}

    def shot_of(piece: Columns) -> Longs:
        return np.rint(((piece[order] - start) / step).clip(max=2.0**62)).astype(np.int64)

    def shots() -> Iterator[Shots]:
        names = {"along": "along_m", "latitude": "latitude_deg", "longitude": "longitude_deg"}
        for piece in quantities():
            yield Shots(
                shot_of(piece), piece["height"], {names[name]: piece[name] for name in names if name in piece}
            )

    if "height" in columns:
        return open_altimeter(file, "table of heights", shots, notes)
    return _of_ranges(quantities, shot_of, as_table, notes)


def _of_ranges(
    quantities: Pieces,
    shot_of: Callable[[Columns], Longs],
    as_table: Callable[[Pieces], Recording],
    notes: dict[str, str],
) -> Recording:
    first = next(quantities())
    places = [name for name in ("frame", "pixel", "row", "col", "channel") if name in first]
    in_turn = np.lexsort([shot_of(first), *(first[name] for name in places)])
    fwhm_s = pulse_fwhm_s(first["range"][in_turn]) or USUAL_FWHM_S
    ends = np.array(
        [(e["range"].min(), e["range"].max(), shot_of(e).max(), len(e["range"])) for e in quantities()]
    )
    least_m, most_m, shots, photons = (
        ends[:, 0].min(),
        ends[:, 1].max(),
        int(ends[:, 2].max()) + 1,
        ends[:, 3].sum(),
    )
    # In the dark there may be no photons but the surface's.
    spare_m = max(LEAST_SPAN_WIDTHS * fwhm_s * METRES_PER_SECOND_OF_DELAY - (most_m - least_m), 0) / 2
    start_m = 0.0 if 0 <= least_m < spare_m + 0.05 * most_m else float(least_m - spare_m)

    def delays() -> Iterator[Columns]:
        for piece in quantities():
            delay_ps = (piece["range"] - start_m) / METRES_PER_SECOND_OF_DELAY * 1e12
            yield {"cycle": shot_of(piece), "delay_ps": delay_ps, **{name: piece[name] for name in places}}

    table = as_table(delays)
    frames = max(round(photons / math.prod(table.shape) / _FRAME_PHOTONS), 1)
    cycles = table.config.cycles if "frames" in table.notes else max(shots // frames, 1)
    config = sensor_for(float(most_m + spare_m - start_m) * (1 + 1e-6), fwhm_s, cycles)
    calibration = Calibration(
        Pulse.gaussian(fwhm_s), -start_m / METRES_PER_SECOND_OF_DELAY, range_start_m=start_m
    )
    notes = {**notes, **table.notes} | {"ranges": f"{least_m:.6g} to {most_m:.6g} m"}
    return replace(table, kind="table of ranges", config=config, calibration=calibration, notes=notes)
