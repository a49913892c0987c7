"""Which frame, pixel and cycle of the sensor each recorded cycle belongs to."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import FileError

from ..notices import notice
from .recording import Recording
from .survey import Survey

_LEAST_LIMIT_PIXEL_FRAMES = 1 << 22
_MOST_PIXEL_FRAMES_A_PHOTON = 64
_MOST_LEADING_EMPTY_FRAMES = 1000


class Placed(NamedTuple):
    kept: NDArray[np.bool_]
    frame: Longs
    pixel: Longs
    cycle: Longs


def _check_size(recording: Recording, found: Survey, frames: int) -> None:
    pixel_frames = frames * recording.shape[0] * recording.shape[1]
    if pixel_frames > max(_LEAST_LIMIT_PIXEL_FRAMES, _MOST_PIXEL_FRAMES_A_PHOTON * found.photons):
        raise FileError(
            f"{recording.path} would make {frames:,} frames of {recording.shape} pixels from "
            f"{found.photons:,} "
            "photons, nearly all empty: look for a stray cycle or pixel number, or give more --cycles"
        )


@dataclass(frozen=True)
class Continuous:
    """Every `cycles` cycles make a frame."""

    cycles: int
    first_frame: int
    frames: int

    @classmethod
    def of(cls, recording: Recording, found: Survey, cycles: int) -> Self:
        first_frame = found.first_cycle // cycles
        if first_frame <= _MOST_LEADING_EMPTY_FRAMES:
            first_frame = 0
        else:
            notice(f"{recording.path} begins with {first_frame:,} empty frames, which are left out")
        length = found.cycles - first_frame * cycles
        frames, rest = divmod(length, cycles)
        # A recording may end with its last photon, so a few mean gaps can be missing by chance.
        clearly_short = cycles - rest > max(0.05 * cycles, 8 * length / found.photons)
        if rest and not clearly_short:
            frames += 1
        elif rest and frames:
            notice(
                f"the last frame of {recording.path} is short, with {rest:,} of {cycles:,} cycles, "
                "and is dropped"
            )
        elif rest and found.photons >= 100:
            raise FileError(
                f"{recording.path} lasts {rest:,} cycles, less than a frame of {cycles:,}: give "
                f"--cycles {rest}"
            )
        _check_size(recording, found, frames)
        return cls(cycles, first_frame, max(frames, 1))

    def place(self, cycle: Longs, pixel: Longs) -> Placed:
        frame, within = np.divmod(cycle - self.first_frame * self.cycles, self.cycles)
        return Placed(frame < self.frames, frame, pixel, within)


@dataclass(frozen=True)
class Scan:
    """A raster scan. A pixel's exposure is the time that the beam dwells on it."""

    shape: tuple[int, int]
    bidirectional: bool
    start: Longs  # of each line, in cycles
    length: Longs
    frame: Longs
    row: Longs
    cycles: int

    @classmethod
    def of(cls, recording: Recording, found: Survey) -> Self | None:
        """None if the recording is no scan, or has no line markers."""
        raster, (rows, cols) = recording.raster, recording.shape
        if raster is None:
            return None
        lines: list[tuple[int, int, int, int]] = []
        frame, row, began = 0, 0, None
        for cycle, bits in zip(found.marker_cycle.tolist(), found.marker_bits.tolist(), strict=True):
            if bits & raster.line_stop and began is not None:
                if row < rows and cycle - began >= cols:
                    lines.append((began, cycle - began, frame, row))
                row, began = row + 1, None
            if (bits & raster.frame_change and row) or (row == rows and not raster.frame_change):
                frame, row = frame + 1, 0
            if bits & raster.line_start:
                began = cycle
        if not lines:
            return None
        table = np.array(lines)
        whole = np.bincount(table[:, 2]) == rows
        if not whole.any():
            raise FileError(f"{recording.path} has no whole frame of {rows} lines: record for longer")
        if short := np.count_nonzero(~whole):
            notice(f"{short} frame(s) of {recording.path} are short of {rows} lines, and are dropped")
        start, length, numbers, row_of = table[whole[table[:, 2]]].T
        _check_size(recording, found, int(whole.sum()))
        cycles = int(np.median(length)) // cols
        return cls(
            (rows, cols), raster.bidirectional, start, length, np.cumsum(whole)[numbers] - 1, row_of, cycles
        )

    @property
    def frames(self) -> int:
        return int(self.frame[-1]) + 1

    def place(self, cycle: Longs, pixel: Longs) -> Placed:
        line, cols = np.searchsorted(self.start, cycle, "right") - 1, self.shape[1]
        along, length, row = cycle - self.start[line], self.length[line], self.row[line]
        col = along * cols // length
        within = along + col * length // -cols
        kept = (line >= 0) & (along < length) & (within < self.cycles)
        if self.bidirectional:
            col = np.where(row % 2, cols - 1 - col, col)
        return Placed(kept, self.frame[line], row * cols + col, within)
