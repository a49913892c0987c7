"""Emulated pixels to learn from: ordinary ones, ones with no return, and strangers to be told apart."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools
from countfree_emulator.common.wrapping import wrapped
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.scene import Scene

from ...workers import Workers
from ..calibration.trials import Rig
from .inference import Singles
from .network import Light, features_and_anchors, geometry_of

# Training reaches so far past the light that is accepted, so that the ends of its range are no special case.
SPARE_LIGHT = 1.6
# From the first strength up, a far brighter return can look the same, and sigma must learn to cover it.
# Above the second, all look much alike, and none is refused for its brightness.
_DECEPTIVE_SIGNAL, BRIGHT_SIGNAL, _BRIGHTEST_SIGNAL = 1.0, 4.0, 1000.0
_PHOTONS, _MOST_PIXELS, LEAST_PIXELS, _BATCH = 5e8, 100_000, 5000, 64
_SEED = 0x1EA2


class Kind(IntEnum):
    ORDINARY = 0
    NO_RETURN = 1
    STRANGE = 2


_KINDS = [Kind.ORDINARY] * 15 + [Kind.NO_RETURN] * 2 + [Kind.STRANGE] * 3


class Examples(NamedTuple):
    """`offset` is the true delay less the anchor, in the network's units. `found` is where that is small."""

    features: Singles
    offset: Singles
    log_signal: Singles
    log_background: Singles
    found: Bools
    kind: NDArray[np.uint8]


def affordable_pixels(rig: Rig, light: Light) -> int:
    background = np.geomspace(light.least_background, light.most_background, 9).mean() * SPARE_LIGHT
    return int(min(_PHOTONS / rig.cost(light.most_signal / 2, background), _MOST_PIXELS))


def batches_of_examples(rig: Rig, light: Light, workers: Workers) -> tuple[int, Iterator[Examples]]:
    """How many batches there will be, and those."""
    count = affordable_pixels(rig, light) // _BATCH
    return count, workers.map(_batch, ((rig, light, index) for index in range(count)))


def _batch(rig: Rig, light: Light, index: int) -> Examples:
    config, numbers, kind = rig.config, np.random.default_rng([_SEED, index]), _KINDS[index % len(_KINDS)]

    def between(low: float, high: float, size: int = _BATCH) -> NDArray[np.float64]:
        return np.exp(numbers.uniform(np.log(low), np.log(high), size))

    signal, background = (between(light[i] / SPARE_LIGHT, light[i + 1] * SPARE_LIGHT) for i in (0, 2))
    if light.most_signal >= _DECEPTIVE_SIGNAL and kind == Kind.ORDINARY:
        brightest = _BRIGHTEST_SIGNAL if light.most_signal > BRIGHT_SIGNAL else _BRIGHTEST_SIGNAL / 20
        signal[: _BATCH // 8] = between(light.most_signal, max(brightest, light.most_signal), _BATCH // 8)
    first, span = rig.instrument.gate_ticks or (0, config.ticks)
    delay, faults, seen_by = first + span * numbers.random(_BATCH), Faults(), rig
    width_m = max(rig.instrument.pulse_ticks, 1) / config.ticks * config.range_m
    if kind == Kind.STRANGE:
        match numbers.integers(7):
            case 0:
                signal = light.least_signal / between(3, 10)
                if light.most_signal < _DECEPTIVE_SIGNAL:
                    signal[::2] = light.most_signal * between(3, 100, _BATCH // 2)
            case 1 if rig.instrument.pulse.fwhm_s > 2 * config.tick_s:
                seen_by = _stretched(rig, between(0.2, 0.6, 1).item())
            case 1 | 2 | 3:
                seen_by = _stretched(
                    rig, min(between(1.3, 8, 1).item(), config.period_s / rig.instrument.pulse.fwhm_s / 2)
                )
            case _:
                behind_m = between(width_m, max(config.range_m, 2 * width_m), 1).item()
                faults = Faults(second_return=between(0.2, 3, 1).item(), second_return_m=behind_m)
    scene = Scene(
        delay[None] / config.ticks * config.range_m,
        signal.clip(max=1e4) * (kind != Kind.NO_RETURN),
        background,
    )
    pixels = replace(seen_by.emulated(scene, _SEED << 24 | index, faults=faults), instrument=rig.instrument)
    (features, anchor), geometry = features_and_anchors(pixels), geometry_of(pixels)
    offset = wrapped(delay - anchor, config.ticks)
    inside = (delay - pixels.origin_ticks) % config.ticks < pixels.span_ticks
    near = np.abs(offset) < np.maximum(3 * geometry.width, pixels.span_ticks / config.bins)
    return Examples(
        features,
        (offset / geometry.unit).astype(np.float32),
        np.log(signal, dtype=np.float32),
        np.log(background, dtype=np.float32),
        (near & inside & (kind == Kind.ORDINARY)) | (kind == Kind.STRANGE),
        np.full(_BATCH, kind, np.uint8),
    )


def _stretched(rig: Rig, factor: float) -> Rig:
    pulse = rig.instrument.pulse
    wider = replace(pulse, bin_s=pulse.bin_s * factor, start_s=pulse.start_s * factor)
    return replace(rig, instrument=replace(rig.instrument, pulse=wider))
