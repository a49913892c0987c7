"""What is known of the background before a pixel is fitted."""

import functools
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design

from .fit.forward import perceived_transient

BackgroundSource = Literal["given", "counted", "fitted"]


class BackgroundPrior(NamedTuple):
    """A log-normal belief about each pixel's background."""

    median: Floats
    weight: Floats  # the inverse variance of its logarithm


def passive_flux(config: SensorConfig, detections: ArrayLike, cycles: int) -> Floats:
    """The steady light, in arrivals a cycle, that gives so many detections in `cycles`.

    Free-running, an armed tick fires with p = N / (T - N * D), the passive estimate of Ingle,
    Velten and Gupta's PF-SPAD, and p = 1 - exp(-flux). Several SPADs follow `any_of_several` backwards.
    """
    rate = np.asarray(detections, np.float64) / cycles
    if config.mode != "synchronous":
        fire = rate / np.maximum(config.ticks - rate * config.dead_ticks, 1e-12)
        if config.spads > 1:
            quiet = -np.expm1(np.log1p(-fire.clip(max=1 - 1e-9)) / config.spads)
            fire = quiet / np.maximum(1 - quiet * max(config.spad_dead_ticks - config.dead_ticks, 0), 1e-12)
        return np.asarray(-config.ticks * config.spads * np.log1p(-fire.clip(max=1 - 1e-9)))
    flux = np.geomspace(1e-12, 30, 4000)
    lost_cycles, reach = divmod(config.dead_ticks, config.ticks)
    any_photon = -np.expm1(-flux)
    late = np.exp(-flux) * np.expm1(flux * reach / config.ticks)
    rates = any_photon / (1 + lost_cycles * any_photon + late)
    return np.asarray(np.interp(rate, np.maximum.accumulate(rates), flux))


def window_flux(config: SensorConfig, rate: Floats, gated: bool) -> Floats:
    """The same, from the detections a cycle within a pixel's window."""
    if not gated:
        return passive_flux(config, rate * config.ticks / plain_design(config).window_ticks, 1)
    return np.exp(np.interp(np.log(rate), *_gated_rates(config)))


@functools.lru_cache(maxsize=16)
def _gated_rates(config: SensorConfig) -> tuple[Floats, Floats]:
    """The logs of some detections a cycle, and of the steady light that gives each."""
    inside = np.arange(config.ticks) < plain_design(config).window_ticks
    flux = np.geomspace(1e-11, 128, 90)
    rates = [perceived_transient(config, inside * each / config.ticks).sum() for each in flux]
    return np.log(np.maximum.accumulate(rates)), np.log(flux)


def given_background(background: Floats) -> BackgroundPrior:
    return BackgroundPrior(background, np.full(background.shape, 1e6))


def counted_background(config: SensorConfig, laser_off_detections: NDArray[np.uint32]) -> BackgroundPrior:
    """Half a count is added, as Jeffreys's prior would, so that none still has a logarithm."""
    counts = laser_off_detections + 0.5
    flux = passive_flux(config, counts, config.laser_off_settings.cycles)
    if config.mode == "synchronous":
        # Once nearly every cycle fires, the count hardly changes with the light.
        counts = counts * np.exp(-flux) * (flux / np.expm1(-flux)) ** 2
    return BackgroundPrior(flux, counts.clip(min=0.5))


def unknown_background(explaining_flux: Floats, recorded_share: float) -> BackgroundPrior:
    """A wide belief, below the light that would explain every detection."""
    return BackgroundPrior(
        explaining_flux.clip(max=30 / recorded_share) * 0.8, np.full(explaining_flux.shape, 1 / 2.5**2)
    )
