"""The constants of every paced bank and of focus, as tables by a pixel's count of detections.

A table's index is the count's bit length: 0 for no detection, 1 for one, 2 for two or three, and so on.
docs/pixel.md has the formulas.
"""

import math
from typing import TYPE_CHECKING

from ..constants import READOUT_FRACTION_BITS

if TYPE_CHECKING:
    from ..design import PixelDesign

CHECKS_AN_EXPOSURE, LAST_CHECK = 16, 10
# The step is 2**-4 of the width at 1,024 detections in 32 bins. A search finds more with half that.
MEASURING_HALVINGS, SEARCHING_HALVINGS = 4, 5
_LOCK_STRICTNESS = 5.5
_LEAST_OCTAVE_TO_LOCK = 6
# A step falls as this power of the count: in a paced bank, and in the bank behind scouts.
PACE, SCOUTED_PACE = 0.75, 0.8
# Behind scouts the step is a 32nd of the window at first, and starts to fall at the 16th detection.
_FIRST_SCOUTED_HALVINGS, SCOUTED_FIRST_COUNT = 5, 16


def _octave(bins: int, count_bits: int) -> int:
    """floor(log2(32 n / Q)), and at least 4."""
    return max(count_bits + 4 - (bins - 1).bit_length(), 4)


def halvings(bins: int, count_bits: int, searching: bool) -> int:
    """Of a width, to give the unit."""
    pace = math.floor(PACE * (_octave(bins, count_bits) - 10) + 0.5)
    return pace + (SEARCHING_HALVINGS if searching else MEASURING_HALVINGS) + (bins - 1).bit_length()


def scouted_halvings(bins: int, count_bits: int) -> int:
    """Of the window, to give the unit."""
    smooth = _FIRST_SCOUTED_HALVINGS + SCOUTED_PACE * max(count_bits - math.log2(SCOUTED_FIRST_COUNT), 0)
    return math.floor(smooth + 0.45) + (bins - 1).bit_length()


def lock_gaps(design: "PixelDesign") -> tuple[int, ...]:
    """A bin narrower than this, in read-out units, is no chance. 0 where the count is too low to lock."""
    starting_bin = (design.ticks << READOUT_FRACTION_BITS) / design.bins
    octaves = (_octave(design.bins, bits) for bits in range(design.counter_bits + 1))
    return tuple(
        math.ceil(starting_bin * math.exp(-_LOCK_STRICTNESS * math.sqrt(32 / 2**octave)))
        * (octave >= _LEAST_OCTAVE_TO_LOCK)
        for octave in octaves
    )


def default_window_ticks(ticks: int, fwhm_ticks: float) -> int:
    """A sixteenth of the period, or four pulse widths if that is more."""
    return window_within(ticks, max(ticks / 16, 4 * fwhm_ticks))


def window_within(ticks: int, span_ticks: float) -> int:
    """One that holds the span and at least 4 ticks, as far as half the period lets it."""
    return min(window_holding(max(span_ticks, 4)), 1 << (ticks // 2).bit_length() - 1)


def window_holding(span_ticks: float) -> int:
    """The least power of two that is as long."""
    return 1 << max(math.ceil(math.log2(span_ticks) - 1e-6), 1)
