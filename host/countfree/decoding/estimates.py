"""What every stage of a decoder takes and gives."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs

from ..data.reasons import Reason
from .pixels import Pixels

# The columns of `Estimates.first` and `Estimates.second`.
DELAY, SIGMA, NOISE, SIGNAL, ODDS = range(5)


@dataclass(frozen=True)
class Estimates:
    """A decoder's answer for each pixel. Times are in ticks, and need not lie within one period.

    An invalid pixel has its likeliest candidate, if any, which its neighbours may yet bear out.
    """

    delay: Floats
    sigma: Floats
    noise: Floats  # the part of sigma that a sharp surface has too. Only this averages away.
    signal: Floats
    odds: Floats  # the log odds that the return is real
    background: Floats
    misfit: Floats
    width: Floats  # the FWHM of the blur beyond the pulse
    reason: NDArray[np.uint8]
    saturated: Bools
    second: Floats  # the likeliest other return, or NaN. It has no columns unless two were asked for.

    @classmethod
    def room(cls, count: int, returns: int = 1) -> Self:
        """For so many pixels, which its maker must fill."""
        numbers: list[Any] = [*np.empty((8, count)), np.empty(count, np.uint8), np.empty(count, bool)]
        numbers.append(np.empty((count, 5 * (returns - 1))))
        return cls(*numbers)

    @classmethod
    def blank(cls, pixels: Pixels, returns: int = 1) -> Self:
        """No answers yet, and no reasons but those that the counters show."""
        numbers: list[Any] = [*np.full((8, len(pixels)), np.nan), counters_reason(pixels)]
        numbers += [np.zeros(len(pixels), bool), np.full((len(pixels), 5 * (returns - 1)), np.nan)]
        return cls(*numbers)

    def __getitem__(self, which: slice | Bools | Longs) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    def fill(self, where: slice | Longs, part: Self) -> None:
        for name, values in vars(part).items():
            getattr(self, name)[where] = values

    @property
    def first(self) -> Floats:
        return np.column_stack([self.delay, self.sigma, self.noise, self.signal, self.odds])

    @property
    def returns(self) -> list[tuple[Floats, ...]]:
        """Views of the delay, sigma, noise and signal of each."""
        first = self.delay, self.sigma, self.noise, self.signal
        return [first, tuple(self.second.T[:ODDS])] if self.second.size else [first]

    @property
    def valid(self) -> Bools:
        return np.asarray(self.reason == Reason.VALID)


def counters_reason(pixels: Pixels) -> NDArray[np.uint8]:
    """A window that was placed late has had no time for photons, though its pixel has had some."""
    reason, starved = np.zeros(len(pixels), np.uint8), ~pixels.usable
    if starved.any():
        late = pixels.cycles[starved] < pixels.config.cycles - 1
        reason[starved] = np.where(late, Reason.NO_RETURN, Reason.NO_PHOTONS)
        reason[pixels.saturated] = Reason.SATURATED
    return reason
