"""A sensor's registers, as frames."""

from dataclasses import asdict, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, DeviceError, named
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.design import PixelDesign, RunSettings
from countfree_emulator.device import register_map
from countfree_emulator.device.on_chip_scene import SceneRegisters
from countfree_emulator.device.protocol import FAST_BAUD
from countfree_emulator.device.register_map import REGISTERS, SOURCES
from countfree_emulator.kinds.rules import RULES
from countfree_emulator.kinds.windows import NO_WINDOW
from countfree_emulator.photons import Photons, Registers

from .delay_lines import DelayLines
from .frames import Frame, FrameRunner
from .laser_sync import LaserSync
from .link import Link
from .replay_events import replay_events

# Those that never change. A bitstream that lacks one reads it as 0.
_CONSTANT_RUNS = ("identity", "dead_ticks"), ("taps", "scene_distance")
_BUILT_IN = "ticks", "bins", "rule", "fraction_bits", "counter_bits"


class Sensor:
    """A sensor on a serial port. Use it in a `with` block.

    Args:
        timeout_s: how long to wait for a reply before asking again.
        design_hash: refuse any design but the one with this hash, as a bitstream's report gives it.

    Attributes:
        design: the pixel's build parameters, as the device reports them; likewise `pixels`,
            `clock_hz` and `design_hash`.
        taps: of each pin's delay line, or 0 if the design has no TDC.
        has_sync: whether a laser on its own clock times the frames, by the sync pin.
    """

    def __init__(self, port: str, *, timeout_s: float = 1.0, design_hash: int | None = None) -> None:
        self._link = Link(port, real_number("the timeout (s)", timeout_s, 0.01, 3600))
        try:
            built = self._identify(design_hash)
            self.taps, self._link.queue_bytes = built["taps"], built["link_queue"]
            if built["fast_baud"] == FAST_BAUD:
                self._link.speed_up()
        except BaseException:
            self._link.close()
            raise
        self.pixels, self.clock_hz, self.design_hash = (
            built["pixels"],
            built["clock_hz"],
            built["design_hash"],
        )
        self._runner = FrameRunner(self._link, self.design, self.pixels, self.clock_hz)
        self.has_sync = built["version"] == register_map.SYNC_VERSION
        self._sync = LaserSync(self._runner, self.design, self.clock_hz, port) if self.has_sync else None
        queues = built["stamp_queue"] > 0
        self._lines = DelayLines(self._link, self._runner, self, queues, self._sync) if self.taps else None

    def _identify(self, design_hash: int | None) -> dict[str, int]:
        port, words = self._link.port, dict[int, int]()
        for first, stop in ((REGISTERS[name].address for name in run) for run in _CONSTANT_RUNS):
            words |= enumerate(self._link.read(first, stop - first), start=first)
        built = {name: words[each.address] for name, each in REGISTERS.items() if each.address in words}
        if built["identity"] != register_map.IDENTITY:
            raise DeviceError(f"{port} is not a countfree sensor: its identity is 0x{built['identity']:08X}")
        if not register_map.VERSION <= built["version"] <= register_map.SYNC_VERSION:
            raise DeviceError(
                f"{port} has register map {built['version']}, and this countfree knows up to "
                f"{register_map.SYNC_VERSION}: upgrade countfree, or build the bitstream again"
            )
        if design_hash not in (None, built["design_hash"]):
            raise DeviceError(
                f"{port} holds design {built['design_hash']}, not {design_hash}: load the right bitstream"
            )
        try:
            flags = {name: bool(built[name]) for name in ("pipelined", "gateless", "bounded")}
            known = {**built, "rule": list(RULES)[built["rule"]], **flags}
            self.design = PixelDesign(**{field.name: known[field.name] for field in fields(PixelDesign)})  # type: ignore[arg-type]
        except (ConfigError, IndexError) as error:
            raise DeviceError(
                f"{port} reports an impossible design ({error}): load the bitstream again"
            ) from error
        return built

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._link.close()

    @property
    def period_s(self) -> float:
        """The laser period that the board's clock really gives; or the sync's, as last measured."""
        if self._sync:
            return self._sync.gap_s
        return self.design.ticks / (self.design.lanes * self.clock_hz)

    def fitted(self, config: SensorConfig) -> SensorConfig:
        """`config` with the parameters that are built into this device."""
        window, known = self.design.window, vars(config) | vars(self.design)
        built = {name: known[name] for name in (*_BUILT_IN, *window.fields)}
        return replace(config, **NO_WINDOW | window.implied | built)

    def expose(self, config: SensorConfig, scene: SceneRegisters | None = None) -> Registers:
        """One frame from the SPAD pins, or from the on-chip scene."""
        self._check(config)
        if scene is not None:
            self._refuse_tdc("on-chip scene")
        extra = {} if scene is None else {f"scene_{name}": value for name, value in asdict(scene).items()}
        extra["source"] = SOURCES.index("pins" if scene is None else "scene")
        runs = [each for each in (config.laser_off_settings, config.settings) if each.cycles]
        frames = [Frame(each, extra, period_clocks=self.design.ticks // self.design.lanes) for each in runs]
        if self._sync:
            frames = [self._sync.frame(config)]
        if self._lines:
            self._check_hold_off(frames[-1].settings.dead_ticks)
        tables = self._lines.run(frames) if self._lines else self._runner.run(frames)[0]
        return Registers.from_runs(config, self.design, lambda settings: tables.pop(0))

    def replay(self, config: SensorConfig, photons: Photons) -> Registers:
        """The registers of pixels that get these photons, as many at a time as the device has."""
        self._refuse_tdc("replay")
        self._check(config)

        def run(settings: RunSettings) -> NDArray[np.int64]:
            tables = []
            for first in range(0, photons.pixels, self.pixels):
                events = replay_events(self.design, self.pixels, photons, first, settings)
                tables += self._runner.run([Frame(settings, {"source": SOURCES.index("replay")}, events)])[0]
            return np.concatenate(tables)[: photons.pixels]

        return Registers.from_runs(config, self.design, run)

    def _check_hold_off(self, dead_ticks: int) -> None:
        """A TDC's queues have no least dead time of their own."""
        self.design.check_dead_time(max(dead_ticks, self.design.least_dead_ticks))

    def _refuse_tdc(self, source: str) -> None:
        if self.taps:
            raise ConfigError(
                f"a design with a TDC has no {source}: give {named('source', 'pins')}, which fires the laser"
                if not self.has_sync
                else f"a design with a sync pin has no {source}: give {named('source', 'pins')}"
            )

    def _check(self, config: SensorConfig) -> None:
        asked = plain_design(config)
        for name in (*_BUILT_IN, *(name for name in NO_WINDOW if hasattr(asked, name))):
            if getattr(asked, name) != (built := getattr(self.design, name)):
                raise DeviceError(
                    f"the design on {self._link.port} has {name} = {built}, not {getattr(asked, name)}: "
                    "leave that setting out, or build a bitstream with it"
                )
        if config.gate_ticks and not self.design.bounded:
            raise DeviceError(
                f"the design on {self._link.port} counts the whole period: leave out {named('gate_s')}, or "
                "build a bitstream with it"
            )
        if self._lines:
            self._lines.check(config)
        if config.mode == "gated" and not self.design.window.has_gate:
            raise DeviceError(
                f"the design on {self._link.port} has no gate: leave out {named('mode', 'gated')}, or build "
                "with it"
            )
        if not self._lines:
            self.design.check_dead_time(config.dead_ticks)
        self.design.check_cycles(max(config.cycles, config.laser_off_settings.cycles))


def delay_lines_of(sensor: Sensor) -> DelayLines | None:
    return sensor._lines


def laser_sync_of(sensor: Sensor) -> LaserSync | None:
    return sensor._sync


def check_answers(sensor: Sensor) -> None:
    """Raises `DeviceError` unless the board is still there. It starts no frame."""
    sensor._link.read(REGISTERS["identity"].address)
