"""What every reader of recorded photons gives."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig

RECORDS_AT_ONCE = 1 << 20
MAX_CYCLE = 1 << 53


class Events(NamedTuple):
    """A stretch of a recording. A delay may pass the period, and then belongs to a later cycle."""

    cycle: Longs
    delay_s: NDArray[np.float64]
    channel: NDArray[np.integer[Any]]
    pixel: Longs | None
    horizon: int  # no later stretch has a photon before this cycle, and the recording lasts until it
    marker_cycle: Longs = np.empty(0, np.int64)
    marker_bits: Longs = np.empty(0, np.int64)


class Raster(NamedTuple):
    """A scan, with the marker bits that lay it out."""

    line_start: int
    line_stop: int
    frame_change: int
    bidirectional: bool


@dataclass(frozen=True)
class Recording:
    """A file of photons, opened by `open_recording`. It is read in pieces, and as often as needed.

    Attributes:
        kind: the format, in words.
        shape: rows and columns of its pixels.
        period_s: the laser period, if the file tells it.
        resolution_s: the width of the bins in which delays were recorded, if known.
        raster: how markers lay out a scan, if they do.
        absolute: whether its delays come from folding absolute times by the period.
        photons: detections a pixel and frame to choose the schedule for, if not one a cycle.
        config: the sensor that suits the recording, as far as the file tells.
        calibration: likewise.
        notes: what a capture should record about it.
    """

    path: Path
    kind: str
    events: Callable[[SensorConfig], Iterator[Events]] = field(repr=False)
    shape: tuple[int, int] = (1, 1)
    period_s: float | None = None
    resolution_s: float | None = None
    raster: Raster | None = None
    absolute: bool = False
    photons: float | None = None
    config: SensorConfig = field(default_factory=SensorConfig)
    calibration: Calibration = field(default_factory=Calibration)
    notes: Mapping[str, str] = field(default_factory=dict)


class ReadOptions(NamedTuple):
    """What a user can say that a file does not."""

    variable: str | None
    resolution_s: float | None
    gate_s: tuple[float, float] | None
    decimal: str | None


def cycles_of(counts: NDArray[Any], unit_s: float, config: SensorConfig) -> Longs:
    """Laser cycles from counts of a clock: of the sync, of a divided sync, or of any other."""
    ratio = unit_s / config.period_s
    if len(counts) and counts.max() * ratio >= MAX_CYCLE:
        raise ConfigError("its times run past 2^53 laser cycles: count them from the recording's start")
    if round(ratio) and abs(ratio / round(ratio) - 1) < 0.01:
        return counts.astype(np.int64) * round(ratio)
    return np.rint(counts * ratio).astype(np.int64)


def folded(times: NDArray[Any], unit_s: float, config: SensorConfig) -> tuple[Longs, NDArray[np.float64]]:
    """Cycles and delays of absolute times, when the laser fired at time 0."""
    period = float(f"{config.period_s / unit_s:.15g}")  # 100 ns in ps must be 100000 exactly
    if len(times) and times.max() >= MAX_CYCLE * min(period, 1):
        raise ConfigError("its times are too large to hold exactly: count them from the recording's start")
    cycle, delay = np.divmod(times.astype(np.float64), period)
    return cycle.astype(np.int64), delay * unit_s
