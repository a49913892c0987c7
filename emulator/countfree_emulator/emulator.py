"""The photon-level emulator: the gateware's bits, at the speed of whole scenes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .config import SensorConfig, plain_design
from .constants import GATE_EPOCH_CYCLES, MARKOV_SEED, READOUT_FRACTION_BITS
from .kernels import paced_pixel, scouted_pixel
from .kernels import pixel as kernel
from .kernels.front_end import ALWAYS_ARMED, keep_detected
from .kinds import pacing
from .kinds.rules import RULES, Paced, Scouted
from .photons import WINDOW_TYPES, Photons, Registers, boundary_type
from .schedule import stages_of

# The column of a pixel's state that holds each register of a window.
_COLUMNS = {"window_start": paced_pixel.WINDOW_START, "lock_check": paced_pixel.LOCK_CHECK}
_COLUMNS |= {"score": scouted_pixel.SCORE, "window_cycle": scouted_pixel.WINDOW_CYCLE}


class Exposure:
    """One frame of some pixels, which may take its photons in several batches."""

    def __init__(self, config: SensorConfig, pixels: int) -> None:
        self._design = plain_design(config)
        self._feed = _FEEDS.get(type(config.stepping), _scheduled)(config)
        self._values = np.tile(np.array([0, *self._design.start_values], np.int32), (pixels, 1))
        self._states = np.zeros((pixels, scouted_pixel.FIRST_SCOUT + 2 * config.scouts), np.int64)
        self._states[:, kernel.ARMED_AT] = ALWAYS_ARMED
        self._states[:, kernel.RANDOM] = MARKOV_SEED
        self._cycles = -config.laser_off_settings.cycles, config.cycles

    def feed(self, photons: Photons) -> None:
        """Take photons that are later than any fed before."""
        if photons.pixels != len(self._values):
            raise ValueError(f"photons for {photons.pixels} pixels were fed to {len(self._values)}")
        if (
            len(photons.cycle)
            and not self._cycles[0] <= photons.cycle.min() <= photons.cycle.max() < self._cycles[1]
        ):
            raise ValueError("a photon lies outside the frame")
        self._feed(photons.offsets, photons.cycle, photons.tick, self._values, self._states)

    @property
    def registers(self) -> Registers:
        """What the pixels read out if no more photons come."""
        return self.registers_after(self._cycles[1])

    def registers_after(self, cycles: int) -> Registers:
        """What they hold after so many cycles of the exposure, within which all photons fed must lie."""
        design, values, states = self._design, self._values, self._states
        if design.window.checks:
            values, states, nothing = values.copy(), states.copy(), np.empty(0, np.int32)
            offsets = np.zeros(len(values) + 1, np.int64)
            self._feed(offsets, nothing, nothing, values, states, until_cycle=cycles)
        counts = states[:, [kernel.DETECTIONS, kernel.LASER_OFF_DETECTIONS]]
        detections, laser_off = np.minimum(counts, design.counter_max).astype(np.uint32).T
        registers = Registers(
            (values[:, 1:] >> design.hidden_bits).astype(boundary_type(design)), detections, laser_off
        )
        return registers._replace(
            **{name: states[:, _COLUMNS[name]].astype(WINDOW_TYPES[name]) for name in design.window.registers}
        )


def emulate(config: SensorConfig, photons: Photons) -> Registers:
    """The registers of pixels that get these photons in one frame."""
    exposure = Exposure(config, photons.pixels)
    exposure.feed(photons)
    return exposure.registers


def detect(config: SensorConfig, photons: Photons, synchronous: bool | None = None) -> Photons:
    """The front end on its own, for designs that do something else with its detections. It has no window."""
    dead_time = config.dead_ticks, config.mode == "synchronous" if synchronous is None else synchronous
    gate = config.gate_ticks or (0, config.ticks)
    return Photons(
        *keep_detected(photons.offsets, photons.cycle, photons.tick, config.ticks, *dead_time, gate)
    )


def _parameters(config: SensorConfig) -> kernel.Parameters:
    design, settings = plain_design(config), config.settings
    first_tick, span_ticks = config.gate_ticks or (0, config.ticks)
    return kernel.Parameters(
        ticks=design.ticks,
        bins=design.bins,
        dead_ticks=settings.dead_ticks,
        synchronous=bool(settings.synchronous),
        first_tick=first_tick,
        last_tick=first_tick + span_ticks - 1,
        rule=list(RULES).index(design.rule),
        fraction_bits=design.fraction_bits,
        hidden_bits=design.hidden_bits,
        value_max=design.value_max,
        wide_gap_log2=design.wide_gap_log2,
        stamp_fractions=_stamp_fractions(design.fraction_bits, bool(settings.dither)),
        stages=np.array(stages_of(design, settings), np.int64),
    )


@functools.lru_cache(maxsize=16)
def _scheduled(config: SensorConfig) -> Callable[..., None]:
    return functools.partial(kernel.feed_pixels, _parameters(config))


@functools.lru_cache(maxsize=16)
def _paced(config: SensorConfig) -> Callable[..., None]:
    design, settings = plain_design(config), config.settings
    pace = paced_pixel.Pace(
        counter_max=design.counter_max,
        measuring_exponents=np.array(design.exponents(searching=False), np.int64),
        searching_exponents=np.array(design.exponents(searching=True), np.int64),
        lock_gaps=np.array(pacing.lock_gaps(design), np.int64),
        gated=bool(settings.gated),
        window_ticks=design.window_ticks,
        window_halvings=design.window_halvings if design.window_ticks else 0,
        window_values=np.array(design.window_values, np.int32),
        check_cycles=settings.stage_cycles,
        checks=settings.stages - 1,
    )
    return functools.partial(paced_pixel.feed_paced_pixels, _parameters(config), pace, until_cycle=0)


@functools.lru_cache(maxsize=16)
def _scouted(config: SensorConfig) -> Callable[..., None]:
    design, settings = plain_design(config), config.settings
    search = scouted_pixel.Search(
        segment_of_tick=(np.arange(design.ticks) * design.scouts // design.ticks).astype(np.int32),
        reach_ticks=design.reach_ticks,
        reward=settings.reward,
        top_score=design.top_score,
        window_ticks=design.window_ticks,
        gate_epoch_cycles=GATE_EPOCH_CYCLES * settings.gated,
        counter_max=design.counter_max,
        exponents=np.array(design.exponents(searching=False), np.int64),
        start_values=np.array(design.start_values, np.int32),
    )
    return functools.partial(scouted_pixel.feed_scouted_pixels, _parameters(config), search)


# Any other rule has its steps in `kernels/pixel.py`, which tells them by `Parameters.rule`.
_FEEDS: dict[type, Any] = {Paced: _paced, Scouted: _scouted}


def _stamp_fractions(fraction_bits: int, dither: bool) -> NDArray[np.int64]:
    if not fraction_bits:
        return np.zeros(1, np.int64)
    bits = READOUT_FRACTION_BITS if dither else 0
    cells = np.array([int(f"{cycle:0{bits}b}"[::-1], 2) for cycle in range(1 << bits)], np.int64)
    return (((2 * cells + 1) << fraction_bits) >> (bits + 1)) - 1
