"""MATLAB files of photons, as public lidar data sets come."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ...notices import notice
from ..formats.mat import matlab_shapes, read_matlab
from ..formats.text import tidy_name
from ..recordings.recording import RECORDS_AT_ONCE, Events, ReadOptions, Recording
from ..recordings.span import find_gate_s
from .metre_tables import Columns, Pieces
from .photon_table import columns_to_read, open_columns, table_recording, tell_of_unread

_STAMP_NAMES = "stamps", "timestamps", "time_stamps", "timetags", "time_tags"
# Rising stamps that span more than this are times since the start, and not sorted delays.
_LONGEST_DELAYS_S = 100e-6
_SPREADING = "no cycle index: photons shuffled and spread evenly over the exposure, with no dead time"


def open_matlab(file: Path, options: ReadOptions) -> Recording:
    """Vectors that are named as a photon table's columns, one vector of stamps, or cells of delays."""
    variables = {tidy_name(name): name for name in matlab_shapes(file)}
    if options.variable is None and not options.columns and (names := columns_to_read(variables)):
        tell_of_unread(file, variables, names.values())
        vectors = {name: read_matlab(file, variables[column], ()) for name, column in names.items()}
        return _open_vectors(file, vectors, options)
    stored = read_matlab(file, options.variable, _STAMP_NAMES, most_cells=MAX_PIXELS)
    numeric = not stored.dtype.hasobject and stored.ndim == 2
    if options.columns:
        if not (
            numeric and len(options.columns) in stored.shape and (names := columns_to_read(options.columns))
        ):
            raise ConfigError(
                f"{named('columns')} must name each column of its matrix {stored.shape}, as a photon table's"
            )
        lines = stored.T if stored.shape[1] == len(options.columns) else stored
        tell_of_unread(file, options.columns, names.values())
        vectors = {name: lines[options.columns.index(column)] for name, column in names.items()}
        return _open_vectors(file, vectors, options)
    if stored.ndim != 2 or not stored.size or (numeric and min(stored.shape) > 1):
        raise ConfigError(
            "the variable is no vector of stamps, and no rows x cols cell array of photon delays: choose "
            f"another with {named('variable')}, or name a matrix's {named('columns')}"
        )
    if not numeric:
        return _open_cells(file, stored, options)
    stamps, unit_s = stored.ravel(), options.resolution_s
    rising = np.mean(stamps[1:] >= stamps[:-1]) > 0.99 if len(stamps) > 1 else False
    if unit_s and rising and (float(stamps[-1]) - float(stamps[0])) * unit_s > _LONGEST_DELAYS_S:
        binned = options if not (stamps % 1).any() else options._replace(resolution_s=None)
        table = table_recording(file, _in_pieces({"time_ps": stamps}), binned, unit_s)
        return replace(table, kind="MATLAB vector of absolute times")
    cell = np.empty((1, 1), object)
    cell[0, 0] = stamps
    return replace(_open_cells(file, cell, options), kind="MATLAB vector of delays")


def _open_vectors(file: Path, vectors: Columns, options: ReadOptions) -> Recording:
    if len({each.size for each in vectors.values()}) > 1 or any(
        each.dtype.hasobject for each in vectors.values()
    ):
        raise ConfigError(f"its variables {', '.join(vectors)} must be vectors of numbers, of one length")
    return open_columns(
        file, vectors, _in_pieces({name: each.ravel() for name, each in vectors.items()}), options
    )


def _in_pieces(columns: Columns) -> Pieces:
    starts = range(0, len(next(iter(columns.values()))), RECORDS_AT_ONCE)
    return lambda: (
        {name: each[start : start + RECORDS_AT_ONCE] for name, each in columns.items()} for start in starts
    )


def _open_cells(file: Path, stored: NDArray[Any], options: ReadOptions) -> Recording:
    """The cells hold delays in units of `options.resolution_s`. A gate becomes the period."""
    shape, cells = (stored.shape[0], stored.shape[1]), [np.ravel(cell) for cell in stored.flat]
    unit_s = options.resolution_s
    if unit_s is None:
        raise ConfigError(
            f"its delays have no unit: give the time that 1 stands for, as {named('resolution_s')}"
        )
    delays, pixel = (
        np.concatenate(cells, dtype=np.float64),
        np.repeat(np.arange(len(cells)), list(map(len, cells))),
    )
    binned = bool(np.all(delays[np.isfinite(delays)] % 1 == 0))
    gate_s = options.gate_s or _own_gate_s(file, delays[np.isfinite(delays)] * unit_s, unit_s * binned)
    start_s, stop_s = gate_s or (0.0, np.inf)
    if not start_s < stop_s:
        raise ConfigError("the gate must start before it stops")
    if options.gate_s is None and np.any(delays < 0):
        raise ConfigError(f"it has negative delays: give the span to use with {named('gate_s')}")
    inside = (delays >= start_s / unit_s - 1e-9) & (delays < stop_s / unit_s - 1e-9)
    delay_s, pixel = (delays[inside] * unit_s - start_s).clip(min=0), pixel[inside]
    if not len(pixel):
        raise ConfigError(
            "it has no photons"
            + f" within the gate: check {named('gate_s')} and {named('resolution_s')}" * bool(options.gate_s)
        )
    if outside := len(inside) - len(pixel):
        cause = "lie outside the gate" if gate_s else "are not finite"
        notice(f"{outside:,} of the {len(inside):,} delays in {file} {cause}, and are left out")
    counts = np.bincount(pixel, minlength=len(cells))
    # A cell may be sorted by delay, and binners would follow such photons to the last one.
    random = np.random.default_rng(0)
    delay_s = delay_s[np.lexsort((random.random(len(pixel)), pixel))]
    rank = np.arange(len(pixel)) - (np.cumsum(counts) - counts)[pixel]
    place = (rank + random.random(len(pixel))) / counts[pixel]

    def events(config: SensorConfig) -> Iterator[Events]:
        if config.dead_ticks or config.mode != "free-running" or config.cycles < counts.max():
            raise ConfigError(
                f"its photons have no cycle index, so replay them free-running, with no dead time and "
                f"at least {counts.max()} cycles, as is the default"
            )
        cycle = (place * config.cycles).astype(np.int64)
        yield Events(
            cycle, delay_s % config.period_s, np.zeros(len(pixel), np.int8), pixel, config.cycles - 1
        )

    period_s = stop_s - start_s if gate_s else max(SensorConfig.period_s, float(delay_s.max()) + unit_s)
    photons = float(np.median(counts[counts > 0]))
    config = SensorConfig(
        period_s, dead_time_s=0, cycles=max(SensorConfig.cycles, 4 * int(counts.max())), rule="paced"
    )
    return Recording(
        file,
        "MATLAB cell array",
        events,
        shape,
        period_s=period_s if gate_s else None,
        resolution_s=unit_s if binned else None,
        config=config,
        photons=photons,
        calibration=Calibration(
            time_offset_s=-start_s,
            range_start_m=start_s * METRES_PER_SECOND_OF_DELAY,
            gate_s=(0.0, period_s) if gate_s and not options.gate_s else None,
        ),
        notes={"spreading": _SPREADING}
        | ({"gate": f"{format_time(start_s)} to {format_time(stop_s)}"} if gate_s else {}),
    )


def _own_gate_s(file: Path, delay_s: Floats, step_s: float) -> tuple[float, float] | None:
    """The span to which the delays were cut before they were saved, if they show one."""
    if not len(delay_s) or delay_s.min() < 0:
        return None
    found = find_gate_s(delay_s, max(SensorConfig.period_s, float(delay_s.max()) + step_s), step_s)
    if found is None:
        return None
    # Unless they are far out, the very first and last are no strays.
    ends_s, near_s = (
        (float(delay_s.min()), float(delay_s.max()) + (step_s or 1e-15)),
        (found[1] - found[0]) / 100,
    )
    start_s, stop_s = (
        end if abs(end - time_s) < near_s else time_s for end, time_s in zip(ends_s, found, strict=True)
    )
    notice(f"the delays of {file} run from {format_time(start_s)} to {format_time(stop_s)}: that is its gate")
    return start_s, stop_s
