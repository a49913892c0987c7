"""The right answers for candidates of the world, and how much each counts. `learned` is taught them too."""

from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.wrapping import wrapped

from ..instrument import Instrument
from ..records import Records
from ..world.ground import ALL_KINDS, GROUND_SHARES

# From this signal on the SPAD fires in every cycle, and sees only the return's leading edge.
SATURATING_SIGNAL = 8.0
# The distance is fitted for usual surfaces, and sigma for all. These are their weights in the first,
_USUAL = {"sharp": 3.0, "rough": 0.25, "sloped": 0.25, "two": 0.5, "in fog": 0.5} | dict.fromkeys(
    GROUND_SHARES, 2.0
)
# and these in the sigma for sharp surfaces. Other kinds have the last of each.
_SHARP = {"sharp": 1.0, "rough": 0.015, "sloped": 0.015, "two": 0.02, "in fog": 0.02}
_SHARP |= dict.fromkeys(GROUND_SHARES, 0.3)
# and these in the sigma for any surface, where they are not 1.
_ROUGH = {"sharp": 1.5, "face": 0.4, "canopy": 0.4}
# To take fog for a surface counts as so many errors, unless the fog is as short as a return.
_FOG, _SHORT_FOG = 3.0, 0.05
_UNUSUAL, _UNSHARP = 0.05, 0.002
# Glare behind fog or another surface passes for a plain return. It is seldom met, and counts for so much.
_HIDDEN_GLARE = 0.03


class Lessons(NamedTuple):
    """What `Verdicts` should say, and then the weights of the verdict, the distance and each sigma."""

    bias: Any
    log_signal: Any
    log_background: Any
    real: Any
    other: Any
    saturated: Any
    verdict: Any
    usual: Any
    sharp: Any
    rough: Any
    rough_tail: Any


def lessons_of(
    instrument: Instrument, truth: Records, delay: Floats, unit: Floats | float, light: tuple[Any, Any]
) -> Lessons:
    """For candidates at `delay`, whose fitted signal and background are `light`."""
    ticks, width = instrument.config.ticks, max(instrument.width_ticks, 1.0)
    errors = wrapped(delay - np.array([truth.delay, truth.other]), ticks)
    second = np.abs(errors[1]) < np.abs(errors[0])
    error, signal = np.where(second, errors[1], errors[0]), np.where(second, truth.other_signal, truth.signal)
    extent = np.where(second, truth.other_extent, truth.extent)
    # Farther off than this, a candidate has found something else, and no sigma should stretch to it.
    vague = np.minimum(4 * unit, 1.5 * ticks / instrument.config.bins)
    real = np.abs(error) < np.minimum(2.5 * width + 1.6 * extent + vague, ticks / 4)
    two = np.abs(errors[0] - errors[1]) > 1.2 * width + truth.extent

    def by_kind(weights: dict[str, float], otherwise: float) -> Floats:
        return np.array([weights.get(kind, otherwise) for kind in ALL_KINDS])[truth.kind.astype(int)]

    rarity = np.where((by_kind({"two": 1, "in fog": 1}, 0) > 0) & (truth.signal > 4), _HIDDEN_GLARE, 1.0)
    dimness = 1 if instrument.overhead else np.minimum(1, (2 / truth.signal) ** 1.5).clip(min=0.04)
    lessons = (
        np.where(real, error / unit, 0),
        *(
            np.log(true / fitted).clip(-5, 5)
            for true, fitted in zip((signal, truth.background), light, strict=True)
        ),
        *(real, real & two, signal > SATURATING_SIGNAL),
        np.where(by_kind({"fog": 1}, 0), np.where(truth.extent > 1.2 * width, _FOG, _SHORT_FOG), 1),
        by_kind(_USUAL, _UNUSUAL) * dimness * rarity,
        by_kind(_SHARP, _UNSHARP) * rarity,
        *[by_kind(_ROUGH, 1.0) * rarity] * 2,
    )
    return Lessons(*(np.array(each, np.float32) for each in lessons))
