"""The pseudo-random scene in the gateware, bit for bit.

Each lane has a xorshift generator that decides its background arrival in each clock, and one more
decides the laser's two. Pixel p gets the decisions made p clocks earlier: each sees a true Bernoulli
process from the one set of generators, though the pixels are not independent of one another.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..common.checks import real_number, whole_number
from ..config import SensorConfig
from ..design import RunSettings
from ..kernels.xorshift import xorshift32_states
from ..light.pulse import Pulse
from ..photons import Photons
from .register_map import PROBABILITY_BITS, REGISTERS, SEED_LOW_BIT, generator_start

_CERTAIN = 1 << PROBABILITY_BITS


@dataclass(frozen=True)
class SceneRegisters:
    """The values of the registers scene_distance, scene_signal, scene_background and scene_seed."""

    distance: int
    signal: int
    background: int
    seed: int

    @classmethod
    def of(
        cls, config: SensorConfig, delay_ticks: float, signal: float, background: float, seed: int
    ) -> Self:
        """A wall whose return, a box one tick wide, is centred on `delay_ticks`."""
        real_number("the on-chip scene's signal", signal, 0, 10)
        real_number("the on-chip scene's background", background, 0, config.ticks)
        tick, late_share = divmod((delay_ticks - 0.5) % config.ticks, 1)
        chances = {"early": _chance(signal * (1 - late_share)), "late": _chance(signal * late_share)}
        return cls(
            int(tick) % config.ticks,
            REGISTERS["scene_signal"].pack(**chances),
            _chance(background / config.ticks),
            whole_number("seed", seed, 0, 2**63 - 1) % (1 << REGISTERS["scene_seed"].bits),
        )


def scene_pulse(config: SensorConfig) -> Pulse:
    """The shape of the on-chip scene's return."""
    return Pulse.measured([1.0], config.tick_s)


def scene_photons(config: SensorConfig, scene: SceneRegisters, lanes: int, pixels: int) -> Photons:
    """The arrivals that the on-chip scene gives each pixel in the laser-off count and the exposure."""
    pixel, time = [], []
    for settings in config.laser_off_settings, config.settings:
        start = -settings.laser_off * settings.cycles * config.ticks
        for index, times in enumerate(_arrival_times(config.ticks, settings, scene, lanes, pixels)):
            pixel.append(np.full(len(times), index))
            time.append(times + start)
    return Photons.gather(pixels, np.concatenate(pixel), *np.divmod(np.concatenate(time), config.ticks))


def _arrival_times(
    ticks: int, settings: RunSettings, scene: SceneRegisters, lanes: int, pixels: int
) -> Iterator[NDArray[np.int64]]:
    seed = (scene.seed << 1 | settings.laser_off) << SEED_LOW_BIT
    words = settings.cycles * ticks // lanes
    draws = [xorshift32_states(generator_start(index) ^ seed, words) for index in range(lanes + 1)]
    ambient = np.flatnonzero(np.stack(draws[:lanes], axis=1) >> PROBABILITY_BITS < scene.background)
    chances = REGISTERS["scene_signal"].unpack(scene.signal * (1 - settings.laser_off))
    fires = draws[lanes] % _CERTAIN < chances["early"], draws[lanes] >> PROBABILITY_BITS < chances["late"]
    for pixel in range(pixels):
        arrivals = [ambient[ambient + pixel * lanes < words * lanes] + pixel * lanes]
        for later, fired in enumerate(fires):
            due = np.arange(settings.cycles) * ticks + (scene.distance + later) % ticks
            decided_in = due // lanes - pixel
            arrivals.append(due[(decided_in >= 0) & fired[decided_in.clip(min=0)]])
        yield np.unique(np.concatenate(arrivals))


def _chance(flux: float) -> int:
    return min(round(-math.expm1(-flux) * _CERTAIN), _CERTAIN - 1)
