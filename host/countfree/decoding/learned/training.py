"""Training the network, and setting the limits within which it is believed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ...notices import Progress
from ...workers import Workers
from ..calibration.trials import Rig
from .descent import Layers, descend, new_layers, through
from .examples import BRIGHT_SIGNAL, Examples, Kind, batches_of_examples
from .network import (
    FOUND,
    LOG_BACKGROUND,
    LOG_SIGMA,
    LOG_SIGNAL,
    OFFSET,
    OUTPUTS,
    STRANGE,
    Light,
    Limits,
    Network,
)

_HIDDEN, _BATCH, _STEPS, _MOST_EPOCHS, _RATE = (64, 64), 256, 24_000, 80, 6e-3
_HIDDEN_BEHIND_SCOUTS = (16, 16)  # it need not search, and a larger one does no better
_HELD_OUT = 8  # one example in so many
# Offsets are learnt in this share of a unit, which is near their errors.
_FINE = 0.2
# Of ordinary pixels, so many are given to `fast` for looking strange. Of empty ones, so many pass as found.
_FALSE_STRANGE, _FALSE_FOUND = 0.003, 0.001
_SURE_LOGIT, _SPARE_SIGNAL, _SPARE_ENVELOPE = 5.0, 1.25, 0.03


def train(rig: Rig, light: Light, workers: Workers, progress: Progress) -> Network:
    count, batches = batches_of_examples(rig, light, workers)
    parts = []
    for part in batches:
        parts.append(part)
        progress(len(parts), 3 * count)
    examples = Examples(*map(np.concatenate, zip(*parts, strict=True)))
    usual = examples.features[examples.kind != Kind.STRANGE]
    mean, scale = usual.mean(axis=0), np.where(usual.std(axis=0) > 1e-4, usual.std(axis=0), 1).clip(min=0.03)
    centre = np.zeros(OUTPUTS, np.float32)
    centre[[LOG_SIGNAL, LOG_BACKGROUND]] = np.median(examples.log_signal), np.median(examples.log_background)
    centre[LOG_SIGMA], gain = np.log(_FINE), np.array([_FINE, 1, 1, 1, 1, 1], np.float32)
    examples = examples._replace(features=(examples.features - mean) / scale)
    held = np.arange(len(examples.kind)) % _HELD_OUT == 0

    layers = descend(
        lambda layers, batch: _loss(through(layers, batch.features) * gain + centre, batch),
        new_layers(
            (len(mean), *(_HIDDEN_BEHIND_SCOUTS if rig.config.scouts else _HIDDEN), OUTPUTS),
            np.random.default_rng(0),
        ),
        Examples(*(values[~held] for values in examples)),
        _BATCH,
        min(_STEPS, _MOST_EPOCHS * len(held) // _BATCH),
        _RATE,
        lambda done, total: progress(total + 2 * done, 3 * total),
    )
    layers[-1] = layers[-1][0] * gain, layers[-1][1] * gain + centre
    unseen = Examples(*(values[held] for values in examples))
    limits = _limits(np.asarray(through(layers, unseen.features)).T, unseen, light)
    layers[0] = layers[0][0] / scale[:, None], layers[0][1] - mean / scale @ layers[0][0]
    spare = _SPARE_ENVELOPE * np.ptp(usual, axis=0) + 1e-3
    return Network(
        *_plain(layers),
        np.array([usual.min(axis=0) - spare, usual.max(axis=0) + spare], np.float32),
        light,
        limits,
    )


def _plain(layers: Layers) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    return (
        tuple(np.array(weights.T, np.float32, order="C") for weights, _ in layers),
        tuple(np.array(bias, np.float32) for _, bias in layers),
    )


def _loss(outputs: Any, batch: Examples) -> Any:
    """The offset's is the Gaussian likelihood, weighted by its sigma as in Seitzer and others' beta-NLL."""
    out, usual = outputs.T, batch.kind != Kind.STRANGE
    measured, log_sigma = batch.found & usual, out[LOG_SIGMA].clip(-7, 5)
    likelihood = optax.huber_loss((out[OFFSET] - batch.offset) * jnp.exp(-log_sigma), delta=4.0) + log_sigma
    weight = jax.lax.stop_gradient(
        measured * jnp.exp(log_sigma - jnp.sum(measured * log_sigma) / (measured.sum() + 1))
    )
    light = measured * optax.huber_loss(out[LOG_SIGNAL], batch.log_signal, delta=0.3)
    light += usual * optax.huber_loss(out[LOG_BACKGROUND], batch.log_background, delta=0.3)
    verdicts = optax.sigmoid_binary_cross_entropy(out[FOUND], batch.found)
    verdicts += batch.found * optax.sigmoid_binary_cross_entropy(out[STRANGE], ~usual)
    return jnp.mean(weight.clip(max=3) * likelihood + 4 * light + verdicts)


def _limits(out: Any, unseen: Examples, light: Light) -> Limits:
    empty, lit = unseen.kind == Kind.NO_RETURN, (unseen.kind == Kind.ORDINARY) & unseen.found
    found_above = max(np.quantile(out[FOUND, empty], 1 - _FALSE_FOUND), _SURE_LOGIT)
    no_return_below = min(
        np.quantile(out[FOUND, empty], 0.99), np.quantile(out[FOUND, lit], 0.002) if lit.any() else 0, 0
    )
    low, high = np.log([light.least_signal / _SPARE_SIGNAL, light.most_signal * _SPARE_SIGNAL])
    high = high if light.most_signal <= BRIGHT_SIGNAL else np.inf
    sure = lit & (out[FOUND] > found_above) & (low < unseen.log_signal) & (unseen.log_signal < high)
    if sure.sum() < 100:  # too few to vouch for it, so `fast` gets every return
        return Limits(float(no_return_below), np.inf, 0.0, low, high, 1.0)
    sigmas = np.abs(out[OFFSET] - unseen.offset)[sure] / np.exp(out[LOG_SIGMA, sure])
    strange_above = np.quantile(out[STRANGE, sure], 1 - _FALSE_STRANGE)
    return Limits(
        *map(float, (no_return_below, found_above, strange_above, low, high, np.quantile(sigmas, 0.955) / 2))
    )
