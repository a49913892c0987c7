"""A pixel's area, clock and energy in the cells of a user's library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from countfree_emulator.common.atomic import StrPath, write_text
from countfree_emulator.common.checks import flag
from countfree_emulator.common.errors import ConfigError, FileError, named
from countfree_emulator.config import Calibration, SensorConfig, plain_design
from countfree_emulator.design import PixelDesign
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Photons

from ..backends import Cells
from ..io.liberty_file import load_libraries, with_clock_gates
from ..io.settings import Settings
from ..notices import Progress, notice, silently
from ..rivals.interface import bits_of
from ..rivals.partial_histograms import ZoomHistogram
from .array import (
    ArrayBudget,
    PixelCost,
    budget_of,
    budget_table,
    check_frame_rate,
    frame_s_of,
    pitch_verdict,
)
from .candidates import for_histograms
from .energy import Energy, frame_clocks, measure_energy

# Of the period, for wires and the clock tree.
_WIRE_SHARE = 0.25
_USUAL_RANGE_SHARE = 0.35
_ZOOM = ZoomHistogram(4, counter_bits=10)


@dataclass(frozen=True)
class Area:
    """A pixel's cost after synthesis and before layout: no wires or clock tree, and no SPAD or TDC.

    The library's unit of area is taken to be the square micrometre. What was not asked for is None.

    Attributes:
        area_um2: of one pixel: its front end, counter and bank, and any scouts, focus and gate.
        state_um2: the part of that in flip-flops and their clock gates.
        logic_um2: the rest.
        gate_equivalents: `area_um2` over that of the library's smallest two-input NAND.
        shared_um2: of the controller and the read-out, which a whole array needs once.
        clock_mhz: the clock that the ticks and lanes need.
        fmax_mhz: the quickest that the netlist would meet, by OpenSTA.
        slowest_path: where that path starts and ends.
        frame_energy_nj: of one pixel, for a laser-off count, an exposure and a read-out in the given light.
        dark_power_mw: of one pixel, during a frame with no photons.
        shared_frame_energy_nj: of the controller, which a whole array needs once, for that frame.
        shared_dark_power_mw: of the controller, with no photons.
        clock_gated: whether the netlist has clock gates.
        array_area_mm2: of the logic of the settings' `array`.
        array_power_mw: of that, at their `frame_rate`. It needs the energy.
        readout_mbit_s: of that array, at that rate.
        arrays: the same for this pixel, and for a zoom histogram behind the same front end.
    """

    area_um2: float
    state_um2: float
    logic_um2: float
    gate_equivalents: float
    shared_um2: float
    clock_mhz: float | None = None
    fmax_mhz: float | None = None
    slowest_path: str | None = None
    frame_energy_nj: float | None = None
    dark_power_mw: float | None = None
    shared_frame_energy_nj: float | None = None
    shared_dark_power_mw: float | None = None
    clock_gated: bool | None = None
    array_area_mm2: float | None = None
    array_power_mw: float | None = None
    readout_mbit_s: float | None = None
    arrays: tuple[ArrayBudget, ...] | None = None

    def __str__(self) -> str:
        return self._pixel_text() + (f"\n\n{budget_table(self.arrays)}" if self.arrays else "")

    def _pixel_text(self) -> str:
        lines = [
            f"one pixel: {self.area_um2:,.0f} um2, or {self.gate_equivalents:,.0f} gate equivalents",
            f"  state:   {self.state_um2:,.0f} um2\n  logic:   {self.logic_um2:,.0f} um2",
            f"controller and read-out, once for an array: {self.shared_um2:,.0f} um2",
        ]
        if self.clock_mhz is None:
            caveat = (
                "This is cell area before layout: no wires, clock tree or timing repair, and no SPAD or TDC."
            )
            return "\n".join([*lines, caveat])
        lines.append(
            f"clock: {self.clock_mhz:.4g} MHz, {'with' if self.clock_gated else 'without'} clock gates"
        )
        if self.fmax_mhz is not None:
            lines.append(
                f"  Fmax:    {self.fmax_mhz:.4g} MHz, or {self.fmax_mhz / self.clock_mhz:.2f} times that"
            )
            lines.append(f"  slowest: {self.slowest_path}")
        if self.frame_energy_nj is not None:
            lines += [
                f"energy of one pixel: {self.frame_energy_nj:,g} nJ a frame, and {self.dark_power_mw:g} mW "
                "in the dark",
                f"  controller, once for an array: {self.shared_frame_energy_nj:,g} nJ, and "
                f"{self.shared_dark_power_mw:g} mW",
            ]
        return "\n".join(
            [
                *lines,
                "These are estimates before layout: no wires, clock tree or glitches, and no SPAD or TDC.",
            ]
        )


def measure_area(
    design: PixelDesign,
    liberty: StrPath | Sequence[StrPath],
    *,
    clock_gating: bool = False,
    netlist: StrPath | None = None,
    timing: bool = False,
    energy: bool = False,
    settings: Settings | None = None,
    progress: Progress = silently,
) -> Area:
    """Synthesise a pixel with Yosys, against a library of one or more liberty files, which may be gzipped.

    Args:
        design: from `SensorConfig.design`.
        clock_gating: use the library's clock gates in place of flip-flops with an enable.
        netlist: where to write the mapped Verilog of `countfree_pixel`, controller and all.
        timing: map for the design's clock, less a quarter for wires, and not for least area. It needs
            OpenSTA.
        energy: simulate the netlist through a frame, and add up its energy.
        settings: for either of those, or for an `array`, the sensor that `design` is built for, and the light
            that it sees. A notice says if the logic does not fit under its `pixel_pitch`.
    """
    timing, energy, settings = flag("timing", timing), flag("energy", energy), settings or Settings()
    config = settings.config() if timing or energy or settings.array else None
    if config and replace(plain_design(config), **_build_choices(design)) != design:
        raise ConfigError("timing, energy and an array need the `settings` that the design is built for")
    if config:
        check_frame_rate(settings, frame_s_of(config))
    photons = _photons(settings, config, design) if config and energy else None
    cells, more = cells_of(liberty, clock_gating), dict[str, Any]()
    if config and timing:
        pixel, whole, more = _timed(cells, config, design)
    else:
        pixel, whole = cells.pixel(design)
    if config and (timing or energy):
        more |= {"clock_mhz": round(1e-6 / (design.lanes * config.tick_s), 3), "clock_gated": clock_gating}
    found = None
    if config and photons:
        try:
            found = measure_energy(whole.wiring, cells.libraries, config, design, photons, progress=progress)
        except ConfigError as error:
            raise FileError(f"{cells.name}: {error}") from error
        keys = "frame_energy_nj", "dark_power_mw", "shared_frame_energy_nj", "shared_dark_power_mw"
        for key, value in zip(keys, found, strict=True):
            more[key] = float(f"{value * (1e9 if key.endswith('nj') else 1e3):.3g}")
    if config and settings.array:
        ours = _cost(pixel, whole, bits_of(config).readout, found)
        zoom_name, theirs = _zoom_cost(cells, config, design, settings, photons)
        costs = {f"{config.kind}, {config.bins} bins": ours, zoom_name: theirs}
        first, _ = more["arrays"] = tuple(
            budget_of(*each, settings, frame_s_of(config)) for each in costs.items()
        )
        more |= {"array_area_mm2": first.area_mm2, "array_power_mw": first.power_mw}
        more |= {"readout_mbit_s": first.readout_mbit_s}
    if verdict := pitch_verdict(pixel.area, settings):
        notice(verdict)
    if netlist is not None:
        write_text(netlist, whole.netlist)
    figures: Any = pixel.area, pixel.state, pixel.area - pixel.state, pixel.area / pixel.nand_area
    figures = [round(each, 1) for each in (*figures, max(whole.area - pixel.area, 0))]
    return Area(*figures, **more)


def cells_of(liberty: StrPath | Sequence[StrPath], clock_gating: bool) -> Cells:
    libraries, name = load_libraries(liberty)
    if flag("clock_gating", clock_gating) and not (libraries := with_clock_gates(libraries, name) or []):
        raise FileError(f"{name} has no clock gate for rising edges: give {named('clock_gating', False)}")
    return Cells(libraries, name, clock_gating)


def _cost(pixel: Any, whole: Any, readout_bits: int, energy: Energy | None) -> PixelCost:
    shared = max(whole.area - pixel.area, 0), energy.shared_frame_j if energy else 0
    return PixelCost(pixel.area, readout_bits, energy.frame_j if energy else None, *shared)


def _zoom_cost(
    cells: Cells, config: SensorConfig, design: PixelDesign, settings: Settings, photons: Photons | None
) -> tuple[str, PixelCost]:
    plain = for_histograms(config)
    zoom = _ZOOM.zoom(plain, settings.calibration().pulse.fwhm_s / config.tick_s)
    front = plain.design(design.lanes, narrow=True)
    pixel, whole = cells.pixel(front, zoom)
    energy = measure_energy(whole.wiring, cells.libraries, plain, front, photons, zoom) if photons else None
    return f"zoom, {zoom.counters} x {zoom.counter_bits} bits", _cost(pixel, whole, zoom.readout_bits, energy)


def _build_choices(design: PixelDesign) -> dict[str, Any]:
    names = "lanes", "sharing", "pipelined", "dead_time_bits", "cycle_bits", "gateless"
    return {name: getattr(design, name) for name in names}


def _photons(settings: Settings, config: SensorConfig, design: PixelDesign) -> Photons:
    frame_clocks(config, design)
    distance_m = settings.get("distance", _USUAL_RANGE_SHARE * config.range_m)
    scene = Scene.flat([distance_m], *settings.light(distance_m, config.period_s))
    return frame_photons(scene, config, settings.calibration(), settings.get("seed", 0))


def frame_photons(scene: Scene, config: SensorConfig, calibration: Calibration, seed: int) -> Photons:
    """The detections of a scene's first pixel. A dead SPAD gives no edge, and so takes nothing."""
    return next(PhotonSource(config, calibration, seed=seed).photons(scene.tile(0, 1), 0, 0, blind_too=False))


def _timed(cells: Cells, config: SensorConfig, design: PixelDesign) -> tuple[Any, Any, dict[str, Any]]:
    period_s = design.lanes * config.tick_s

    def smallest_in_time(built: PixelDesign) -> tuple[Any, Any, Any]:
        tried = []
        for mapped in cells.ever_quicker(built, period_s):
            tried.append(mapped)
            if mapped[2].period_s <= (1 - _WIRE_SHARE) * period_s:
                break
        return min(tried, key=lambda mapped: mapped[2].period_s)

    pixel, whole, path = smallest_in_time(design)
    if path.period_s > (1 - _WIRE_SHARE) * period_s:
        remedy = f"Give more {named('lanes')}, for a slower clock"
        piped = replace(design, pipelined=True)
        if piped != design and piped.least_dead_ticks <= config.dead_ticks:
            other, _, quicker = smallest_in_time(piped)
            if quicker.period_s < path.period_s:
                remedy = (
                    f"The dead time leaves clocks to spare: with {named('pipelined')} it reaches "
                    f"{1e-6 / quicker.period_s:.4g} MHz, in {other.area:,.0f} um2"
                )
        notice(
            f"the netlist reaches {1e-6 / path.period_s:.4g} MHz, and with a quarter of the period for wires "
            f"its clock needs {1e-6 / period_s / (1 - _WIRE_SHARE):.4g}. {remedy}"
        )
    described = f"from {path.start} to {path.end}, through {path.cells} cells"
    return pixel, whole, {"fmax_mhz": round(1e-6 / path.period_s, 1), "slowest_path": described}
