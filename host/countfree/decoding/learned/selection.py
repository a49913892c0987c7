"""Which network a capture gets: a stored one that covers its light, or a new one."""

import contextlib
import os

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import FileError
from countfree_emulator.common.extras import require_extra

from ...notices import Progress, notice
from ...workers import Workers
from ..fit.posterior import posteriors_of
from ..pixels import Pixels
from ..world.setup import Setup
from .examples import LEAST_PIXELS, affordable_pixels
from .network import Light, Network
from .weights_file import cache_path, cached_networks, load_network, save_network

_SURVEYED_PIXELS, _PLAIN_EVIDENCE, _OUTLYING = 64, 30.0, 0.04
_SPARE = 1.3
# A network for a far wider span of light is less accurate than a new one would be.
_MOST_SPARE_OCTAVES = 5


def light_of(pixels: Pixels) -> Light:
    """By `fast`'s fit of a sample of the pixels."""
    sample = pixels.sample(_SURVEYED_PIXELS)
    fits, floor = posteriors_of(sample).sharp, 1 / pixels.config.cycles
    found = fits.evidence > _PLAIN_EVIDENCE
    ambient = np.where(found & (pixels.background_source == "fitted"), fits.background, sample.ambient)

    def span(flux: Floats) -> list[float]:
        return [float(each) for each in np.quantile(flux.clip(floor, 100), [_OUTLYING, 1 - _OUTLYING])]

    return Light(*span(fits.signal[found] if found.any() else np.ones(1)), *span(ambient))


def stored_network(pixels: Pixels, light: Light | None = None) -> Network | None:
    """The narrowest in the cache that covers the pixels' light."""
    if _beyond_networks(pixels) or not (stored := list(cached_networks(Setup.of(pixels)))):
        return None
    light = light or light_of(pixels)
    most_octaves = rounded(light).octaves + _MOST_SPARE_OCTAVES
    fitting = [each for each in stored if each.light.covers(light) and each.light.octaves <= most_octaves]
    return min(fitting, key=lambda each: each.light.octaves, default=None)


def network_for(
    pixels: Pixels, weights: StrPath | None, workers: Workers, progress: Progress
) -> Network | None:
    """None, with a notice, if `fast` must do."""
    if unknown := _beyond_networks(pixels):
        kind = "track" if pixels.instrument.overhead else "capture"
        notice(f"`learned` knows {unknown}, so `fast` decodes this {kind}")
        return None
    setup = Setup.of(pixels)
    if weights is not None and os.path.lexists(weights):
        return load_network(weights, setup)
    (light,) = workers.local.map(light_of, [(pixels,)])
    if (network := stored_network(pixels, light)) is None:
        light = rounded(light)
        if affordable_pixels(setup, light) < LEAST_PIXELS:
            notice("this exposure has too many photons to train on, so `fast` decodes it")
            return None
        require_extra("learn", "jax", "optax")
        from .training import train

        notice("training a network for this sensor and light, which takes up to a minute, once")
        network = train(setup, light, workers.local, progress)
        with contextlib.suppress(FileError):
            save_network(cache_path(setup, light), network, setup)
    if weights is not None:
        save_network(weights, network, setup)
    return network


def _beyond_networks(pixels: Pixels) -> str:
    if pixels.instrument.overhead:
        return "only surfaces that hold still"
    if pixels.instrument.tick_widths:
        return "only even ticks"
    return "no shadow of glass" * bool(pixels.instrument.glass)


def rounded(light: Light) -> Light:
    """Outward to powers of two, so that the next frame is likely to be covered too."""
    outward = np.array([-1, 1, -1, 1])
    return Light(*(2 ** (outward * np.ceil(outward * np.log2(light) + np.log2(_SPARE)))).tolist())
