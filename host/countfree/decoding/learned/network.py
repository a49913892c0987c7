"""A trained network: plain arrays, and its verdict on pixels."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.config import plain_design

from ..judge.network import Verdicts
from ..pixels import Pixels
from .inference import SIDE_FEATURES, Geometry, Singles, feature_count, features_of, outputs_of

# The first fields of `Verdicts`. `bias` is the delay less the anchor, and the light is not relative to a fit.
OUTPUTS = 9


class Light(NamedTuple):
    """The span of signal and of background, in arrivals a cycle."""

    least_signal: float
    most_signal: float
    least_background: float
    most_background: float

    def covers(self, other: "Light") -> bool:
        return all(self[i] <= other[i] and other[i + 1] <= self[i + 1] for i in (0, 2))

    @property
    def middle(self) -> tuple[float, float]:
        return float(np.sqrt(self[0] * self[1])), float(np.sqrt(self[2] * self[3]))

    @property
    def octaves(self) -> float:
        return float(np.log2(self[1] / self[0] * self[3] / self[2]))


class Limits(NamedTuple):
    """Set on pixels that the training did not see. The first three are log odds."""

    no_return_below: float
    found_above: float
    strange_above: float
    least_log_signal: float
    most_log_signal: float


class Verdict(IntEnum):
    FOUND = 0
    NO_RETURN = 1
    DOUBTFUL = 2
    STRANGE = 3


class Answers(NamedTuple):
    verdict: NDArray[np.uint8]
    delay: NDArray[np.float64]
    sigma: Singles
    noise: Singles
    odds: Singles
    signal: Singles
    background: Singles


@dataclass(frozen=True, eq=False)
class Network:
    """`envelope` holds the least and the most of each feature in training, shape (2, features)."""

    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]
    envelope: Singles
    light: Light
    limits: Limits

    def answers(self, pixels: Pixels) -> Answers:
        table = outputs_of(*_inputs(pixels), self.weights, self.biases, self.envelope)
        said, limits, unit = Verdicts(*table[:OUTPUTS]), self.limits, geometry_of(pixels).unit
        anchor, beyond = table[OUTPUTS:]
        verdict, found = np.full(len(pixels), Verdict.DOUBTFUL, np.uint8), said.real > limits.found_above
        verdict[found & (said.log_signal > limits.least_log_signal)] = Verdict.FOUND
        too_bright = said.log_signal > limits.most_log_signal
        verdict[found & (too_bright | (said.other > limits.strange_above))] = Verdict.STRANGE
        verdict[said.real < limits.no_return_below] = Verdict.NO_RETURN
        verdict[~(beyond <= 0)] = Verdict.STRANGE
        (sigma, noise), (signal, background) = said.sigmas, np.exp(table[2:4].clip(max=30))
        delay = pixels.origin_ticks + anchor + unit * said.bias
        return Answers(verdict, delay, sigma * unit, noise * unit, said.real, signal, background)


def geometry_of(pixels: Pixels) -> Geometry:
    design, width = plain_design(pixels.config), max(pixels.instrument.width_ticks, 1.0)
    half, step = 0.5 * bool(design.hidden_bits), 2.0**-design.readout_fraction_bits
    lengths = half, step, max(round(0.4 * width), 1), width, pixels.instrument.cell_ticks
    return Geometry._make([*np.array(lengths, np.float32), design.window.confines])


def features_and_anchors(pixels: Pixels) -> tuple[Singles, NDArray[np.float64]]:
    """The anchors are ticks of the period."""
    features, anchor = features_of(
        *_inputs(pixels), feature_count(pixels.config.bins, pixels.config.window.confines)
    )
    return features, pixels.origin_ticks + anchor


def _inputs(pixels: Pixels) -> tuple[Geometry, NDArray[Any], Singles, Singles, Singles]:
    config, (first, recorded) = pixels.config, pixels.instrument.recorded_ticks
    side = np.zeros((SIDE_FEATURES, len(pixels)), np.float32)
    shift, span = np.full((2, len(pixels)), [[first], [recorded]], np.float32)
    if pixels.readout.detections is not None:
        side[0] = pixels.readout.detections
    if pixels.background is not None:
        side[1] = pixels.background * config.cycles
    elif pixels.readout.laser_off_detections is not None:
        side[1] = pixels.readout.laser_off_detections
    if config.window.checks:
        locked = pixels.locked
        shift[locked], span[locked] = 0, plain_design(config).window_ticks
        side[0] *= config.cycles / pixels.cycles
        side[2], side[3] = locked, np.sqrt(pixels.readout.lock_check, dtype=np.float32)
    elif config.window.confines:
        design, cycles = plain_design(config), pixels.cycles.astype(np.float32)
        shift[:], span[:] = pixels.readout.window_start, design.window_ticks
        side[0] *= config.cycles / cycles
        side[2], side[3] = (
            np.log(cycles),
            pixels.readout.score.astype(np.float32) / np.float32(design.top_score),
        )
    np.log1p(side[:2], out=side[:2])
    return geometry_of(pixels), np.ascontiguousarray(pixels.readout.boundaries), shift, span, side
