"""Why a pixel has no distance, and what to try."""

from enum import IntEnum


class Reason(IntEnum):
    """The values of a result's `reason`."""

    VALID = 0
    NO_PHOTONS = 1
    NO_RETURN = 2
    SATURATED = 3
    MISFIT = 4
    AMBIGUOUS = 5
    OUTSIDE_WINDOW = 6
    FOG = 7
    UNKNOWN = 8


MEANINGS = {
    Reason.NO_PHOTONS: ("no photons", "use more --cycles{pool}"),
    Reason.NO_RETURN: ("no return", "if there is a surface, use more --cycles{focus}{pool}"),
    Reason.SATURATED: ("a saturated counter", "use fewer --cycles or more --counter-bits"),
    Reason.MISFIT: (
        "the model does not fit",
        "check the pulse and the dead time, or run `countfree calibrate`",
    ),
    Reason.AMBIGUOUS: ("two places fit equally", "use more --cycles"),
    Reason.OUTSIDE_WINDOW: ("a return outside the window", "{window}"),
    Reason.FOG: ("fog or afterpulses, and no surface", "use more --cycles{unfocus}"),
    Reason.UNKNOWN: ("no stored reason", "decode again"),
}


def meaning_of(reason: int) -> str:
    return MEANINGS[Reason(reason)][0] if reason else "valid"
