"""Methods that use a pixel's neighbours, and so need the whole image."""

from abc import ABC, abstractmethod

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.extras import require_extra
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.flux import distance_m_of
from countfree_emulator.photons import Registers

from ..data.capture import Capture, capture_of_registers
from ..decoding.learned.selection import light_of, rounded
from ..decoding.pipeline import decode
from ..decoding.pixels import pixels_of
from .equi_depth import Countfree
from .interface import Arrivals, Bits


class ImageMethod(ABC):
    """Our bank. `compare` gathers its registers tile by tile, and then gives them all to `of_image`."""

    def bits(self, config: SensorConfig) -> Bits:
        return Countfree("fast").bits(config)

    def registers(self, arrivals: Arrivals) -> Registers:
        return emulate(arrivals.config.for_pulse(arrivals.calibration.pulse), arrivals.photons)

    def of_image(
        self, config: SensorConfig, calibration: Calibration, registers: Registers, shape: tuple[int, int]
    ) -> Floats:
        capture = capture_of_registers(config.for_pulse(calibration.pulse), calibration, registers, shape, {})
        return self._distance_m(capture).ravel()

    def estimate(self, arrivals: Arrivals) -> Floats:
        """The pixels are taken for one row."""
        shape = 1, arrivals.photons.pixels
        return self.of_image(arrivals.config, arrivals.calibration, self.registers(arrivals), shape)

    @abstractmethod
    def _distance_m(self, capture: Capture) -> Floats: ...


class Filtered(ImageMethod):
    """`fast`, with its edge-preserving filter."""

    def _distance_m(self, capture: Capture) -> Floats:
        return decode(capture, spatial_filter="edge").distance_m


class DeePedh(ImageMethod):
    """It has no sigma and no verdict: every pixel with photons gets a distance."""

    def _distance_m(self, capture: Capture) -> Floats:
        require_extra("learn", "jax", "optax")
        from .deepedh import deepedh_delays

        pixels = pixels_of(capture, None)
        delay = deepedh_delays(pixels, capture.shape[1:], rounded(light_of(pixels)))
        return distance_m_of(capture.config, capture.calibration, np.where(pixels.usable, delay, np.nan))
