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


_MEANINGS = {
    Reason.VALID: "valid",
    Reason.NO_PHOTONS: "no photons",
    Reason.NO_RETURN: "no return",
    Reason.SATURATED: "a saturated counter",
    Reason.MISFIT: "the model does not fit",
    Reason.AMBIGUOUS: "two places fit equally",
    Reason.OUTSIDE_WINDOW: "a return outside the window",
    Reason.FOG: "fog or afterpulses, and no surface",
    Reason.UNKNOWN: "no stored reason",
}


def meaning_of(reason: int) -> str:
    return _MEANINGS[Reason(reason)]
