"""Whole scenes through every method."""

import importlib.util
from dataclasses import replace
from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..display.charts import where
from ..display.figures import draw_map, new_figure
from ..notices import notice
from ..rivals.catalogue import METHODS
from ..scenes.built_in import corner, room
from ..simulation import truth_of
from .comparisons import LEFT_OUT
from .plan import Outcome, Plan, gaussian

_FWHM_NS, _BACKGROUND = 2.5, 2.0
_DRAWN = "gap", "fast-filtered", "deepedh", "paper", "ewh-likelihood", "mchc"


def scenes(plan: Plan) -> Outcome:
    """Every method's depth map, at dead times of 0 and 75 ns.

    `deepedh` must train, so only the full study has it.
    """
    base, calibration, (rows, cols) = SensorConfig(), gaussian(_FWHM_NS), plan.pick((3, 4), (4, 6), (36, 48))
    if not (chosen := {name: _thinned(scene, rows * cols) for name, scene in (plan.scenes or {}).items()}):
        (room_m, reflectance), (corner_m, cube) = (
            room(rows, cols),
            corner(base, calibration.pulse, rows, cols),
        )
        chosen["room"] = Scene.from_depth(room_m, 60.0, _BACKGROUND, reflectance)
        chosen["corner"] = replace(Scene.from_transients(cube, 2.0, _BACKGROUND, False), distance_m=corner_m)
    methods = [name for name in METHODS if name not in LEFT_OUT] + ["fast-filtered"]
    if plan.size == "full" and importlib.util.find_spec("jax"):
        methods.append("deepedh")
    elif plan.size == "full":
        notice("deepedh is left out: it needs the extra countfree[learn]")
    found = plan.compare(
        lambda scene: chosen[scene],
        methods,
        lambda dead_time_ns: replace(base, dead_time_s=dead_time_ns * 1e-9),
        calibration,
        sweep={"scene": chosen, "dead_time_ns": (0, 75)},
        empty_pixels=0,
    )
    cases, drawn = list(product(chosen, (0, 75))), [name for name in _DRAWN if name in methods]
    figure, grid = new_figure(len(cases), 1 + len(drawn), (2.1, 1.9))
    for index, (panels, (name, dead_time_ns)) in enumerate(zip(grid, cases, strict=True)):
        truth_m = truth_of(chosen[name], base).distance_m
        draw_map(panels[0], truth_m, "", "m")
        panels[0].set_title(
            f"{name[-20:]}, dead {dead_time_ns} ns", fontsize=9, fontweight="bold", parse_math=False
        )
        for axes, method in zip(panels[1:], drawn, strict=True):
            unit = "error (mm)" if method == drawn[-1] else None
            draw_map(axes, (found[method][index] - truth_m) * 1e3, "", unit, (-100, 100), "RdBu_r")
            axes.set_title(method, fontsize=9)
            axes.set_xlabel(
                f"RMSE {where(found.rows, method=method)[index]['rmse_m'] * 1e3:.0f} mm", fontsize=8
            )
    figure.suptitle("The truth, and each method's error (grey: invalid)")
    light = {
        name: {"shape": s.shape, "mean_signal": s.signal.mean(), "background": s.background.mean()}
        for name, s in chosen.items()
    }
    return Outcome(found.rows, figure, {"sensor": base, "fwhm_ns": _FWHM_NS, "scenes": light})


def _thinned(scene: Scene, most_pixels: int) -> Scene:
    """Every n-th row and column: the paper's decoder alone takes a fortieth of a second a pixel."""
    step = 1
    while scene.distance_m[::step, ::step].size > most_pixels:
        step += 1
    kept = np.s_[::step, ::step]
    transients = None if scene.transients is None else np.asarray(scene.transients[kept])
    maps = {name: getattr(scene, name)[kept] for name in ("distance_m", "signal", "background")}
    return replace(scene, transients=transients, **maps)
