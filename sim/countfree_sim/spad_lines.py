"""The world in front of a virtual board's TDC: a scene, SPADs, and delay lines."""

from dataclasses import dataclass, field

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.light.scene import Scene
from countfree_rtl.fpga.routed_lines import RoutedLines

# As nextpnr routed the ULX3S's design of twelve channels. Further channels repeat them.
ROUTED_LEADS_PS = (5980, 5476, 6072, 6273, 7034, 6145, 6023, 6391, 6263, 6901, 7249, 8204)
ROUTED_BIN_PS, ROUTED_LASER_PS = 142, 5910

_PULSE_QUANTILES = 1024
_SYNC_WIDTH_PS = 5_000
# A line must empty for a whole group of taps between two pulses.
_LEAST_PAUSE_S = 3e-9
_NEVER_PS = 1e30


def routed_lines(channels: int, taps: int, has_sync: bool = False) -> RoutedLines:
    leads_ps = np.resize(ROUTED_LEADS_PS, channels)[:, None]
    arrival_ps = (leads_ps + ROUTED_BIN_PS * np.arange(taps)).tolist()
    return RoutedLines(arrival_ps, 0 if has_sync else ROUTED_LASER_PS, has_sync)


@dataclass(frozen=True)
class FreeLaser:
    """A laser that runs on its own clock, for a virtual board with a sync pin.

    Attributes:
        period_s: from pulse to pulse, by its own clock.
        divider: pulses to each one of its sync. 0: the sync is not connected.
        jitter_s: the standard deviation of each sync's time about its pulse's.
        clock_error: by what share its periods are longer by the board's clock.
        wander: by what share they swing about that, with a period of `wander_period_s`.
    """

    period_s: float = 1 / 9.7e6
    divider: int = 1
    jitter_s: float = 30e-12
    clock_error: float = 30e-6
    wander: float = 10e-6
    wander_period_s: float = 10e-3

    def __post_init__(self) -> None:
        real_number("the laser's period (s)", self.period_s, 1e-9, 1e-3)
        whole_number("the sync's divider", self.divider, 0, 1 << 16)
        real_number("the sync's jitter (s)", self.jitter_s, 0, 1e-8)
        real_number("the laser's clock error", self.clock_error, -0.1, 0.1)
        real_number("the laser's wander", self.wander, 0, 0.1)
        real_number("the wander's period (s)", self.wander_period_s, 1e-6, 1e6)


@dataclass(frozen=True)
class TdcWorld:
    """What a virtual board's SPADs see, and the chip that they are wired to.

    Attributes:
        scene: its first pixels, row by row, go to the channels. Default: a staircase from 2 m.
        pulse: the return's shape.
        delay_scale: the chip's delays over the routed ones, which are for the slowest silicon.
        mismatch_s: the standard deviation of each tap's own error. The chip is the same for any `seed`.
        seed: of the photons.
        output_width_s: how long a SPAD's pulse lasts.
        dead_time_s: the SPADs'. Default: that of the board's configuration.
        laser: for a board with a sync pin. Default: none is connected.
    """

    scene: Scene | None = None
    pulse: Pulse = field(default_factory=Pulse.gaussian)
    delay_scale: float = 0.7
    mismatch_s: float = 40e-12
    seed: int = 0
    output_width_s: float = 10e-9
    dead_time_s: float | None = None
    laser: FreeLaser | None = None

    def __post_init__(self) -> None:
        real_number("the delay scale", self.delay_scale, 0.1, 2)
        real_number("the mismatch (s)", self.mismatch_s, 0, 1e-9)
        whole_number("seed", self.seed, 0, 2**63 - 1)
        real_number("the SPAD's pulse width (s)", self.output_width_s, 1e-9, 1e-3)
        if self.dead_time_s is not None:
            real_number("the SPAD's dead time (s)", self.dead_time_s, 0, 1)
        if self.scene is not None and self.scene.transients is not None:
            raise ConfigError("a virtual board's SPADs see surfaces, and not transients: give a depth map")


def packed(world: TdcWorld, lines: RoutedLines, clock_hz: int, period_s: float, dead_time_s: float) -> Floats:
    """`SpadLines::World` of the harness."""
    channels, taps = np.shape(lines.arrival_ps)
    dead_time_s = dead_time_s if world.dead_time_s is None else world.dead_time_s
    if world.output_width_s + _LEAST_PAUSE_S > dead_time_s * (1 + 1e-9):
        raise ConfigError(
            f"a SPAD's pulse of {format_time(world.output_width_s)} must end {format_time(_LEAST_PAUSE_S)} "
            f"before its dead time of {format_time(dead_time_s)} does: shorten "
            f"{named('output_width_s', key='spad_pulse')}"
        )
    if world.laser and not lines.has_sync:
        raise ConfigError(f"a laser on its own clock needs a board with a sync pin: add {named('sync_pin')}")
    free = [0.0] * 5
    if laser := world.laser:
        period_s = laser.period_s * (1 + laser.clock_error)
        free = [
            period_s * 1e12,
            laser.divider,
            laser.jitter_s * 1e12,
            laser.wander,
            laser.wander_period_s * 1e12,
        ]
    scene = world.scene or Scene.flat(2 + 0.25 * np.arange(channels), 1.0, 1.0)
    distance_m, signal, background = (
        np.resize(values, channels) for values in (scene.distance_m, scene.signal, scene.background)
    )
    mismatch_ps = np.random.default_rng(0).normal(0, world.mismatch_s * 1e12, (channels, taps))
    pulse = world.pulse
    edges_ps = (pulse.start_s + pulse.bin_s * np.arange(len(pulse.cumulative))) * 1e12
    return np.concatenate(
        [
            [world.seed % 2**32, 1e12 / clock_hz, dead_time_s * 1e12, world.output_width_s * 1e12],
            [lines.laser_ps * world.delay_scale, lines.has_sync, _SYNC_WIDTH_PS, *free],
            np.interp(np.linspace(1e-4, 1 - 1e-4, _PULSE_QUANTILES + 1), pulse.cumulative, edges_ps),
            np.column_stack(
                [
                    np.nan_to_num(distance_m) / METRES_PER_SECOND_OF_DELAY * 1e12,
                    np.where(np.isnan(distance_m), 0, signal),
                    period_s * 1e12 / np.maximum(background, 1 / _NEVER_PS),
                    np.multiply(lines.arrival_ps, world.delay_scale) + mismatch_ps,
                ]
            ).ravel(),
        ]
    )
