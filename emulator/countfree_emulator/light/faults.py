"""Ways in which a real detector departs from the model."""

from dataclasses import dataclass

import numpy as np

from ..common.checks import real_number


@dataclass(frozen=True)
class Faults:
    """Simulated faults, all off by default. The decoder is not told of them.

    Attributes:
        jitter_s: standard deviation of Gaussian timing jitter.
        dark_count_hz: dark counts a second, with the laser on or off.
        afterpulse_probability: chance that a detection fires the SPAD again once it has re-armed.
        afterpulse_delay_s: mean of the exponential delay from re-arming to an afterpulse.
        second_return: energy of a second return, as a multiple of the first's.
        second_return_m: how far behind the first the second return lies.
        glass: laser arrivals a cycle from cover glass, in every pixel.
        glass_m: the distance of that glass.
        dnl: the RMS by which the ticks' widths differ from 1. The pattern is the same for every seed.
    """

    jitter_s: float = 0.0
    dark_count_hz: float = 0.0
    afterpulse_probability: float = 0.0
    afterpulse_delay_s: float = 10e-9
    second_return: float = 0.0
    second_return_m: float = 1.0
    glass: float = 0.0
    glass_m: float = 0.01
    dnl: float = 0.0

    def __post_init__(self) -> None:
        real_number("jitter (s)", self.jitter_s, 0, 1e-3)
        real_number("dark counts (Hz)", self.dark_count_hz, 0, 1e10)
        real_number("afterpulse probability", self.afterpulse_probability, 0, 0.9)
        real_number("afterpulse delay (s)", self.afterpulse_delay_s, 0, 1e-3)
        real_number("second return", self.second_return, 0, 100)
        real_number("second return's distance (m)", self.second_return_m, -1e6, 1e6)
        real_number("the glass's signal", self.glass, 0, 1e4)
        real_number("the glass's distance (m)", self.glass_m, 0, 1e6)
        real_number("dnl", self.dnl, 0, 0.5)

    def tick_widths(self, ticks: int) -> tuple[float, ...] | None:
        """Those that `dnl` gives, as `Calibration` takes them."""
        if not self.dnl:
            return None
        pattern = np.random.default_rng(ticks).permutation(np.linspace(-1, 1, ticks))
        return tuple((1 + self.dnl * pattern / pattern.std()).tolist())
