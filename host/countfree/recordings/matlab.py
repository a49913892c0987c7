"""MATLAB cell arrays of photon delays, as public lidar data sets come."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ..files.containers.arrays import choose_variable, hdf5_shapes, read_matlab_5
from ..files.containers.hdf5 import own_dataset
from ..files.containers.npy import check_numeric
from ..files.containers.reading import check_declared_size
from .recording import Events, ReadOptions, Recording

_SPREADING = "no cycle index: photons shuffled and spread evenly over the exposure, with no dead time"


def open_matlab(file: Path, options: ReadOptions) -> Recording:
    """The cells hold delays in units of `options.resolution_s`. A gate becomes the period."""
    shape, cells = (
        _cells_7_3(file, options.variable) if h5py.is_hdf5(file) else _cells_5(file, options.variable)
    )
    unit_s = options.resolution_s
    if unit_s is None:
        raise ConfigError("its delays have no unit: give the time that 1 stands for, as in --unit 8ps")
    delays, pixel = (
        np.concatenate(cells, dtype=np.float64),
        np.repeat(np.arange(len(cells)), list(map(len, cells))),
    )
    binned = bool(np.all(delays[np.isfinite(delays)] % 1 == 0))
    start_s, stop_s = options.gate_s or (0.0, np.inf)
    if not start_s < stop_s:
        raise ConfigError("the gate must start before it stops")
    if options.gate_s is None and np.any(delays < 0):
        raise ConfigError("it has negative delays: give the span to use with --gate")
    inside = (delays >= start_s / unit_s - 1e-9) & (delays < stop_s / unit_s - 1e-9)
    delay_s, pixel = (delays[inside] * unit_s - start_s).clip(min=0), pixel[inside]
    if not len(pixel):
        raise ConfigError(
            "it has no photons" + " within the gate: check --gate and --unit" * bool(options.gate_s)
        )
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

    period_s = (
        stop_s - start_s if options.gate_s else max(SensorConfig.period_s, float(delay_s.max()) + unit_s)
    )
    photons = float(np.median(counts[counts > 0]))
    config = SensorConfig(period_s, dead_time_s=0, cycles=max(SensorConfig.cycles, 4 * int(counts.max())))
    return Recording(
        file,
        "MATLAB cell array",
        events,
        shape,
        period_s=period_s if options.gate_s else None,
        resolution_s=unit_s if binned else None,
        config=config,
        photons=photons,
        calibration=Calibration(time_offset_s=-start_s, range_start_m=start_s * METRES_PER_SECOND_OF_DELAY),
        notes={"spreading": _SPREADING}
        | ({"gate": f"{format_time(start_s)} to {format_time(stop_s)}"} if options.gate_s else {}),
    )


def _cells_5(file: Path, variable: str | None) -> tuple[tuple[int, int], list[NDArray[Any]]]:
    cells = read_matlab_5(file, variable, ())
    _check_cell_array(cells.shape, cells.dtype.hasobject)
    for cell in cells.flat:
        if np.asarray(cell).dtype.kind not in "fiub":
            raise ConfigError("a cell holds something other than real numbers: each must be a list of delays")
    return (cells.shape[0], cells.shape[1]), [np.ravel(cell) for cell in cells.flat]


def _cells_7_3(file: Path, variable: str | None) -> tuple[tuple[int, int], list[NDArray[Any]]]:
    with h5py.File(file) as stored:
        references = own_dataset(stored, choose_variable(hdf5_shapes(stored), variable, ()))
        _check_cell_array(references.shape, h5py.check_ref_dtype(references.dtype) is not None)
        cells, photons = [], 0
        # MATLAB stores arrays transposed, and an empty one as its own dimensions.
        for reference in references[()].T.flat:
            cell = stored[reference] if reference else None
            if cell is None or cell.attrs.get("MATLAB_empty", 0):
                cells.append(np.empty(0))
                continue
            if cell.external or cell.is_virtual:
                raise ConfigError("a cell has its values in other files: save a copy that holds them")
            check_numeric("a cell", cell.dtype)
            check_declared_size("its photons", (photons := photons + cell.size,), 8)
            cells.append(np.ravel(cell))
        return (references.shape[1], references.shape[0]), cells


def _check_cell_array(shape: tuple[int, ...], of_cells: bool) -> None:
    if not of_cells or len(shape) != 2 or 0 in shape:
        raise ConfigError(
            "the variable is no rows x cols cell array of photon delays: choose another with --variable"
        )
    check_declared_size("the cell array", shape, 8, MAX_PIXELS)
