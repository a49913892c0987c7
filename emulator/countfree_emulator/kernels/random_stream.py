"""Counter-based random numbers: draw n of a stream depends on its key and on n alone.

The mixer is SplitMix64's (Steele, Lea and Flood, 2014).
"""

import numpy as np
from numpy.typing import NDArray

from ..common.jit import compiled

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SQRT_HALF_BITS = np.int64(0x3FE6A09E667F3BCD)
_LN_2 = 0.6931471805599453


@compiled(inline=True)
def draw_bits(key: np.uint64, index: int) -> np.uint64:
    """64 random bits. Used as a key in turn, they name a stream of their own."""
    bits = key + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled(inline=True)
def draw_uniform(key: np.uint64, index: int) -> float:
    """Uniform in (0, 1)."""
    return (np.int64(draw_bits(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled(inline=True)
def draw_exponential(key: np.uint64, index: int) -> float:
    """Exponential with mean 1.

    The logarithm is a series, good to 1e-9, because libm's neither vectorises nor gives the same
    last bit on every platform.
    """
    bits = np.float64(draw_uniform(key, index)).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return -(exponent * _LN_2 + ratio * series)


@compiled(allocates=False)
def fill_waits(waits: NDArray[np.int64], key: np.uint64, first: int, mean: float, most: float) -> None:
    """Whole exponential waits from draws `first` onwards, none longer than `most`."""
    for index in range(len(waits)):
        waits[index] = np.int64(min(draw_exponential(key, first + index) * mean, most))
