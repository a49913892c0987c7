"""Registers that someone else read out: tables of boundaries, and waveforms of our Verilog."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import Calibration, SensorConfig, plain_design
from countfree_emulator.photons import WINDOW_TYPES

from ..data.capture import Capture
from ..notices import notice
from .formats.arrays import read_array
from .formats.detection import format_of
from .formats.headers import table_of_numbers
from .formats.read_errors import check_declared_size, reading
from .pixel_columns import pixels_of_rows, place_columns
from .waveforms import registers_in_vcd

_COUNT_NAMES = ("detections", "laser_off_detections", *WINDOW_TYPES)
_INDEX_NAMES = ("index", "id", "unnamed_0")


def load_registers(
    path: StrPath,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    unit: str = "registers",
    decimal: str | None = None,
) -> Capture:
    """A capture from a CSV or NPY table of boundaries, or from a VCD of the exported Verilog.

    A table has a pixel in each row. A CSV with a header may add the columns `detections`,
    `laser_off_detections`, `window_start`, `lock_check`, `window_cycle`, `score`, `frame`, `row` and `col`.
    `unit` is "registers", as read out, or "ticks".
    """
    calibration = calibration or Calibration()
    config = (config or SensorConfig()).for_pulse(calibration.pulse)
    one_of("the boundaries' unit", unit, ("registers", "ticks"))
    with reading(path, "a table of boundaries or a VCD") as file:
        if (kind := format_of(file)) == "vcd":
            boundaries, counts = registers_in_vcd(file, config)
        elif kind == "text":
            boundaries, counts = _from_text(file, decimal, whole=unit == "registers")
        else:
            boundaries, counts = read_array(file, None, ("boundaries",)), {}
            check_declared_size("it", boundaries.shape, 8)
            boundaries = boundaries[(None,) * max(4 - boundaries.ndim, 0)]
        if boundaries.shape[-1] != config.bins - 1:
            raise ConfigError(
                f"it has {boundaries.shape[-1]} boundaries a pixel, and {config.bins} bins need "
                f"{config.bins - 1}: give {named('bins', boundaries.shape[-1] + 1)}, or name the other "
                "columns"
            )
        registers = _from_ticks(config, boundaries) if unit == "ticks" else _whole("boundaries", boundaries)
        may_be_small = not config.stepping.fractional or config.window.registers
        if unit == "registers" and not may_be_small and registers.max() <= config.ticks:
            notice(
                f"no boundary in {file} is above {config.ticks}; if they are in ticks, give "
                f"{named('unit', 'ticks', key='boundary_unit')}"
            )
        if unit == "ticks" and config.window.registers:
            raise ConfigError(
                "boundaries with focus or scouts count from their window: give them as registers"
            )
        whole_counts: dict[str, Any] = {name: _whole(name, values) for name, values in counts.items()}
        return Capture(config, calibration, registers, notes={"source": file.name}, **whole_counts)


def _whole(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if not np.all(np.isfinite(values) & (values == np.floor(values)) & (np.abs(values) < 2**40)):
        hint = f"; if they are in ticks, give {named('unit', 'ticks', key='boundary_unit')}" * (
            name == "boundaries"
        )
        raise ConfigError(f"its {name} are not all whole numbers{hint}")
    return np.asarray(values, np.int64)


def _from_ticks(config: SensorConfig, ticks: NDArray[Any]) -> NDArray[Any]:
    if not np.all((ticks >= 0) & (ticks <= config.ticks)):
        raise ConfigError(
            f"its boundaries do not all lie within the {config.ticks} ticks of a period: check "
            f"{named('ticks')}"
        )
    design = plain_design(config)
    scaled = np.asarray(ticks, np.float64) * 2**design.readout_fraction_bits
    return scaled.astype(np.int64).clip(max=design.value_max >> design.hidden_bits)


def _from_text(file: Path, decimal: str | None, whole: bool) -> tuple[NDArray[Any], dict[str, NDArray[Any]]]:
    columns = table_of_numbers(file, decimal).columns(whole)
    places = place_columns(columns)
    if "channel" in places and not places.keys() & {"col", "pixel"}:
        places["pixel"] = places.pop("channel")
    names = [name for name in columns if name not in {*places.values(), *_COUNT_NAMES, *_INDEX_NAMES}]
    numbers = [re.search(r"\d+$", name) for name in names]
    if 2 * sum(map(bool, numbers)) > len(numbers):
        if unread := [name for name, number in zip(names, numbers, strict=True) if not number]:
            notice(f"{file} has columns that are left unread: {', '.join(unread)}")
        names = [
            name for _, name in sorted((int(n[0]), name) for n, name in zip(numbers, names, strict=True) if n)
        ]
    table = np.column_stack([columns[name] for name in names])
    placing = {place: columns[name] for place, name in places.items()}
    shape, index = pixels_of_rows(placing if placing.keys() - {"channel"} else {"col": np.arange(len(table))})
    if math.prod(shape) != len(table):
        raise ConfigError(
            f"its rows do not fill {shape} frames, rows and columns once each: add or delete rows"
        )
    order = np.argsort(index)
    counts = {name: columns[name][order].reshape(shape) for name in _COUNT_NAMES if name in columns}
    return table[order].reshape(*shape, -1), counts
