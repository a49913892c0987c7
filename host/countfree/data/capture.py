"""What a sensor read out, with all that is needed to decode it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import Calibration, SensorConfig, plain_design
from countfree_emulator.constants import READOUT_FRACTION_BITS
from countfree_emulator.photons import WINDOW_TYPES, Registers, boundary_type

from .frames import chosen_frames
from .track import Track, join_tracks

# Long captures travel as blocks of whole frames, of about this many pixels each.
BLOCK_PIXELS = 1 << 15
_BLOCK_COUNTS = 1 << 20
MAX_POOL = 15

Arrays = dict[str, NDArray[Any]]


class Truth(NamedTuple):
    """What a simulation was given, each of shape (rows, cols). No decoder sees it.

    Where the frames of a file differ in it, the shape is (frames, rows, cols).
    """

    distance_m: NDArray[np.float64]
    signal: NDArray[np.float64]
    background: NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """The registers of some frames. A list of pixels has one row.

    `capture[3]` and `capture[10:20]` are captures of those frames, and `len(capture)` counts them.

    Attributes:
        boundaries: (frames, rows, cols, bins - 1), the raw registers, in sixteenths of a tick
            (whole ticks under the markov rule).
        detections: (frames, rows, cols), the exposure's counts; None if they were not kept.
        laser_off_detections: (frames, rows, cols), or None if no such count was taken.
        truth: what was simulated, or None.
        notes: where the capture came from, as text.
        window_start: (frames, rows, cols), with focus or scouts: the tick from which the boundaries count.
        lock_check: (frames, rows, cols), with focus: the check at which the pixel locked, or 0.
        window_cycle: (frames, rows, cols), with scouts: the laser cycle in which the window last moved.
        score: (frames, rows, cols), with scouts: that of the leader.
        track: for an altimeter, the heights that each frame's ticks stand for.
        histograms: (frames, rows, cols, ticks), if `simulate` was asked for them: the exposure's detections
            on each tick. No decoder sees them.
    """

    config: SensorConfig
    calibration: Calibration
    boundaries: NDArray[np.unsignedinteger]
    detections: NDArray[np.uint32] | None = None
    laser_off_detections: NDArray[np.uint32] | None = None
    truth: Truth | None = None
    notes: Mapping[str, str] = field(default_factory=dict)
    window_start: NDArray[np.uint16] | None = None
    lock_check: NDArray[np.uint8] | None = None
    window_cycle: NDArray[np.uint32] | None = None
    score: NDArray[np.uint32] | None = None
    track: Track | None = None
    histograms: NDArray[np.unsignedinteger] | None = None

    def __post_init__(self) -> None:
        design, shape = plain_design(self.config), np.shape(self.boundaries)
        if len(shape) != 4 or shape[3] != design.binners or 0 in shape:
            raise ConfigError(
                f"boundaries must have the shape (frames, rows, cols, {design.binners}) for "
                f"{design.bins} bins, not {shape}"
            )
        self._keep_counts("boundaries", shape, design.value_max >> design.hidden_bits, boundary_type(design))
        for name in "detections", "laser_off_detections":
            if getattr(self, name) is not None:
                self._keep_counts(name, shape[:3], design.counter_max, np.uint32)
        self._keep_window()
        if self.histograms is not None:
            self._keep_counts(
                "histograms", (*shape[:3], design.ticks), self.config.cycles, histogram_type(self.config)
            )
        if self.track is not None and (len(self.track.top_m), 1, 1) != shape[:3]:
            raise ConfigError("a track needs frames of one pixel, and a window for each")
        if self.laser_off_detections is not None and not self.config.laser_off_settings.cycles:
            raise ConfigError("there are laser-off counts, but the configuration has no laser_off_cycles")
        if self.truth is not None and {np.shape(values) for values in self.truth} not in (
            {shape[1:3]},
            {shape[:3]},
        ):
            raise ConfigError(f"the truth must have the frames' shape, {shape[1:3]}")

    def _keep_window(self) -> None:
        window = self.config.window
        if {name for name in WINDOW_TYPES if getattr(self, name) is not None} != set(window.registers):
            raise ConfigError(
                "the registers window_start and lock_check go with focus, and window_start, window_cycle and "
                "score with scouts: give that setting and all its registers, or none"
            )
        for name in window.registers:
            self._keep_counts(name, self.shape, window.most(self.config)[name], WINDOW_TYPES[name])
        if window.checks and np.any(
            self.boundaries[window.placed(self)] >> READOUT_FRACTION_BITS >= window.ticks
        ):
            raise ConfigError(
                f"a locked pixel has a boundary past its window of {window.ticks} ticks: "
                f"check {named('window')}"
            )

    def __repr__(self) -> str:
        config, (frames, rows, cols) = self.config, self.shape
        counted = "" if self.detections is None else f", {self.detections.mean():,.0f} detections a pixel"
        return (
            f"<Capture: {frames:,} frame(s) of {rows} x {cols} pixels; {config.kind}, {config.bins} bins, "
            f"period {format_time(float(f'{config.period_s:.6g}'))}, {config.cycles:,} "
            f"cycles{counted}{'; with truth' * bool(self.truth)}"
            f"{'; with histograms' * (self.histograms is not None)}>"
        )

    def _keep_counts(self, name: str, shape: tuple[int, ...], most: int, kind: type) -> None:
        values = np.asarray(getattr(self, name))
        if values.shape != shape or values.dtype.kind not in "iu":
            raise ConfigError(
                f"{name} must be integers of shape {shape}, not {values.dtype} of {values.shape}"
            )
        if values.min() < 0 or values.max() > most:
            raise ConfigError(
                f"{name} run from {values.min()} to {values.max()}, but this sensor's run from 0 to "
                f"{most}: check the configuration"
            )
        object.__setattr__(self, name, values.astype(kind, copy=False))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        frames, rows, cols, _ = self.boundaries.shape
        return frames, rows, cols

    @property
    def boundary_ticks(self) -> NDArray[np.float64]:
        """The boundaries in ticks of the period, shape (frames, rows, cols, bins - 1)."""
        return ticks_of_registers(self.config, self.boundaries, self.window_start)

    def frames(self, start: int, stop: int) -> Self:
        """Frames `start` up to `stop`."""
        return self._of_frames(slice(start, stop))

    def __len__(self) -> int:
        return len(self.boundaries)

    def __iter__(self) -> Iterator[Self]:
        return (self[frame] for frame in range(len(self)))

    def __getitem__(self, frames: Any) -> Self:
        return self._of_frames(chosen_frames(frames, len(self)))

    def _of_frames(self, frames: Any) -> Self:
        truth, track = self.truth, self.track and self.track[frames]
        if truth is not None and np.ndim(truth.distance_m) == 3:
            truth = Truth(*(values[frames] for values in truth))
        registers = {name: values[frames] for name, values in frame_arrays(self).items()}
        return replace(self, truth=truth, track=track, **registers)


def pool_of(capture: Capture) -> int:
    """The side of the neighbourhood whose photons each bank took."""
    text = capture.notes.get("pool", "")
    return min(max(int(text), 1), MAX_POOL) if text.isdecimal() and len(text) < 9 else 1


def register_arrays(capture: Capture) -> dict[str, Any]:
    """Those that the capture has, by name."""
    return {name: getattr(capture, name) for name in Registers._fields if getattr(capture, name) is not None}


def frame_arrays(capture: Capture) -> dict[str, Any]:
    """Its registers and any histograms."""
    return register_arrays(capture) | (
        {} if capture.histograms is None else {"histograms": capture.histograms}
    )


def histogram_type(config: SensorConfig) -> type[np.unsignedinteger]:
    return np.uint16 if config.cycles < 1 << 16 else np.uint32


def frames_a_block(pixels: int, counts_a_pixel: int = 0) -> int:
    return max(min(BLOCK_PIXELS, _BLOCK_COUNTS // max(counts_a_pixel, 1)) // pixels, 1)


def joined(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def ticks_of_registers(
    config: SensorConfig,
    boundaries: NDArray[np.unsignedinteger],
    window_start: NDArray[np.uint16] | None = None,
) -> NDArray[np.float64]:
    """The read-out drops a value's low bits, so a register stands for the middle of what is left."""
    design = plain_design(config)
    ticks = (boundaries + (0.5 if design.hidden_bits else 0.0)) / (1 << design.readout_fraction_bits)
    return ticks if window_start is None else (ticks + window_start[..., None]) % config.ticks


def capture_of_registers(
    config: SensorConfig,
    calibration: Calibration,
    registers: Registers,
    shape: tuple[int, int],
    notes: Mapping[str, str],
    truth: Truth | None = None,
) -> Capture:
    """Whole frames of `shape` from registers that run through them row by row."""
    return capture_of_arrays(config, calibration, registers.arrays(), shape, notes, truth)


def capture_of_arrays(
    config: SensorConfig,
    calibration: Calibration,
    by_pixel: Arrays,
    shape: tuple[int, int],
    notes: Mapping[str, str],
    truth: Truth | None = None,
) -> Capture:
    arrays: dict[str, Any] = {name: v.reshape(-1, *shape, *v.shape[1:]) for name, v in by_pixel.items()}
    if not config.laser_off_settings.cycles:
        arrays.pop("laser_off_detections", None)
    return Capture(config, calibration, truth=truth, notes=notes, **arrays)


def join_captures(blocks: Iterable[Capture]) -> Capture:
    parts = list(blocks)
    whole: dict[str, Any] = joined([frame_arrays(part) for part in parts])
    if not all(same_truth(part.truth, parts[0].truth) for part in parts):
        truths = [truth_by_frame(part.truth, part.shape) for part in parts]
        whole["truth"] = Truth(*map(np.concatenate, zip(*truths, strict=True)))
    if tracks := [part.track for part in parts if part.track is not None]:
        whole["track"] = join_tracks(tracks)
    return replace(parts[0], **whole)


def same_truth(first: Truth | None, second: Truth | None) -> bool:
    """Whether one truth for all frames, or none, serves both."""
    if first is None or second is None:
        return first is second
    return np.ndim(first.distance_m) == 2 and (
        first is second or np.array_equal(first, second, equal_nan=True)
    )


def truth_by_frame(truth: Truth | None, shape: tuple[int, ...]) -> Truth:
    """NaN where there is none."""
    return Truth(
        *(np.broadcast_to(np.asarray(values, np.float64), shape) for values in truth or (np.nan,) * 3)
    )


def at_own_span(capture: Capture) -> Capture:
    """An altimeter's frames, which must have one span, with the period of a sensor of that range."""
    if capture.track is None:
        return capture
    config, stretch = capture.config, float(capture.track.span_m[0]) / capture.config.range_m
    scaled = replace(
        config.resolved(), period_s=config.period_s * stretch, dead_time_s=config.dead_time_s * stretch
    )
    return replace(capture, config=scaled)
