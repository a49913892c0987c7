"""Laying out a raster scan from its markers, as real scanners write them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from countfree_emulator.common.array_types import Bools, Longs

from ...notices import notice
from .frames import Placed, check_size
from .recording import Raster, Recording
from .survey import Survey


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
    def of(cls, recording: Recording, found: Survey, period_s: float) -> Self | None:
        """None if the recording is no scan, or has no lines."""
        raster, (rows, cols) = recording.raster, recording.shape
        if raster is None:
            return None
        start, length = _lines(recording, raster, found, period_s)
        start, length = start[length >= cols], length[length >= cols]
        if not len(start):
            notice(f"{recording.path} declares an image but marks no whole line, so it is read as one pixel")
            return None
        frame = _frames(recording, raster, found, start + length // 2)
        row = np.arange(len(frame)) - np.searchsorted(frame, frame)
        kept = _kept_lines(recording, frame, row)
        frame = np.unique(frame[kept], return_inverse=True)[1]
        check_size(recording, found, int(frame[-1]) + 1)
        cycles = int(np.median(length[kept])) // cols
        return cls((rows, cols), raster.bidirectional, start[kept], length[kept], frame, row[kept], cycles)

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


def _marked(found: Survey, bits: int) -> Longs:
    return found.marker_cycle[found.marker_bits & bits != 0]


def _lines(recording: Recording, raster: Raster, found: Survey, period_s: float) -> tuple[Longs, Longs]:
    """Where each line starts, and its length in cycles. A line may lack its stop, or all of them may."""
    (rows, cols), start = recording.shape, _marked(found, raster.line_start)
    stop = _marked(found, raster.line_stop & ~raster.line_start)
    if raster.line_stop == raster.line_start:
        per_frame = np.diff(np.searchsorted(start, _marked(found, raster.frame_change), "right"), prepend=0)
        if len(per_frame) and np.median(per_frame) == 2 * rows:  # one marker for both ends
            start, stop = start[::2], start[1::2]
    if not len(start):
        return start, start
    room = np.diff(start, append=max(found.cycles, start[-1]))
    length = np.append(stop, 1 << 62)[np.searchsorted(stop, start, "right")] - start
    stopped = length <= room
    if stopped.all():
        return start, length
    if stopped.any():
        usual, source = int(np.median(length[stopped])), "as long as the others"
    elif raster.pixel_s:
        usual, source = round(cols * raster.pixel_s / period_s), "from the header's time for a pixel"
    else:
        usual, source = (
            int(np.median(room[:-1] if len(room) > 1 else room)),
            "to last until the next, with no flyback",
        )
    # The recording may end with its last photon, a little before the last line does.
    cut_off = (
        not stopped[-1]
        and room[-1] < usual * (1 - 1 / (2 * cols))
        and (stopped.any() or len(start) % rows > 0)
    )
    if guessed := np.count_nonzero(~stopped) - cut_off:
        notice(
            f"{guessed:,} line(s) of {recording.path} have no stop marker, and are taken {source}: "
            f"{usual:,} cycles"
        )
    length = np.where(stopped, length, usual)
    return (start[:-1], length[:-1]) if cut_off else (start, length)


def _frames(recording: Recording, raster: Raster, found: Survey, middle: Longs) -> Longs:
    """Each line's frame. A frame's marker may come a little before or after its first line starts."""
    rows, changes = recording.shape[0], _marked(found, raster.frame_change & ~raster.line_start)
    frame = np.unique(np.searchsorted(changes, middle), return_inverse=True)[1]
    unmarked = frame[-1] == 0 and len(middle) > rows
    if unmarked and (not raster.frame_change or len(middle) % rows == 0):
        notice(
            f"{recording.path} marks no frames, so every {rows} of its {len(middle):,} lines are taken "
            "for one"
        )
        return np.arange(len(middle)) // rows
    return np.asarray(frame)


def _kept_lines(recording: Recording, frame: Longs, row: Longs) -> Bools:
    """The header's number of lines is only what was asked of the scanner, but it sets the image's size."""
    rows, lines = recording.shape[0], np.bincount(frame)
    if extra := np.count_nonzero(row >= rows):
        notice(
            f"{extra:,} line(s) of {recording.path} come after the {rows} that it declares for a frame, "
            "and are dropped"
        )
    # A recording may begin or end in the middle of a frame.
    cut = lines < min(rows, lines.max() if len(lines) < 3 else np.median(lines))
    cut[1:-1] = False
    if cut.any():
        notice(f"{cut.sum()} frame(s) of {recording.path} are short of {rows} lines, and are dropped")
    if short := np.count_nonzero(~cut & (lines < rows)):
        notice(
            f"{short} frame(s) of {recording.path} have fewer than {rows} lines; their last rows are "
            "left empty"
        )
    return np.asarray((row < rows) & ~cut[frame])
