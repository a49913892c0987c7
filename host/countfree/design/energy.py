"""A mapped pixel's energy before layout, from its nets' edges and its cells' tables."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError, ToolError, named
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.design import PixelDesign, RunSettings
from countfree_emulator.emulator import detect, emulate
from countfree_emulator.kernels.zoom import emulate_zoom
from countfree_emulator.photons import Photons
from countfree_emulator.zoom import Zoom

from ..io.liberty_cells import Cell, read_cells
from ..notices import Progress, silently
from .activity import Activity, placed_cells

MOST_CLOCKS = 100_000_000
_RESET_CLOCKS = 16


class Costs(NamedTuple):
    """Of some cells: the energy of one edge on each net, and their leakage."""

    edge_j: Floats
    leakage_w: float

    def energy_j(self, edges: Any, seconds: float) -> float:
        return float(self.edge_j @ edges[: len(self.edge_j)]) + self.leakage_w * seconds


class Energy(NamedTuple):
    """Of one pixel, and of what an array needs once."""

    frame_j: float
    dark_w: float
    shared_frame_j: float
    shared_dark_w: float


def costs_of(
    wiring: Mapping[str, Any], cells: Mapping[str, Cell], own_nets: Collection[int], high: Floats
) -> list[Costs]:
    """Of the cells that drive those nets, and of the others.

    An edge takes C V**2 / 2 for each input that it reaches, and what the tables give for each pin that it is
    on, as a mean over both directions. A table's condition counts for as long as it holds, by the share of
    the time for which each net is `high`.
    """
    placed = [
        (cell, [(cell.pins[pin], net) for pin, net in nets.items()])
        for cell, nets in placed_cells(wiring, cells)
    ]
    load_f, transition_s = defaultdict[int, float](float), dict[int, float]()
    everywhere = [each for _, pins in placed for each in pins]
    for pin, net in everywhere:
        load_f[net] += 0 if pin.is_output else pin.capacitance_f
    for pin, net in everywhere:
        if pin.transitions:
            transition_s[net] = float(np.mean([table.at(0, load_f[net]) for table in pin.transitions]))
    # Ports and the clock tree are not there yet. They get the usual edge.
    usual_s = float(np.median([*transition_s.values()] or [0]))
    for cell, pins in placed:
        transition_s |= {net: usual_s for pin, net in pins if pin.is_output and cell.enable}

    edge_j, leakage_w = np.zeros((2, max(load_f) + 1)), np.zeros(2)
    for (cell, pins), (_, nets) in zip(placed, placed_cells(wiring, cells), strict=True):
        duty = {pin: float(high[net]) for pin, net in nets.items()}
        part = int(not any(pin.is_output and net in own_nets for pin, net in pins))
        leakage_w[part] += cell.leakage_w
        inputs_s = [transition_s.get(net, usual_s) for pin, net in pins if not pin.is_output] or [usual_s]
        output_f = sum(load_f[net] for pin, net in pins if pin.is_output)
        for pin, net in pins:
            if pin.is_output:
                edge_j[part, net] += pin.edge_energy_j(float(np.mean(inputs_s)), load_f[net], duty)
            else:
                within_j = pin.edge_energy_j(transition_s.get(net, usual_s), output_f, duty)
                edge_j[part, net] += within_j + pin.capacitance_f * cell.volts**2 / 2
    return [Costs(*each) for each in zip(edge_j, leakage_w.tolist(), strict=True)]


def frame_clocks(config: SensorConfig, design: PixelDesign) -> int:
    clocks = (config.cycles + config.laser_off_settings.cycles) * design.ticks // design.lanes
    if clocks > MOST_CLOCKS:
        raise ConfigError(
            f"this frame has {clocks:,} clocks, and energy is simulated for at most {MOST_CLOCKS:,}: give "
            f"fewer {named('cycles')}, and scale the result"
        )
    return clocks


def measure_energy(
    wiring: Mapping[str, Any],
    libraries: Sequence[str],
    config: SensorConfig,
    design: PixelDesign,
    photons: Photons,
    zoom: Zoom | None = None,
    progress: Progress = silently,
) -> Energy:
    """Of a frame of one pixel's `photons`, with its laser-off count and read-out; and of one with none.

    The pixel's own cells are those that depend on its arrivals. An array needs all others once.
    """
    cells = read_cells(libraries, {each["type"] for each in wiring["cells"].values()})
    if not any(pin.energies for cell in cells.values() for pin in cell.pins.values()):
        raise ConfigError("its cells have no internal_power tables, which energy needs")
    activity, clock_s = Activity(wiring, cells), design.lanes * config.tick_s
    own_nets = activity.nets_behind("arrivals")
    activity.drive(rst=1, advance=1)
    activity.tick(_RESET_CLOCKS)
    activity.drive(rst=0)
    first_clock, clocks = activity.clocks, 2 * frame_clocks(config, design)

    def run(settings: RunSettings, light: Photons) -> None:
        words = light.words(design, settings)
        activity.drive(start=1, **settings.on_ports(design))
        activity.tick()
        activity.drive(start=0)
        for _ in activity.expose(words.clock, words.lanes):
            progress(min(activity.clocks - first_clock, clocks), clocks)

    def frame(light: Photons) -> tuple[list[float], float, list[int]]:
        edges, high, began, words = activity.edges.copy(), activity.high_clocks, activity.clocks, []
        if config.laser_off_settings.cycles:
            run(config.laser_off_settings, light)
        run(config.settings, light)
        for index in range(zoom.counters if zoom else design.binners):
            activity.drive(read_binner=index)
            activity.tick(READ_LATENCY_CLOCKS)
            words.append(activity.read("boundary"))
        seconds = (activity.clocks - began) * clock_s
        costs = costs_of(wiring, cells, own_nets, (activity.high_clocks - high) / (activity.clocks - began))
        return [each.energy_j(activity.edges - edges, seconds) for each in costs], seconds, words

    dark_j, dark_s, _ = frame(Photons.gather(1, [], [], []))
    lit_j, _, words = frame(photons)
    expected = (
        emulate_zoom(zoom, detect(config, photons)).counts if zoom else emulate(config, photons).boundaries
    )
    if words != expected[0].tolist():
        raise ToolError("with these cells' functions the netlist does not give the emulator's registers")
    return Energy(lit_j[0], dark_j[0] / dark_s, lit_j[1], dark_j[1] / dark_s)
