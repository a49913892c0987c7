"""MATLAB cell arrays of photon delays, as public lidar data sets come."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.scene import MAX_PIXELS

from ...notices import notice
from ..formats.mat import read_matlab
from .recording import Events, ReadOptions, Recording
from .span import find_gate_s

_SPREADING = "no cycle index: photons shuffled and spread evenly over the exposure, with no dead time"


def open_matlab(file: Path, options: ReadOptions) -> Recording:
    """The cells hold delays in units of `options.resolution_s`. A gate becomes the period."""
    stored = read_matlab(file, options.variable, (), most_cells=MAX_PIXELS)
    if not stored.dtype.hasobject or stored.ndim != 2 or not stored.size:
        raise ConfigError(
            "the variable is no rows x cols cell array of photon delays: choose another with --variable"
        )
    shape, cells = (stored.shape[0], stored.shape[1]), [np.ravel(cell) for cell in stored.flat]
    unit_s = options.resolution_s
    if unit_s is None:
        raise ConfigError("its delays have no unit: give the time that 1 stands for, as in --unit 8ps")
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
        raise ConfigError("it has negative delays: give the span to use with --gate")
    inside = (delays >= start_s / unit_s - 1e-9) & (delays < stop_s / unit_s - 1e-9)
    delay_s, pixel = (delays[inside] * unit_s - start_s).clip(min=0), pixel[inside]
    if not len(pixel):
        raise ConfigError(
            "it has no photons" + " within the gate: check --gate and --unit" * bool(options.gate_s)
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
