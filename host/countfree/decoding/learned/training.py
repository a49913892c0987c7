"""Training the network by the judge's loss, and setting the limits within which it is believed."""

from typing import Any

import jax
import numpy as np
import optax

from ...notices import Progress
from ...workers import Workers
from ..judge.descent import Layers, descend, loss_of, new_layers, through, unscaled
from ..judge.network import Verdicts
from ..world.setup import Setup
from .examples import BATCH_PIXELS, BRIGHT_SIGNAL, Examples, affordable_pixels, batch_of_examples
from .network import OUTPUTS, Light, Limits, Network

_HIDDEN, _BATCH, _STEPS, _MOST_EPOCHS, _RATE = (64, 64), 256, 32_000, 80, 6e-3
_HIDDEN_BEHIND_SCOUTS = (16, 16)  # it need not search, and a larger one does no better
_HELD_OUT = 8  # one example in so many
# Biases are learnt in this share of a unit, which is near their errors.
_FINE = 0.2
# So small a network cannot learn all, and its distance matters most.
_DISTANCE_WEIGHT = 4
# Of plain pixels, so many are given to `fast` for looking strange. Of empty ones, so many pass as found.
_FALSE_STRANGE, _FALSE_FOUND = 0.003, 0.001
_SURE_ODDS, _SPARE_SIGNAL, _SPARE_ENVELOPE = 3.0, 1.25, 0.03


def train(setup: Setup, light: Light, workers: Workers, progress: Progress) -> Network:
    count, parts = affordable_pixels(setup, light) // BATCH_PIXELS, []
    for part in workers.map(batch_of_examples, ((setup, light, index) for index in range(count))):
        parts.append(part)
        progress(len(parts), 3 * count)
    examples = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    examples.lessons.usual[:] *= _DISTANCE_WEIGHT
    usual = examples.features[examples.plain | examples.empty]
    mean, scale = usual.mean(axis=0), np.where(usual.std(axis=0) > 1e-4, usual.std(axis=0), 1).clip(min=0.03)
    examples, held = examples._replace(features=(examples.features - mean) / scale), len(usual) // _HELD_OUT
    gain = np.array(Verdicts(_FINE, *[1] * (OUTPUTS - 1))[:OUTPUTS], np.float32)

    def said(layers: Layers, batch: Examples) -> Verdicts:
        return Verdicts(*(through(layers, batch.features) * gain).T)

    def loss(layers: Layers, batch: Examples) -> Any:
        verdicts, right = said(layers, batch), batch.lessons
        strange = optax.sigmoid_binary_cross_entropy(verdicts.other, right.other)
        return loss_of(verdicts, right) + 4 * strange.mean()

    hidden = _HIDDEN_BEHIND_SCOUTS if setup.config.window.confines else _HIDDEN
    layers = new_layers((len(mean), *hidden, OUTPUTS), np.random.default_rng(0))
    seen, unseen = (
        jax.tree.map(lambda a, s=s: a[s], examples) for s in (np.s_[2 * held :], np.s_[: 2 * held])
    )
    steps = min(_STEPS, _MOST_EPOCHS * len(seen.plain) // _BATCH)
    for done, trained in descend(loss, layers, seen, _BATCH, steps, _RATE):
        layers = trained
        progress(100 + round(200 * done), 300)
    limits = _limits(jax.tree.map(np.asarray, said(layers, unseen)), unseen, light)
    # The network gives the delay less the anchor, and the light itself.
    gain[0], centre = -gain[0], np.array([0, 0, *np.log(light.middle), *[0] * (OUTPUTS - 4)])
    layers = unscaled([*layers[:-1], (layers[-1][0] * gain, layers[-1][1] * gain + centre)], mean, scale)
    spare = _SPARE_ENVELOPE * np.ptp(usual, axis=0) + 1e-3
    envelope = np.array([usual.min(axis=0) - spare, usual.max(axis=0) + spare], np.float32)
    weights, biases = zip(*layers, strict=True)
    return Network(tuple(each.T.copy() for each in weights), biases, envelope, light, limits)


def _limits(said: Verdicts, unseen: Examples, light: Light) -> Limits:
    empty, lit = said.real[unseen.empty], unseen.plain & (unseen.lessons.real > 0)
    found_above = max(np.quantile(empty, 1 - _FALSE_FOUND), _SURE_ODDS)
    no_return_below = min(np.quantile(empty, 0.99), np.quantile(said.real[lit], 0.002) if lit.any() else 0, 0)
    low, high = np.log([light.least_signal / _SPARE_SIGNAL, light.most_signal * _SPARE_SIGNAL])
    high = high if light.most_signal <= BRIGHT_SIGNAL else np.inf
    if np.count_nonzero(sure := lit & (said.real > found_above)) < 100:  # so `fast` gets every return
        return Limits(float(no_return_below), np.inf, 0.0, low, high)
    strange_above = np.quantile(said.other[sure], 1 - _FALSE_STRANGE)
    return Limits(*map(float, (no_return_below, found_above, strange_above, low, high)))
