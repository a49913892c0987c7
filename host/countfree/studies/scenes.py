"""Whole scenes through every method."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import true_distance_m
from countfree_emulator.light.scene import Scene

from ..methods.comparing import METHODS, compare
from ..showing.builtin_scenes import corner, room
from ..showing.drawing import draw_map, limits_of, new_figure
from .plan import Outcome, Plan, figures_of, gaussian

_FWHM_NS, _BACKGROUND, _MAPS_A_ROW = 2.5, 2.0, 10


def scenes(plan: Plan) -> Outcome:
    """Every method's unfiltered depth map, at dead times of 0 and 75 ns."""
    base, calibration, (rows, cols) = SensorConfig(), gaussian(_FWHM_NS), plan.pick((3, 4), (4, 6), (36, 48))
    if plan.scenes:
        chosen = {name: _thinned(scene, rows * cols) for name, scene in plan.scenes.items()}
        truths = {
            name: true_distance_m(base, s.tile(0, s.distance_m.size)).reshape(s.shape)
            for name, s in chosen.items()
        }
    else:
        (room_m, reflectance), (corner_m, cube) = (
            room(rows, cols),
            corner(base, calibration.pulse, rows, cols),
        )
        chosen = {
            "room": Scene.from_depth(room_m, 60.0, _BACKGROUND, reflectance),
            "corner": Scene.from_transients(cube, 2.0, _BACKGROUND, normalize=False),
        }
        truths = {"room": room_m, "corner": corner_m}

    cases, lines = list(product(chosen, (0, 75))), math.ceil((len(METHODS) + 1) / _MAPS_A_ROW)
    figure, grid = new_figure(len(cases) * lines, _MAPS_A_ROW, (1.7, 1.65))
    table = []
    for panels, (seed, (name, dead_time_ns)) in zip(
        grid.reshape(len(cases), -1), plan.each(cases), strict=True
    ):
        config, truth_m = replace(base, dead_time_s=dead_time_ns * 1e-9), truths[name]
        maps, limits = (
            compare(chosen[name], METHODS, config, calibration, seed=seed, workers=plan.workers),
            limits_of(truth_m),
        )
        draw_map(panels[0], truth_m, "", None, limits)
        panels[0].set_title(
            f"{name[:20]}, {dead_time_ns} ns", fontsize=9, fontweight="bold", parse_math=False
        )
        panels[0].set_xlabel(f"truth: {limits[0]:.1f} to {limits[1]:.1f} m", fontsize=8)
        for axes, (method, distance_m) in zip(panels[1:], maps.items(), strict=False):
            found = figures_of(distance_m, truth_m)
            table.append({"scene": name, "dead_time_ns": dead_time_ns, "method": method} | found)
            draw_map(axes, distance_m, "", None, limits)
            axes.set_title(method, fontsize=9)
            axes.set_xlabel(f"{found['rmse_m'] * 1e3:.0f} mm, {found['inliers_1']:.0%} in 1 %", fontsize=8)
        for axes in panels[len(maps) + 1 :]:
            axes.set_axis_off()
    light = {
        name: {"shape": s.shape, "mean_signal": s.signal.mean(), "background": s.background.mean()}
        for name, s in chosen.items()
    }
    return Outcome(table, figure, {"sensor": base, "fwhm_ns": _FWHM_NS, "scenes": light})


def _thinned(scene: Scene, most_pixels: int) -> Scene:
    """Every n-th row and column: the paper's decoder alone takes a fortieth of a second a pixel."""
    step = 1
    while scene.distance_m[::step, ::step].size > most_pixels:
        step += 1
    kept = np.s_[::step, ::step]
    transients = None if scene.transients is None else np.asarray(scene.transients[kept])
    maps = {name: getattr(scene, name)[kept] for name in ("distance_m", "signal", "background")}
    return replace(scene, transients=transients, **maps)
