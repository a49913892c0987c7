"""Which frame, pixel and cycle of the sensor each recorded cycle belongs to."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import FileError, named

from ...notices import notice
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


def check_size(recording: Recording, found: Survey, frames: int) -> int:
    """The frames that will be made, of which there is at least one."""
    frames = max(frames, 1)
    pixel_frames = frames * recording.shape[0] * recording.shape[1]
    if pixel_frames > max(_LEAST_LIMIT_PIXEL_FRAMES, _MOST_PIXEL_FRAMES_A_PHOTON * found.photons):
        raise FileError(
            f"{recording.path} would make {frames:,} frames of {recording.shape} pixels from "
            f"{found.photons:,} photons, nearly all empty: look for a stray cycle or pixel number, or give "
            f"more {named('cycles')}"
        )
    return frames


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
                f"{named('cycles', rest)}"
            )
        return cls(cycles, first_frame, check_size(recording, found, frames))

    def place(self, cycle: Longs, pixel: Longs) -> Placed:
        frame, within = np.divmod(cycle - self.first_frame * self.cycles, self.cycles)
        return Placed(frame < self.frames, frame, pixel, within)
