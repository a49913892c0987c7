"""What a wrong calibration costs, and what faults of the detector do."""

from dataclasses import replace
from itertools import product

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.scene import Scene

from ..decoding.dead_time import refine_dead_time
from ..decoding.pipeline import decode
from ..display.charts import draw_bars, draw_lines, where
from ..display.figures import new_figure
from ..simulation import simulate
from .plan import Outcome, Plan, Row, figures_of, gaussian, spread_wall

_FWHM_NS = 0.25

_FAULTS = {
    "none": Faults(),
    "jitter 50 ps": Faults(jitter_s=50e-12),
    "jitter 200 ps": Faults(jitter_s=200e-12),
    "dark counts 100 kHz": Faults(dark_count_hz=1e5),
    "dark counts 10 MHz": Faults(dark_count_hz=1e7),
    "afterpulsing 2 %": Faults(afterpulse_probability=0.02),
    "afterpulsing 20 %": Faults(afterpulse_probability=0.2),
    "second return 0.3 at +0.1 m": Faults(second_return=0.3, second_return_m=0.1),
    "second return 0.3 at +1 m": Faults(second_return=0.3, second_return_m=1),
    "second return 1 at +1 m": Faults(second_return=1, second_return_m=1),
}


def robustness(plan: Plan) -> Outcome:
    """Error against the laser-off exposure, and against errors in the pulse width and the dead time."""
    config, runs = SensorConfig(), plan.pick(150, 200, 1000)
    backgrounds = plan.pick((2.0,), (0.2, 2.0), (0.2, 1.0, 2.0, 5.0))
    laser_off_cycles = plan.pick((100,), (100, 10_000), (100, 250, 500, 1000, 2500, 10_000))
    errors = plan.pick((0.0, 0.1), (0.0, 0.1), (-0.1, -0.05, 0.0, 0.05, 0.1))
    cases = [
        *product(["laser_off_cycles"], laser_off_cycles),
        *product(["fwhm_error", "dead_time_error"], errors),
    ]
    rows: list[Row] = []
    for seed, (background, (varied, value)) in plan.each(product(backgrounds, cases)):
        scene = Scene.flat(config.range_m / 2, 2.0, background, runs)
        sensor = replace(config, laser_off_cycles=int(value)) if varied == "laser_off_cycles" else config
        capture = simulate(scene, sensor.resolved(), gaussian(_FWHM_NS), seed=seed, workers=plan.workers)
        if varied == "fwhm_error":
            capture = replace(capture, calibration=gaussian(_FWHM_NS * (1 + value)))
        believed = {"fast": capture}
        if varied == "dead_time_error":
            wrong = replace(
                capture, config=replace(capture.config, dead_time_s=config.dead_time_s * (1 + value))
            )
            believed = {
                "fast": wrong,
                "fast, dead time refined": refine_dead_time(wrong, workers=plan.workers),
            }
        for method, each in believed.items():
            cell = {"method": method, "background": background, "varied": varied, "value": value}
            found = figures_of(decode(each, workers=plan.workers).distance_m, scene.distance_m)
            rows.append(cell | found | {"dead_time_ns": each.config.dead_time_s * 1e9})

    figure, grid = new_figure(2, 2, (5.6, 3.2), sharey=True)
    panels = [("fast", varied) for varied in ("laser_off_cycles", "fwhm_error", "dead_time_error")]
    panels += [("fast, dead time refined", "dead_time_error")]
    for axes, (method, varied) in zip(grid.flat, panels, strict=True):
        cells = [row | {varied: row["value"]} for row in where(rows, method=method, varied=varied)]
        log = "x" * (varied == "laser_off_cycles")
        draw_lines(axes, cells, varied, "rmse_m", "background", method, log + "y")
        if not log:
            axes.set_xticks(errors)
    light = {"signal": 2.0, "fwhm_ns": _FWHM_NS, "distance_m": config.range_m / 2}
    return Outcome(rows, figure, {"sensor": config, **light, "runs": runs})


def faults(plan: Plan) -> Outcome:
    """Error under each simulated fault of the detector, of which the decoder is not told."""
    config, runs = SensorConfig(), plan.pick(200, 500, 2000)
    scene = spread_wall(1.0, 1.0, runs, plan.seed, 0.9 * config.range_m)
    rows = plan.compare(scene, "fast", faults=lambda fault: _FAULTS[fault], sweep={"fault": _FAULTS}).rows
    figure, grid = new_figure(1, 2, (5.0, 3.8), sharey=True)
    for axes, column in zip(grid[0], ("rmse_m", "within_2_sigma"), strict=True):
        draw_bars(axes, rows, column, "fault")
    return Outcome(rows, figure, {"sensor": config, "signal": 1.0, "background": 1.0, "runs": runs})
