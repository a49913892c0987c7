"""Error against the cost of a pixel."""

from dataclasses import replace
from itertools import product
from typing import Any

from matplotlib.axes import Axes

from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.light.scene import Scene
from countfree_emulator.zoom import Zoom

from ..backends import Cells, bank_cost, histogram_cost
from ..design.area import frame_photons
from ..design.energy import measure_energy
from ..design.estimates import SKY130_GATE_UM2, histogram_gates, pixel_gates, zoom_gates
from ..display.charts import COLOURS, label_ends, plain_log_axis, where
from ..display.figures import new_figure
from ..io.liberty_file import load_libraries, with_clock_gates
from ..rivals.interface import Method, counter_bits
from ..rivals.partial_histograms import ZoomHistogram
from .plan import Outcome, Plan, Row, spread_wall

_SCOUTS = (4, 2), (4, 4), (4, 8)  # and their bins
_SIGNAL, _BACKGROUND = 1.0, 2.0
# Counters and their bits. With more of either, a zoom does no better in this light.
_ZOOMS = (4, 7), (4, 8), (4, 10), (8, 10), (16, 10)


def design_space(plan: Plan) -> Outcome:
    """RMSE against area, energy, iCE40 LUTs and read-out, over bins, fraction bits and sharing, beside
    histograms.
    """
    runs, base = plan.pick(128, 256, 2000), SensorConfig()
    scene = spread_wall(_SIGNAL, _BACKGROUND, runs, plan.seed + 1)

    def measured(method: Method | str, config: SensorConfig) -> Row:
        (row,) = plan.compare(scene, {"": method}, config).rows
        return {key: value for key, value in row.items() if key != "method"}

    rows: list[Row] = []
    to_map: list[tuple[Row, SensorConfig, PixelDesign, Zoom | int]] = []
    for _, (name, config, sharings) in plan.each(_sensors(plan)):
        found = measured("fast", config)
        designs = [config.design(sharing=sharing, narrow=True) for sharing in sharings]
        banks = product(replace(design, lanes=1) for design in designs)
        for design, cost in zip(designs, plan.workers.local.map(bank_cost, banks), strict=True):
            cell = {
                "method": name,
                **{key: getattr(design, key) for key in ("bins", "scouts", "fraction_bits", "sharing")},
            }
            rows.append(cell | cost | found | _area(pixel_gates(design), "estimate"))
            to_map += [(rows[-1], config, design, 0)] * (
                design.sharing == design.bins or config == base or design.window.confines
            )

    front = replace(base.design(lanes=16, narrow=True), counter_bits=counter_bits(base))
    for name, counters in [("ewh-likelihood", base.bins), ("ewh-likelihood-full", base.ticks)][
        : plan.pick(1, 1, 2)
    ]:
        found = dict[str, Any](method=name) | {"bins": counters, "fraction_bits": None} | measured(name, base)
        in_flip_flops, in_sram = histogram_gates(found["state_bits"])
        for in_ram in plan.pick((True,), (True,), (False, True)):
            cost = histogram_cost(counters, counter_bits(base), in_ram)
            area = _area(in_sram, "estimate, SRAM") if in_ram else _area(in_flip_flops, "estimate")
            rows.append(found | {"sharing": counters if in_ram else 1} | cost | area)
            to_map += [(rows[-1], base, front, counters)] * (not in_ram)
    for counters, bits in plan.pick(_ZOOMS[:1], _ZOOMS[:2], _ZOOMS):
        method = ZoomHistogram(counters, counter_bits=bits)
        found = dict[str, Any](method="zoom", bins=counters, counter_bits=bits) | measured(method, base)
        areas = zoom_gates(method.zoom(base))
        rows += [found | _area(*each) for each in zip(areas, ("estimate", "estimate, SRAM"), strict=True)]
        to_map.append((rows[-2], base, base.design(narrow=True), method.zoom(base)))
    costs = {
        "gate_equivalents": "area of a pixel (gate equivalents)",
        "readout_bits": "read-out (bits a pixel)",
    }
    if plan.liberty:
        libraries, name = load_libraries(plan.liberty)
        gated = with_clock_gates(libraries, name)
        cells = Cells(gated or libraries, name, bool(gated))
        synthesised = plan.workers.local.map(_synthesised, [(cells, *each[1:]) for each in to_map])
        for (row, *_), figures in zip(to_map, synthesised, strict=True):
            row |= figures
        costs["frame_energy_nj"] = "energy of a frame (nJ a pixel)"

    figure, grid = new_figure(1, len(costs), (5.2, 4.4), sharey=True)
    for axes, (key, label) in zip(grid[0], costs.items(), strict=True):
        shown = [row for row in rows if key == "gate_equivalents" or "SRAM" not in row["area_from"]]
        _draw(axes, [row for row in shown if key in row], key, label)
    light = {"signal": _SIGNAL, "background": _BACKGROUND, "fwhm_ns": 0.25}
    return Outcome(rows, figure, {"sensor": base, **light, "runs": runs})


def _sensors(plan: Plan) -> list[tuple[str, SensorConfig, tuple[int, ...]]]:
    """Each with the sharings to build it with."""
    sensors = [
        ("gap", SensorConfig(bins=bins), (1, bins) if bins == plan.pick(8, 8, 32) else (bins,))
        for bins in plan.pick((8,), (8, 16), (8, 16, 32, 64))
    ]
    if plan.size == "full":
        sensors += [("paced", SensorConfig(bins=bins, rule="paced"), (bins,)) for bins in (8, 16, 32)]
        sensors += [("focus", SensorConfig(bins=bins, focus=True), (bins,)) for bins in (8, 16, 32)]
        sensors += [("scouts", SensorConfig(bins=bins, scouts=scouts), (1,)) for scouts, bins in _SCOUTS]
        sensors += [("proportional", SensorConfig(rule="proportional"), (32,))]
        sensors += [("gap, fewer bits", SensorConfig(fraction_bits=bits), (32,)) for bits in (9, 11)]
    return list(sensors)


def _synthesised(cells: Cells, config: SensorConfig, design: PixelDesign, rival: Zoom | int) -> Row:
    """A zoom, or a number of counters, stands for that rival behind the design's front end."""
    if rival and isinstance(rival, int):
        return _area(cells.histogram_gates(design, rival), "synthesis")
    zoom = rival if isinstance(rival, Zoom) else None
    lone, whole = cells.pixel(design, zoom)
    wall = Scene.flat([0.35 * config.range_m], _SIGNAL, _BACKGROUND)
    photons = frame_photons(wall, config, Calibration(), seed=0)
    energy = measure_energy(whole.wiring, cells.libraries, config, design, photons, zoom)
    figures = {"frame_energy_nj": energy.frame_j * 1e9, "dark_power_mw": energy.dark_w * 1e3}
    return _area(lone.area / lone.nand_area, "synthesis") | figures


def _area(gates: float, source: str) -> Row:
    return {"gate_equivalents": gates, "sky130_area_um2": gates * SKY130_GATE_UM2, "area_from": source}


def _draw(axes: Axes, rows: list[Row], cost: str, label: str) -> None:
    lines = {
        name: [row for row in where(rows, method=name) if row["sharing"] > 1 or name == "scouts"]
        for name in ("gap", "paced", "focus", "scouts")
    }
    for name, methods in ("zoom", ("zoom",)), ("histogram", ("ewh-likelihood", "ewh-likelihood-full")):
        own = [row for row in rows if row["method"] in methods]
        lines[name] = [row for row in own if "SRAM" not in row["area_from"]]
        lines[f"{name} in SRAM"] = [row for row in own if "SRAM" in row["area_from"]]
    for name, line in lines.items():
        if line:
            style = ":o" if "SRAM" in name else "-o"
            axes.plot(
                [row[cost] for row in line],
                [row["rmse_m"] * 1e3 for row in line],
                style,
                color=COLOURS[name.removesuffix(" in SRAM")],
                markersize=4,
                label=name,
            )
    axes.set(xlabel=label, ylabel="RMSE (mm)")
    plain_log_axis(axes, "xy")
    label_ends(axes)
