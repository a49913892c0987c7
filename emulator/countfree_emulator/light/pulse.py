"""The shape of a laser return, as the sensor sees it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from ..common.checks import real_number
from ..common.errors import ConfigError

FWHM_PER_SIGMA = 2.3548200450309493
MAX_PULSE_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Pulse:
    """A pulse of unit energy. Make one with `Pulse.gaussian` or `Pulse.measured`.

    Attributes:
        weights: energy in each of a row of equal time bins, shape (n,).
        bin_s: width of a bin.
        start_s: where the first bin starts, relative to the time that gives the distance.
    """

    weights: NDArray[np.float64] = field(repr=False)
    bin_s: float
    start_s: float

    def __post_init__(self) -> None:
        weights = _checked_samples(self.weights)
        if weights.min() < 0:
            raise ConfigError("a pulse's weights cannot be negative")
        object.__setattr__(self, "weights", weights)
        object.__setattr__(self, "bin_s", real_number("the pulse's bin (s)", self.bin_s, 1e-18, 1))
        object.__setattr__(self, "start_s", real_number("the pulse's start (s)", self.start_s, -10, 10))

    @classmethod
    def gaussian(cls, fwhm_s: float = 0.25e-9) -> Self:
        """A Gaussian of this full width at half maximum, centred on the distance."""
        sigma_s = real_number("fwhm (s)", fwhm_s, 1e-15, 1) / FWHM_PER_SIGMA
        edges = np.linspace(-6, 6, 385)
        return cls(np.diff(ndtr(edges)), (edges[1] - edges[0]) * sigma_s, edges[0] * sigma_s)

    @classmethod
    def measured(cls, samples: ArrayLike, bin_s: float) -> Self:
        """A measured response, shape (n,). The middle of its highest sample gives the distance.

        The samples may be rolled so that the rising edge wraps to the end. Negative ones, which
        subtracting a background leaves, count as zero.
        """
        weights = _checked_samples(samples).clip(min=0)
        weights = np.roll(weights, -_first_sample(weights))
        peak = int(weights.argmax())
        lit = np.flatnonzero(weights)
        bin_s = real_number("the pulse's bin (s)", bin_s, 1e-18, 1)
        return cls(weights[lit[0] : lit[-1] + 1], bin_s, (lit[0] - peak - 0.5) * bin_s)

    @cached_property
    def cumulative(self) -> NDArray[np.float64]:
        """The share of the energy before each bin edge, shape (n + 1,)."""
        total = np.concatenate([[0.0], np.cumsum(self.weights)])
        return np.asarray(total / total[-1])

    @cached_property
    def fwhm_s(self) -> float:
        """Full width at half maximum of the highest lobe."""
        padded = np.pad(self.weights, 1)
        peak = int(padded.argmax())
        width = 0.0
        for side in (padded[peak::-1], padded[peak:]):
            below = int(np.argmax(side < side[0] / 2))
            width += below - (side[0] / 2 - side[below]) / (side[below - 1] - side[below])
        return float(width * self.bin_s)

    def blurred(self, sigma_s: float) -> "Pulse":
        """This pulse as seen through Gaussian timing jitter of standard deviation `sigma_s`."""
        if sigma_s == 0:
            return self
        bin_s = max(min(self.bin_s, sigma_s / 4), sigma_s / 32, len(self.weights) * self.bin_s / 8192)
        edges_s = np.arange(int(len(self.weights) * self.bin_s / bin_s) + 2) * bin_s
        own_edges_s = np.arange(len(self.cumulative)) * self.bin_s
        weights = np.diff(np.interp(edges_s, own_edges_s, self.cumulative))
        reach = int(np.ceil(6 * sigma_s / bin_s))
        kernel = np.diff(ndtr((np.arange(-reach, reach + 2) - 0.5) * bin_s / sigma_s))
        return Pulse(np.convolve(weights, kernel).clip(min=0), bin_s, self.start_s - reach * bin_s)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pulse) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[bytes, float, float]:
        return self.weights.tobytes(), self.bin_s, self.start_s


def _checked_samples(samples: ArrayLike) -> NDArray[np.float64]:
    array = np.atleast_1d(np.squeeze(np.asarray(samples)))
    if array.ndim != 1 or array.dtype.kind not in "fiu" or not 1 <= array.size <= MAX_PULSE_SAMPLES:
        raise ConfigError(
            f"a pulse is one row of 1 to {MAX_PULSE_SAMPLES:,} numbers, "
            f"not {array.dtype} of shape {array.shape}"
        )
    if not np.isfinite(array).all() or array.max() <= 0:
        raise ConfigError("a pulse needs finite samples, at least one of them above zero")
    return array.astype(np.float64)


def _first_sample(weights: NDArray[np.float64]) -> int:
    """Where a pulse that may be rolled begins: 0, unless its rising edge wraps round the end."""
    floor = weights.min()
    lit = weights - floor > 0.02 * (weights.max() - floor)
    if lit.all() or not (lit[0] and lit[-1]):
        return 0
    # Tails are longer than rising edges, so cut late in the longest dark stretch.
    lit_at = np.flatnonzero(lit)
    longest = int(np.diff(lit_at).argmax())
    dark_from, dark_to = lit_at[longest] + 1, lit_at[longest + 1]
    return int(dark_from + 0.8 * (dark_to - dark_from))
