"""What every decoder takes: flat lists of pixels, and never the truth."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.checks import one_of, real_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.light.scene import MAX_FLUX
from countfree_emulator.photons import Registers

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
from .kinds import first_cycles, steps_of

# Fewer detections than this cannot tell a return from chance.
_LEAST_DETECTIONS = 3


@dataclass(frozen=True)
class Pixels:
    """`background` is what the user gave, if anything.

    An altimeter's `rises` are the ticks by which the surface's delay grows from the frame before, and to the
    frame after, or NaN.
    """

    instrument: Instrument
    readout: Registers
    background: Floats | None = None
    rises: Floats | None = None

    def __len__(self) -> int:
        return len(self.readout.boundaries)

    def __getitem__(self, which: slice | Bools | Longs) -> "Pixels":
        parts: list[Any] = [
            None if each is None else each[which] for each in (*self.readout, self.background, self.rises)
        ]
        return Pixels(self.instrument, Registers(*parts[:-2]), *parts[-2:])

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
        return np.asarray(np.zeros(len(self), bool) | self.config.window.placed(self.readout))

    @cached_property
    def gated(self) -> Bools:
        """Whether the SPAD slept outside that window."""
        return np.asarray(
            self.locked & (self.config.mode == "gated") & self.config.window.settled(self.readout)
        )

    @cached_property
    def origin_ticks(self) -> Floats:
        """Where each pixel's window starts, or the recorded span."""
        start = 0 if self.readout.window_start is None else self.readout.window_start
        return np.where(self.locked, start, self.instrument.recorded_ticks[0]) * 1.0

    @cached_property
    def span_ticks(self) -> NDArray[np.int64]:
        """The length of each pixel's window, or of the recorded span."""
        return np.where(
            self.locked, plain_design(self.config).window_ticks, self.instrument.recorded_ticks[1]
        )

    @cached_property
    def cycles(self) -> Floats:
        """Those over which each pixel's registers were gathered."""
        return (self.config.cycles - first_cycles(self)).clip(min=1)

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
        return steps_of(self.config).last_ticks(self)


def pixels_of(capture: Capture, background: ArrayLike | str | None) -> Pixels:
    """All that a decoder may see of a capture."""
    instrument, given = Instrument.of(capture.config, capture.calibration), None
    instrument = replace(instrument, overhead=capture.track is not None)
    readout = Registers(**{name: v.reshape(-1, *v.shape[3:]) for name, v in register_arrays(capture).items()})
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
