"""The paper's single-pixel comparisons between methods."""

from itertools import product

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..display.figures import new_figure
from ..rivals.comparison import METHODS, PIXEL_METHODS, compare
from .charts import draw_lines, where
from .plan import Outcome, Plan, figures_of, gaussian, methods_named

_DRAWN = "fast", "paper", "focus", "mchc", "ewh-likelihood-full"


def monte_carlo(plan: Plan) -> Outcome:
    """RMSE and 1 % inliers of every method against background."""
    config, runs, distances_m = (
        SensorConfig(),
        plan.pick(16, 40, 1000),
        plan.pick((5.25,), (5.25, 9.75), (5.25, 9.75)),
    )
    backgrounds = plan.pick((0.2, 5.0), (0.2, 0.5, 2.0, 5.0), (0.2, 0.5, 2.0, 5.0))
    rows = []
    for seed, (distance_m, background) in plan.each(product(distances_m, backgrounds)):
        scene = Scene.flat(distance_m, 1.0, background, runs)
        for name, found in compare(scene, PIXEL_METHODS, config, seed=seed, workers=plan.workers).items():
            bits = METHODS[name].bits(config)
            cell = {"method": name, "distance_m": distance_m, "background": background}
            rows.append(
                cell
                | figures_of(found, scene.distance_m)
                | {"state_bits": bits.state, "readout_bits": bits.readout}
            )

    figure, grid = new_figure(2, len(distances_m), (6.2, 3.4))
    for column, distance_m in enumerate(distances_m):
        cells = where(rows, distance_m=distance_m)
        draw_lines(
            grid[0, column], cells, "background", "rmse_m", title=f"a wall at {distance_m} m", only=_DRAWN
        )
        draw_lines(grid[1, column], cells, "background", "inliers_1", log="x", only=_DRAWN)
    return Outcome(rows, figure, {"sensor": config, "signal": 1.0, "fwhm_ns": 0.25, "runs": runs})


def period(plan: Plan) -> Outcome:
    """RMSE against the laser period, with no dead time and a pulse of 1 % of the period."""
    runs, distances_m = plan.pick(8, 16, 100), plan.pick((0.15,), (0.15,), (0.075, 0.15, 0.225))
    periods_ns = plan.pick((2, 100), (2, 5, 25, 50, 100), (2, 5, 25, 50, 100))
    methods, rows = methods_named("fast", "paper", "mchc", "coates", "five-percent"), []
    for seed, (period_ns, distance_m) in plan.each(product(periods_ns, distances_m)):
        config = SensorConfig(period_ns * 1e-9, ticks=500, bins=16, dead_time_s=0)
        scene = Scene.flat(distance_m, 2.0, 2.0, runs)
        for name, found in compare(
            scene, methods, config, gaussian(period_ns / 100), seed=seed, workers=plan.workers
        ).items():
            rows.append(
                {"method": name, "distance_m": distance_m, "period_ns": period_ns}
                | figures_of(found, scene.distance_m, config.range_m)
            )

    figure, grid = new_figure(1, len(distances_m), (5.4, 3.6))
    for axes, distance_m in zip(grid[0], distances_m, strict=True):
        draw_lines(
            axes,
            where(rows, distance_m=distance_m),
            "period_ns",
            "rmse_m",
            title=f"{distance_m * 100:g} cm",
            only=_DRAWN,
        )
    return Outcome(
        rows, figure, {"sensor_at_the_last_period": config, "signal": 2.0, "background": 2.0, "runs": runs}
    )
