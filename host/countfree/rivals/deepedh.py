"""A small convolutional network over an image's boundaries, after DeePEDH (Sadekar, Maier and Ingle, 2024).

Its first layers see one pixel, and guess its delay. The later ones see the guesses round it, through a 3 x 3
convolution, and weigh those of a 5 x 5 neighbourhood into the answer. It needs JAX to train and to run.
"""

import contextlib
import zipfile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.ndimage import gaussian_filter

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import replacing
from countfree_emulator.common.cache import code_digest
from countfree_emulator.common.errors import FileError
from countfree_emulator.light.flux import distance_m_of, pulse_flux

from ..data.capture import Capture
from ..decoding.judge.descent import descend, new_layers, through
from ..decoding.learned.examples import affordable_pixels
from ..decoding.learned.inference import FEATURES
from ..decoding.learned.network import Light, features_and_anchors, geometry_of
from ..decoding.learned.selection import light_of, rounded
from ..decoding.learned.weights_file import cache_folder, fingerprint
from ..decoding.pixels import pixels_of
from ..decoding.world.setup import Setup
from ..workers import Workers

_SIDE, _REACH, _CHANNELS = 16, 2, 12
_NEIGHBOURS = (2 * _REACH + 1) ** 2
_STEPS, _BATCH, _RATE, _MOST_SCENES, _SEED = 4000, 3, 6e-3, 256, 0xDEE9
_ERROR_SCALE = 0.05  # of a unit: larger errors count by their logarithm, so that lost pixels do not rule


def deepedh_distance_m(capture: Capture) -> Floats:
    """Of each pixel with photons, in one frame. It trains a network for this sensor and light, once."""
    pixels, shape = pixels_of(capture, None), capture.shape[1:]
    stored, (features, anchor) = (
        _stored(Setup.of(pixels), rounded(light_of(pixels))),
        features_and_anchors(pixels),
    )
    mean, scale, flat = np.split(stored.astype(np.float32), [FEATURES, 2 * FEATURES])
    unit, layers = geometry_of(pixels).unit, ravel_pytree(_untrained())[1](jnp.asarray(flat))
    image = (
        ((features - mean) / scale).reshape(1, *shape, -1),
        (anchor / unit).reshape(1, *shape).astype(np.float32),
    )
    delay = np.asarray(_forward(layers, *image, pixels.config.ticks / unit)[1], np.float64).ravel() * unit
    return distance_m_of(capture.config, capture.calibration, np.where(pixels.usable, delay, np.nan))


def _untrained() -> list[Any]:
    sizes = (FEATURES, 48, 32, 1 + _CHANNELS), (2 * _NEIGHBOURS + _CHANNELS, 48, _CHANNELS)
    numbers = np.random.default_rng(0)
    return [
        new_layers(each, numbers) for each in (*sizes, (9 * _CHANNELS + 2 * _NEIGHBOURS, 48, _NEIGHBOURS))
    ]


def _around(images: Any, reach: int) -> Any:
    """Each pixel's neighbours, side by side on the last axis. A matrix product of those is a convolution."""
    _, rows, cols, _ = images.shape
    padded = jnp.pad(images, ((0, 0), (reach, reach), (reach, reach), (0, 0)), "edge")
    return jnp.concatenate(
        [padded[:, r : r + rows, c : c + cols] for r, c in np.ndindex(2 * reach + 1, 2 * reach + 1)], -1
    )


def _wrapped(apart: Any, period: float) -> Any:
    return apart - period * jnp.round(apart / period)


@jax.jit
def _forward(layers: list[Any], features: Any, anchor: Any, period: float) -> tuple[Any, Any]:
    """Each pixel's own guess, and the answer, in units."""
    own = through(layers[0], features)
    guess = anchor[..., None] + own[..., :1]
    apart = jax.lax.stop_gradient(_wrapped(_around(guess, _REACH) - guess, period))
    seen = jnp.concatenate([jnp.abs(apart) / (jnp.abs(apart) + 0.3), _around(own[..., 1:2], _REACH)], -1)
    mixed = through(layers[1], jnp.concatenate([jnp.tanh(apart), seen[..., _NEIGHBOURS:], own[..., 1:]], -1))
    logits = through(layers[2], jnp.concatenate([_around(mixed, 1), seen], -1))
    # A neighbour on another surface must lose all its weight, however far off it is.
    weights = jax.nn.softmax(logits + seen[..., _NEIGHBOURS:] - 2 * jnp.log1p(jnp.abs(apart)))
    return guess[..., 0], guess[..., 0] + jnp.sum(weights * apart, -1)


def _stored(setup: Setup, light: Light) -> Floats:
    """The archive's checksum shows a damaged entry, which is then trained again."""
    path = cache_folder() / f"deepedh-{fingerprint((code_digest(__name__), setup, light))[:20]}.npz"
    with (
        contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        path.open("rb") as stream,
    ):
        return np.asarray(np.load(stream)["values"])
    values = _trained(setup, light)
    with contextlib.suppress(FileError), replacing(path) as draft, draft.open("wb") as written:
        np.savez(written, values=values)
    return values


def _trained(setup: Setup, light: Light) -> Floats:
    """The features' means and scales, and then every weight."""
    count = int(np.clip(affordable_pixels(setup, light) // _SIDE**2, 16, _MOST_SCENES))
    with Workers() as workers:
        scenes = workers.map(_generated, ((setup, light, index) for index in range(count)))
        features, anchor, delay, period = (np.array(each, np.float32) for each in zip(*scenes, strict=True))
    mean, scale = features.mean(axis=(0, 1, 2)), features.std(axis=(0, 1, 2)).clip(min=0.03)

    def loss(layers: list[Any], batch: Any) -> Any:
        errors = (_wrapped(each - batch[2], period[0]) for each in _forward(layers, *batch[:2], period[0]))
        return sum(jnp.mean(jnp.log1p(jnp.hypot(error / _ERROR_SCALE, 0.5))) for error in errors)

    examples = (features - mean) / scale, anchor, delay
    *_, (_, layers) = descend(loss, _untrained(), examples, _BATCH, _STEPS, _RATE)
    return np.concatenate([mean, scale, ravel_pytree(layers)[0]]).astype(np.float64)


def _generated(setup: Setup, light: Light, index: int) -> tuple[Any, ...]:
    """A scene of overlapping tilted and curved patches, some thin; as features, anchors and truth."""
    config, numbers = setup.config, np.random.default_rng([_SEED, index])
    y, x = np.mgrid[:_SIDE, :_SIDE] - _SIDE / 2
    share, level = np.zeros((2, _SIDE, _SIDE))
    for layer in range(numbers.integers(1, 6)):
        turn, (left, top), sizes = (
            numbers.uniform(0, np.pi),
            numbers.normal(0, 4, 2),
            np.exp(numbers.uniform(-0.5, 3, 2)),
        )
        along = ((x - left) * np.cos(turn) + (y - top) * np.sin(turn)) / sizes[0]
        across = ((y - top) * np.cos(turn) - (x - left) * np.sin(turn)) / sizes[1]
        power = numbers.choice([2, 8])
        covered = (along**power + across**power < 1) | (layer == 0)
        tilt = numbers.normal(size=4) * np.exp(numbers.uniform(np.log(2e-5), np.log(8e-3)))
        base = (
            share.mean() + numbers.normal(0, 0.01) if layer and numbers.random() < 0.3 else numbers.random()
        )
        surface = base + tilt[0] * x + tilt[1] * y + (tilt[2] * x**2 + tilt[3] * y**2) / 40
        texture = gaussian_filter(numbers.normal(size=x.shape), 1) * numbers.random()
        share[covered], level[covered] = surface[covered], (numbers.random() + 0.3 * texture)[covered]
    signal = light.least_signal * (light.most_signal / light.least_signal) ** level.clip(-0.2, 1.1)
    background = np.exp(numbers.uniform(*np.log(light[2:])))
    flux = pulse_flux(
        config, setup.instrument.pulse, share * config.ticks + setup.instrument.lag_ticks, signal
    )
    pixels = setup.emulated(flux, np.full(len(flux), background), _SEED << 24 | index)
    (features, anchor), unit = features_and_anchors(pixels), geometry_of(pixels).unit
    return (
        features.reshape(*x.shape, -1),
        anchor.reshape(x.shape) / unit,
        share * config.ticks / unit,
        config.ticks / unit,
    )
