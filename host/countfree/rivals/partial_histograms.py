"""The histograms that chips use to save memory, zoomed or folded, each decoded by likelihood."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.kernels.zoom import emulate_zoom
from countfree_emulator.zoom import Zoom

from .counter_likelihood import likeliest_delays
from .interface import Arrivals, Bits, bits_of, counter_bits
from .sizes import with_pixel

# As many counters as fit the state, or the read-out, of our pixel with focus.
Budget = Literal["state", "readout"]
# The last window spans at least so many widths of the pulse.
_WINDOW_WIDTHS = 1.9
# To fit more counters into a budget, each may lose so many bits.
_MOST_FEWER_BITS = 3


def _budget_bits(config: SensorConfig, equal: Budget) -> int:
    return int(getattr(bits_of(with_pixel(config, "focus")), equal))


@dataclass(frozen=True)
class ZoomHistogram:
    """A `Zoom` of so many counters, or of as many as fit a budget."""

    counters: Budget | int
    counter_bits: int | None = None

    def zoom(self, config: SensorConfig, fwhm_ticks: float = 0.0) -> Zoom:
        def of(counters: int, bits: int | None) -> Zoom:
            widest = 1 << max(int(np.ceil(_WINDOW_WIDTHS * fwhm_ticks / counters)) - 1, 0).bit_length()
            return Zoom.of(config, counters, widest, bits)

        sizes = [1 << power for power in range(2, max(config.ticks.bit_length(), 3))]
        if isinstance(self.counters, int):
            return of(min(self.counters, sizes[-1]), self.counter_bits)
        budget, widest = _budget_bits(config, self.counters), of(4, None)
        widths = range(widest.counter_bits, max(widest.counter_bits - _MOST_FEWER_BITS, 1) - 1, -1)
        zooms = (of(size, bits) for size in reversed(sizes) for bits in widths)
        return next((each for each in zooms if getattr(each, f"{self.counters}_bits") <= budget), widest)

    def bits(self, config: SensorConfig) -> Bits:
        zoom = self.zoom(config)
        return Bits(zoom.state_bits, zoom.readout_bits)

    def estimate(self, arrivals: Arrivals) -> Floats:
        config = arrivals.config
        zoom = self.zoom(config, arrivals.calibration.pulse.fwhm_s / config.tick_s)
        found, counter_of = emulate_zoom(zoom, arrivals.detections()), zoom.counter_of_tick(zoom.last_step)
        full = found.counts.max(axis=1) == (1 << zoom.counter_bits) - 1
        cycles = np.where(full, found.window_cycle, config.cycles - found.window_cycle - 1).clip(min=1)
        counts = found.counts[:, : counter_of.max() + 1].astype(np.float64)
        delay = found.window_start + likeliest_delays(
            arrivals, counter_of[None], range(np.count_nonzero(counter_of >= 0)), counts, cycles
        )
        return arrivals.distance_m(np.where(found.step == zoom.last_step, delay, np.nan))


@dataclass(frozen=True)
class FoldedHistogram:
    """Half the counters span the period. The others span one of those, and all the period folds onto them."""

    equal: Budget

    def counters(self, config: SensorConfig) -> int:
        spare_bits = _budget_bits(config, self.equal) - self._other_bits(config)
        return int(np.clip(spare_bits // counter_bits(config), 2, config.ticks))

    def bits(self, config: SensorConfig) -> Bits:
        size = self.counters(config) * counter_bits(config) + self._other_bits(config)
        return Bits(size, size)

    def _other_bits(self, config: SensorConfig) -> int:
        """The laser-off count, and a window's start."""
        return counter_bits(config) + (config.ticks - 1).bit_length()

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, tick = arrivals.config, np.arange(arrivals.config.ticks)
        coarse = self.counters(config) // 2
        fine = self.counters(config) - coarse
        bin_ticks = -(-config.ticks // (coarse * fine))
        counter_of = np.stack([tick * coarse // config.ticks, coarse + tick // bin_ticks % fine])
        sums = (counter_of == np.arange(counter_of.max() + 1)[:, None, None]).any(axis=1)
        counts = arrivals.histograms() @ sums.T
        cycles = np.full(len(counts), float(config.cycles))
        return arrivals.distance_m(
            likeliest_delays(arrivals, counter_of, range(config.ticks), counts, cycles)
        )
