"""What every reader of recorded photons gives."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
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
    """A scan, with the marker bits that lay it out, and the time that its header gives a pixel."""

    line_start: int
    line_stop: int
    frame_change: int
    bidirectional: bool
    pixel_s: float | None = None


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
        altimeter: the windows and places of an altimeter's shots, if it is one.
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
    altimeter: Any = field(default=None, repr=False)


class ReadOptions(NamedTuple):
    """What a user can say that a file does not."""

    variable: str | None
    resolution_s: float | None
    gate_s: tuple[float, float] | None
    decimal: str | None
    spc_module: str | None = None
    beam: str | None = None
    columns: tuple[str, ...] = ()
