"""What every decoder takes: flat lists of pixels, and never the truth."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.checks import one_of, real_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig, places_of, plain_design
from countfree_emulator.constants import GATE_EPOCH_CYCLES
from countfree_emulator.light.scene import MAX_FLUX
from countfree_emulator.pacing import exponents, step_share
from countfree_emulator.schedule import stages_of
from countfree_emulator.scouting import log_odds_a_point

from ..data.capture import Capture, register_arrays, ticks_of_registers
from .background import (
    BackgroundPrior,
    BackgroundSource,
    counted_background,
    given_background,
    passive_flux,
    unknown_background,
    window_flux,
)
from .instrument import Instrument

# Fewer detections than this cannot tell a return from chance.
_LEAST_DETECTIONS = 3


class Readout(NamedTuple):
    """The registers of n pixels, as far as they were kept."""

    boundaries: NDArray[np.unsignedinteger]  # (n, bins - 1)
    detections: NDArray[np.uint32] | None = None
    laser_off_detections: NDArray[np.uint32] | None = None
    window_start: NDArray[np.uint16] | None = None
    lock_check: NDArray[np.uint8] | None = None
    window_cycle: NDArray[np.uint32] | None = None
    score: NDArray[np.uint32] | None = None


@dataclass(frozen=True)
class Pixels:
    """`background` is what the user gave, if anything.

    An altimeter's `rises` are the ticks by which the surface's delay grows from the frame before, and to the
    frame after, or NaN.
    """

    instrument: Instrument
    readout: Readout
    background: Floats | None = None
    rises: Floats | None = None

    def __len__(self) -> int:
        return len(self.readout.boundaries)

    def __getitem__(self, which: slice | Bools | Longs) -> "Pixels":
        parts: list[Any] = [
            None if each is None else each[which] for each in (*self.readout, self.background, self.rises)
        ]
        return Pixels(self.instrument, Readout(*parts[:-2]), *parts[-2:])

    def sample(self, most: int) -> "Pixels":
        """The golden ratio keeps it out of step with an image's rows."""
        places = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * len(self)
        return self if len(self) <= most else self[np.unique(places.astype(np.int64))]

    @property
    def config(self) -> SensorConfig:
        return self.instrument.config

    @property
    def with_background_unknown(self) -> "Pixels":
        return replace(self, readout=self.readout._replace(laser_off_detections=None), background=None)

    @cached_property
    def boundary_ticks(self) -> Floats:
        """Counted from `origin_ticks`."""
        ticks = ticks_of_registers(self.config, self.readout.boundaries)
        if self.instrument.gate_ticks:
            first, span = self.instrument.gate_ticks
            ticks = np.where(self.locked[:, None], ticks, (ticks - first).clip(0, span))
        return ticks

    @cached_property
    def ordered_ticks(self) -> Floats:
        return np.sort(self.boundary_ticks, axis=1)

    @cached_property
    def locked(self) -> Bools:
        """Whether the boundaries count from a window, as they always do behind scouts."""
        if self.readout.lock_check is None:
            return np.full(len(self), self.config.scouts > 0)
        return self.readout.lock_check > 0

    @cached_property
    def gated(self) -> Bools:
        """Whether the SPAD slept outside that window."""
        if self.config.mode != "gated":
            return np.zeros(len(self), bool)
        return (
            self.locked
            if self.readout.score is None
            else self.readout.score == plain_design(self.config).top_score
        )

    @property
    def search_evidence(self) -> Floats | float:
        """Twice the log odds for a return that the leading scout's score gives.

        The largest of so many scores that background alone has lifted lies about log(scouts) + 1 up.
        """
        if self.readout.score is None:
            return 0.0
        design, cell_ticks = plain_design(self.config), round(self.instrument.cell_ticks)
        log_odds = (
            log_odds_a_point(places_of(design, cell_ticks), self.config.settings.reward) * self.readout.score
        )
        return np.asarray(2 * (log_odds - np.log(design.scouts) - 1).clip(min=0))

    @cached_property
    def origin_ticks(self) -> Floats:
        """Where each pixel's window starts, or the recorded span."""
        return (
            np.where(
                self.locked,
                0 if self.readout.window_start is None else self.readout.window_start,
                self.instrument.recorded_ticks[0],
            )
            * 1.0
        )

    @cached_property
    def span_ticks(self) -> NDArray[np.int64]:
        """The length of each pixel's window, or of the recorded span."""
        return np.where(
            self.locked, plain_design(self.config).window_ticks, self.instrument.recorded_ticks[1]
        )

    @cached_property
    def cycles(self) -> Floats:
        """Those over which each pixel's registers were gathered."""
        first, readout = np.zeros(len(self)), self.readout
        if readout.lock_check is not None:
            first += readout.lock_check * float(self.config.settings.stage_cycles)
        elif readout.window_cycle is not None:
            # The stamp that moves a window is not counted, so the count begins with the return's next.
            first += readout.window_cycle + 1
            first[self.gated] = (
                readout.window_cycle[self.gated] // GATE_EPOCH_CYCLES + 2
            ) * GATE_EPOCH_CYCLES
        return (self.config.cycles - first).clip(min=1)

    @cached_property
    def explaining_flux(self) -> Floats:
        """The steady light that would give each pixel all of its detections."""
        whole_counts = self.counts * (self.config.ticks / self.instrument.recorded_ticks[1])
        flux = passive_flux(self.config, whole_counts, self.config.cycles)
        for gated in False, True:
            if (alike := self.locked & (self.gated == gated)).any():
                flux[alike] = window_flux(self.config, self.counts[alike] / self.cycles[alike], gated)
        return flux

    @property
    def background_source(self) -> BackgroundSource:
        if self.background is not None:
            return "given"
        return "fitted" if self.readout.laser_off_detections is None else "counted"

    @cached_property
    def background_prior(self) -> BackgroundPrior:
        if self.background is not None:
            return given_background(self.background)
        if self.readout.laser_off_detections is not None:
            return counted_background(self.config, self.readout.laser_off_detections)
        # A return fills a window beyond what any steady light could, so dead time is left out there.
        flux, undimmed = (
            self.explaining_flux,
            1.3 * self.counts / self.cycles * self.config.ticks / self.span_ticks,
        )
        flux = np.where(self.span_ticks < self.config.ticks, np.minimum(flux, undimmed), flux)
        return unknown_background(flux, self.instrument.recorded_ticks[1] / self.config.ticks)

    @property
    def ambient(self) -> Floats:
        """The background if there is no return: what is known, or what would explain every detection."""
        return self.explaining_flux if self.background_source == "fitted" else self.background_prior.median

    @cached_property
    def counts(self) -> Floats:
        """The detections; where they were not kept, those of one arrival a cycle."""
        config = self.config
        if self.readout.detections is None:
            return np.full(len(self), config.cycles / (1 + config.dead_ticks / config.ticks))
        return self.readout.detections.clip(min=1).astype(np.float64)

    @cached_property
    def saturated(self) -> Bools:
        """Where a counter that the fit would use has stopped at its maximum."""
        used = self.readout.detections, self.readout.laser_off_detections if self.background is None else None
        most = plain_design(self.config).counter_max
        return np.any(
            [np.zeros(len(self), bool), *(counts >= most for counts in used if counts is not None)], axis=0
        )

    @property
    def lit(self) -> Bools:
        """Where the bank has had a photon."""
        return self.usable if self.readout.detections is None else self.readout.detections > 0

    @cached_property
    def usable(self) -> Bools:
        """Where there are photons to decode, and counts to be trusted."""
        if self.readout.detections is not None:
            return (self.readout.detections >= _LEAST_DETECTIONS) & ~self.saturated
        design = plain_design(self.config)
        untouched = (self.readout.boundaries == np.array(design.start_values) >> design.hidden_bits).all(
            axis=1
        )
        return np.asarray(~untouched & ~self.saturated)

    @cached_property
    def last_step_ticks(self) -> Floats:
        """The step that each binner had at the end, shape (n, bins - 1)."""
        design = plain_design(self.config)
        if design.rule == "markov":
            return np.ones(self.readout.boundaries.shape)
        if design.scouts:
            units = 2.0 ** (np.array(exponents(design, searching=False)) - design.fraction_bits)
            steps = design.bins * np.interp(np.log2(self.counts) + 0.5, np.arange(len(units)), units)
            return np.repeat(steps[:, None], design.binners, axis=1)
        spans = np.where(self.locked, design.window_ticks, design.ticks)
        top = np.asarray((spans[:, None] << design.readout_fraction_bits) - 1, np.int32)
        gaps = np.diff(self.readout.boundaries.astype(np.int32), prepend=np.int32(0), append=top)
        gaps = np.abs(gaps).astype(np.float32)
        # A float's exponent is the number of bits in it, and far quicker to get at than by `frexp`.
        gap_bits = (np.minimum(gaps[:, :-1], gaps[:, 1:]).view(np.int32) >> 23) - 126
        if design.rule == "paced":
            widest = design.wide_gap_log2 - (
                design.window_halvings * self.locked[:, None] if self.config.focus else 0
            )
            searching = self.config.focus & ~self.locked
            share = step_share(design.bins, self.counts, searching)[:, None]
            return np.asarray(share / 2**design.readout_fraction_bits * (1 << (gap_bits - 1).clip(0, widest)))
        stage = stages_of(design, self.config.settings)[-1]
        halvings = (design.wide_gap_log2 + 1 - gap_bits.clip(min=0)).clip(0, stage.most_halvings)
        return np.asarray(design.bins * 2.0 ** (stage.exponent - design.fraction_bits) / (1 << halvings))


def pixels_of(capture: Capture, background: ArrayLike | str | None) -> Pixels:
    """All that a decoder may see of a capture."""
    instrument, given = Instrument.of(capture.config, capture.calibration), None
    instrument = replace(instrument, overhead=capture.track is not None)
    readout = Readout(**{name: v.reshape(-1, *v.shape[3:]) for name, v in register_arrays(capture).items()})
    if isinstance(background, str):
        one_of("background, if not a number,", background, ["fit"])
        readout = readout._replace(laser_off_detections=None)
    elif background is not None:
        levels = np.asarray(background, np.float64)
        if levels.shape not in ((), capture.shape[1:], capture.shape):
            raise ConfigError(
                f"background must be a number or of shape {capture.shape[1:]}, not {levels.shape}"
            )
        for extreme in levels.min(), levels.max():
            real_number("background (arrivals a cycle)", extreme, 0, MAX_FLUX)
        given = np.broadcast_to(levels, capture.shape).flatten()
    return Pixels(instrument, readout, given)
