"""What the decoder knows of each kind of pixel: how its steps ran, and what its window's registers mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.constants import GATE_EPOCH_CYCLES
from countfree_emulator.kinds import pacing, rules, windows
from countfree_emulator.kinds.scouting import log_odds_a_point
from countfree_emulator.schedule import stages_of

if TYPE_CHECKING:
    from .pixels import Pixels

_PACED_HALF_OCTAVES = 20


class Steps:
    """Of a rule with a schedule."""

    own_noise = 0.0

    def __init__(self, config: SensorConfig) -> None:
        self.config, self.design = config, plain_design(config)

    def over_time(self) -> list[tuple[float, float]]:
        """For each stage, the share of the exposure by its end, and its step as a multiple of the last."""
        stages = stages_of(self.design, self.config.settings)
        return [(e.end_cycle / self.config.cycles, 2.0 ** (e.exponent - stages[-1].exponent)) for e in stages]

    def last_ticks(self, pixels: Pixels) -> Floats:
        """The step that each binner had at the end, shape (n, bins - 1)."""
        design, stage = self.design, stages_of(self.design, self.config.settings)[-1]
        halvings = (design.wide_gap_log2 + 1 - self._gap_bits(pixels).clip(min=0)).clip(
            0, stage.most_halvings
        )
        return np.asarray(design.bins * 2.0 ** (stage.exponent - design.fraction_bits) / (1 << halvings))

    def _gap_bits(self, pixels: Pixels) -> np.ndarray:
        spans = np.where(pixels.locked, self.design.window_ticks, self.design.ticks)
        top = np.asarray((spans[:, None] << self.design.readout_fraction_bits) - 1, np.int32)
        gaps = np.diff(pixels.readout.boundaries.astype(np.int32), prepend=np.int32(0), append=top)
        gaps = np.abs(gaps).astype(np.float32)
        # A float's exponent is the number of bits in it, and far quicker to get at than by `frexp`.
        return (np.minimum(gaps[:, :-1], gaps[:, 1:]).view(np.int32) >> 23) - 126


class _MarkovSteps(Steps):
    own_noise = 1.0

    def last_ticks(self, pixels: Pixels) -> Floats:
        return np.ones(pixels.readout.boundaries.shape)


class _PacedSteps(Steps):
    pace = pacing.PACE

    def over_time(self) -> list[tuple[float, float]]:
        halves = range(_PACED_HALF_OCTAVES, -1, -1)
        return [(2 ** (-half / 2), 2 ** (self.pace * (half + 0.5) / 2)) for half in halves]

    def last_ticks(self, pixels: Pixels) -> Floats:
        """A share of the gap, smoothed over the octaves of the count."""
        design, locked, whole_bins = self.design, pixels.locked, 1 << (self.design.bins - 1).bit_length()
        widest = design.wide_gap_log2 - (design.window_halvings * locked[:, None] if locked.any() else 0)
        halvings = np.where(
            design.window.checks & ~locked, pacing.SEARCHING_HALVINGS, pacing.MEASURING_HALVINGS
        )
        pace = self.pace * (np.log2(32 * pixels.counts / whole_bins).clip(min=4.5) - 10.5) + 0.125
        share = design.bins / whole_bins * 2.0 ** -(pace + halvings) / 2**design.readout_fraction_bits
        return np.asarray(share[:, None] * (1 << (self._gap_bits(pixels) - 1).clip(0, widest)))


class _ScoutedSteps(_PacedSteps):
    pace = pacing.SCOUTED_PACE

    def last_ticks(self, pixels: Pixels) -> Floats:
        design = self.design
        units = 2.0 ** (np.array(design.exponents(searching=False)) - design.fraction_bits)
        steps = design.bins * np.interp(np.log2(pixels.counts) + 0.5, np.arange(len(units)), units)
        return np.repeat(steps[:, None], design.binners, axis=1)


def steps_of(config: SensorConfig) -> Steps:
    own = {rules.Markov: _MarkovSteps, rules.Paced: _PacedSteps, rules.Scouted: _ScoutedSteps}
    return own.get(type(config.stepping), Steps)(config)


def first_cycles(pixels: Pixels) -> Floats:
    """When each pixel's bank last started."""
    first, readout = np.zeros(len(pixels)), pixels.readout
    if isinstance(pixels.config.window, windows.Focus):
        first += readout.lock_check * float(pixels.config.settings.stage_cycles)
    elif isinstance(pixels.config.window, windows.Scouts):
        # The stamp that moves a window is not counted, so the count begins with the return's next.
        first += readout.window_cycle + 1
        first[pixels.gated] = (
            readout.window_cycle[pixels.gated] // GATE_EPOCH_CYCLES + 2
        ) * GATE_EPOCH_CYCLES
    return first


def search_evidence(pixels: Pixels) -> Floats | float:
    """Twice the log odds for a return that the leading scout's score gives.

    The largest of so many scores that background alone has lifted lies about log(scouts) + 1 up.
    """
    if not isinstance(window := pixels.config.window, windows.Scouts):
        return 0.0
    a_point = log_odds_a_point(
        window.places(round(pixels.instrument.cell_ticks)), pixels.config.settings.reward
    )
    return np.asarray(2 * (a_point * pixels.readout.score - np.log(window.design.scouts) - 1).clip(min=0))
