"""What every decoder takes and gives: flat lists of pixels, and never the truth."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.pacing import step_share
from countfree_emulator.photons import Registers
from countfree_emulator.schedule import stages_of

from ..data.capture import ticks_of_registers
from ..data.reasons import Reason
from .background import (
    BackgroundPrior,
    BackgroundSource,
    counted_background,
    given_background,
    passive_flux,
    unknown_background,
    window_flux,
)

# Fewer detections than this cannot tell a return from chance.
_LEAST_DETECTIONS = 3


@dataclass(frozen=True)
class Pixels:
    """Registers of n pixels. `background` is what the user gave, if anything."""

    config: SensorConfig
    pulse: Pulse
    boundaries: NDArray[np.unsignedinteger]  # (n, bins - 1)
    detections: NDArray[np.uint32] | None
    laser_off_detections: NDArray[np.uint32] | None
    background: Floats | None
    cell_ticks: float = 1.0  # the timer's true step
    window_start: NDArray[np.uint16] | None = None
    lock_check: NDArray[np.uint8] | None = None
    gate_ticks: tuple[int, int] | None = None  # the first tick that the timer records, and how many
    flash_ticks: float = 0.0  # when a surface at distance zero would answer
    near_ticks: float = 0.0  # how much later the nearest of the range would

    def __len__(self) -> int:
        return len(self.boundaries)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.int64]) -> Self:
        arrays = {name: getattr(self, name) for name in (*Registers._fields, "background")}
        return replace(self, **{name: values[which] for name, values in arrays.items() if values is not None})

    @property
    def boundary_ticks(self) -> Floats:
        """Counted from `origin_ticks`."""
        ticks = ticks_of_registers(self.config, self.boundaries)
        if self.gate_ticks:
            first, span = self.gate_ticks
            ticks = np.where(self.locked[:, None], ticks, (ticks - first).clip(0, span))
        return ticks

    @property
    def width_ticks(self) -> float:
        """That of a return, as the timer sees it."""
        return max(self.pulse.fwhm_s / self.config.tick_s, self.cell_ticks)

    @property
    def least_spread_ticks(self) -> float:
        """With a coarse timer a narrow return may lie anywhere in its cell, however many photons come."""
        return float(np.ceil(self.cell_ticks - 1e-9) / np.sqrt(12))

    @property
    def recorded_ticks(self) -> tuple[int, int]:
        return self.gate_ticks or (0, self.config.ticks)

    @property
    def locked(self) -> Bools:
        return np.zeros(len(self), bool) if self.lock_check is None else self.lock_check > 0

    @property
    def origin_ticks(self) -> Floats:
        """Where each pixel's window starts, or the recorded span."""
        return (
            np.where(
                self.locked, 0 if self.window_start is None else self.window_start, self.recorded_ticks[0]
            )
            * 1.0
        )

    @property
    def span_ticks(self) -> NDArray[np.int64]:
        """The length of each pixel's window, or of the recorded span."""
        return np.where(self.locked, self.config.design(lanes=1).window_ticks, self.recorded_ticks[1])

    @property
    def cycles(self) -> Floats:
        """Those over which each pixel's registers were gathered."""
        checks = np.zeros(len(self)) if self.lock_check is None else self.lock_check.astype(np.float64)
        return (self.config.cycles - checks * self.config.settings.stage_cycles).clip(min=1)

    @property
    def explaining_flux(self) -> Floats:
        """The steady light that would give each pixel all of its detections."""
        whole_counts = self.counts * (self.config.ticks / self.recorded_ticks[1])
        flux, locked = passive_flux(self.config, whole_counts, self.config.cycles), self.locked
        if locked.any():
            flux[locked] = window_flux(self.config, self.counts[locked], self.cycles[locked])
        return flux

    @property
    def background_source(self) -> BackgroundSource:
        if self.background is not None:
            return "given"
        return "fitted" if self.laser_off_detections is None else "counted"

    @property
    def background_prior(self) -> BackgroundPrior:
        if self.background is not None:
            return given_background(self.background)
        if self.laser_off_detections is not None:
            return counted_background(self.config, self.laser_off_detections)
        # A return fills a window beyond what any steady light could, so dead time is left out there.
        flux, undimmed = (
            self.explaining_flux,
            1.3 * self.counts / self.cycles * self.config.ticks / self.span_ticks,
        )
        return unknown_background(
            np.where(self.span_ticks < self.config.ticks, np.minimum(flux, undimmed), flux)
        )

    @property
    def counts(self) -> Floats:
        """The detections; where they were not kept, those of one arrival a cycle."""
        config = self.config
        if self.detections is None:
            return np.full(len(self), config.cycles / (1 + config.dead_ticks / config.ticks))
        return self.detections.clip(min=1).astype(np.float64)

    @property
    def saturated(self) -> Bools:
        """Where a counter that the fit would use has stopped at its maximum."""
        used = self.detections, self.laser_off_detections if self.background is None else None
        most = self.config.design(lanes=1).counter_max
        return np.any(
            [np.zeros(len(self), bool), *(counts >= most for counts in used if counts is not None)], axis=0
        )

    @property
    def usable(self) -> Bools:
        """Where there are photons to decode, and counts to be trusted."""
        if self.detections is not None:
            return (self.detections >= _LEAST_DETECTIONS) & ~self.saturated
        design = self.config.design(lanes=1)
        untouched = (self.boundaries == np.array(design.start_values) >> design.hidden_bits).all(axis=1)
        return np.asarray(~untouched & ~self.saturated)

    @property
    def orderly(self) -> Bools:
        """Boundaries cross a little by chance, but a bank's never cross by whole bins."""
        ticks = self.boundary_ticks
        crossed = (np.maximum.accumulate(ticks, axis=1) - ticks).max(axis=1)
        return np.asarray(crossed < 2 * self.span_ticks / self.config.bins + self.width_ticks)

    @property
    def last_step_ticks(self) -> Floats:
        """The step that each binner had at the end, shape (n, bins - 1)."""
        design = self.config.design(lanes=1)
        if design.rule == "markov":
            return np.ones(self.boundaries.shape)
        spans = np.where(self.locked, design.window_ticks, design.ticks)
        top = np.asarray((spans[:, None] << design.readout_fraction_bits) - 1, np.int32)
        gaps = np.abs(np.diff(self.boundaries.astype(np.int32), prepend=0, append=top))
        _, gap_bits = np.frexp(np.minimum(gaps[:, :-1], gaps[:, 1:]).astype(np.float32))
        if design.rule == "paced":
            widest = design.wide_gap_log2 - (
                design.window_halvings * self.locked[:, None] if self.config.focus else 0
            )
            searching = self.config.focus & ~self.locked
            share = step_share(design.bins, self.counts, searching)[:, None]
            return np.asarray(np.ldexp(share, (gap_bits - 1).clip(0, widest) - design.readout_fraction_bits))
        stage = stages_of(design, self.config.settings)[-1]
        halvings = (design.wide_gap_log2 + 1 - gap_bits).clip(0, stage.most_halvings)
        return np.asarray(np.ldexp(float(design.bins), stage.exponent - design.fraction_bits - halvings))


@dataclass
class Estimates:
    """A decoder's answer for each pixel. Times are in ticks, and need not lie within one period."""

    delay: Floats
    spread: Floats
    signal: Floats
    background: Floats
    misfit: Floats
    reason: NDArray[np.uint8]
    hinted: Bools  # too faint to believe alone, but believable where its neighbours agree
    saturated: Bools
    second: Floats  # (n, 3): the delay, spread and signal of another return, or NaN

    @classmethod
    def blank(cls, pixels: Pixels) -> Self:
        """No answers yet. Pixels that cannot be decoded have their reason."""
        reason = np.select(
            [pixels.saturated, ~pixels.usable], [Reason.SATURATED, Reason.NO_PHOTONS], Reason.VALID
        )
        delay, spread, signal, background, misfit = np.full((5, len(pixels)), np.nan)
        hinted, saturated = np.zeros((2, len(pixels)), bool)
        second = np.full((len(pixels), 3), np.nan)
        return cls(
            delay, spread, signal, background, misfit, reason.astype(np.uint8), hinted, saturated, second
        )

    @classmethod
    def empty(cls, count: int) -> Self:
        """Room to `put` answers in."""
        flags = np.empty((2, count), bool)
        return cls(*np.empty((5, count)), np.empty(count, np.uint8), *flags, np.empty((count, 3)))  # type: ignore[call-arg]

    def put(self, where: slice | Bools | Longs, part: "Estimates") -> None:
        for field in fields(self):
            getattr(self, field.name)[where] = getattr(part, field.name)

    def __getitem__(self, which: slice) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def valid(self) -> Bools:
        return np.asarray(self.reason == Reason.VALID)

    def accept(
        self, where: Bools | Longs, delay: Floats, spread: Floats, signal: Floats | float = np.nan
    ) -> None:
        self.delay[where], self.spread[where], self.signal[where] = delay, spread, signal
        self.reason[where], self.hinted[where], self.saturated[where] = Reason.VALID, False, False

    def refuse(self, where: Bools | Longs, reason: Reason) -> None:
        self.reason[where], self.hinted[where] = reason, False
