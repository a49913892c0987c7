"""What every stage of a decoder takes and gives, and the one place that decides a pixel's reason."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs

from ..data.reasons import Reason
from .pixels import Pixels


class Finding(IntEnum):
    """What speaks against a pixel's distance, as bits. The first that holds gives the reason."""

    SATURATED = 1
    NO_PHOTONS = 2
    FOG = 4
    MISFIT = 8
    NO_RETURN = 16
    OUTSIDE_WINDOW = 32
    AMBIGUOUS = 64


class Hypothesis(IntEnum):
    """Which one gave a return."""

    NONE = 0
    SHARP = 1
    WIDE = 2
    PAIR = 3
    FOGGED = 4
    FAINT = 5
    SPARSE = 6


_REASON_OF_FINDINGS = np.array(
    [next((Reason[each.name] for each in Finding if bits & each), Reason.VALID) for bits in range(128)],
    np.uint8,
)


@dataclass(frozen=True)
class Estimates:
    """A decoder's answer for each pixel. Times are in ticks, and need not lie within one period."""

    delay: Floats
    spread: Floats
    signal: Floats
    background: Floats
    misfit: Floats
    width: Floats  # the FWHM of the blur beyond the pulse
    by: NDArray[np.uint8]
    second_by: NDArray[np.uint8]
    findings: NDArray[np.uint8]
    hinted: Bools  # too faint to believe alone, but believable where its neighbours agree
    saturated: Bools
    second: Floats  # (n, 3): the delay, spread and signal of another return, or NaN

    @classmethod
    def blank(cls, pixels: Pixels) -> Self:
        """No answers yet, and no findings but those that the counters show."""
        findings = pixels.saturated * Finding.SATURATED + ~pixels.usable * Finding.NO_PHOTONS
        numbers, flags = np.full((6, len(pixels)), np.nan), np.zeros((2, len(pixels)), bool)
        codes: list[Any] = [*np.zeros((2, len(pixels)), np.uint8), findings.astype(np.uint8), *flags]
        return cls(*[*numbers, *codes, np.full((len(pixels), 3), np.nan)])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __getitem__(self, which: slice | Bools | Longs) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    def resized(self, count: int) -> Self:
        """Room for so many pixels, which its maker must `fill`."""
        return type(self)(*(np.empty((count, *each.shape[1:]), each.dtype) for each in vars(self).values()))

    def fill(self, where: slice | Longs, part: Self) -> None:
        for name, values in vars(part).items():
            getattr(self, name)[where] = values

    @property
    def valid(self) -> Bools:
        return np.asarray(self.findings == 0)

    @property
    def reason(self) -> NDArray[np.uint8]:
        return _REASON_OF_FINDINGS[self.findings]

    def changed(self, where: Bools | Longs, **values: Any) -> Self:
        """A copy with these values at some pixels."""
        if not (where.any() if where.dtype == bool else len(where)):
            return self
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, array in arrays.items():
            array[where] = values[name]
        return replace(self, **arrays)

    def accepted(
        self,
        where: Bools | Longs,
        by: ArrayLike,
        delay: Floats,
        spread: Floats,
        signal: Floats | float = np.nan,
    ) -> Self:
        found = self.changed(where, by=by, delay=delay, spread=spread, signal=signal, width=np.nan)
        return found.changed(where, findings=0, hinted=False, saturated=False)

    def refused(self, where: Bools | Longs, finding: Finding) -> Self:
        return self.changed(where, findings=finding, hinted=False)
