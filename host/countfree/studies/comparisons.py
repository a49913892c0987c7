"""The paper's single-pixel comparisons between methods."""

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..display.charts import draw_panels
from ..rivals.catalogue import METHODS
from .plan import Outcome, Plan, gaussian

_DRAWN = "gap", "paper", "focus", "mchc", "ewh-likelihood-full"
# The first three repeat others on this sensor, and the rest train or need an image.
LEFT_OUT = "fast", "zoom-equal-readout", "fast-filtered", "deepedh", "learned"


def monte_carlo(plan: Plan) -> Outcome:
    """RMSE and 1 % inliers of every method against background."""
    runs, distances_m = plan.pick(16, 40, 1000), plan.pick((5.25,), (5.25, 9.75), (5.25, 9.75))
    rows = plan.compare(
        lambda distance_m: Scene.flat(distance_m, 1.0, 1.0, runs),
        [name for name in METHODS if name not in LEFT_OUT],
        sweep={"distance_m": distances_m, "background": plan.pick((0.2, 5.0), *[(0.2, 0.5, 2.0, 5.0)] * 2)},
        empty_pixels=runs // 5,
    ).rows
    figure = draw_panels(rows, "distance_m", "a wall at {} m", "background", ["rmse_m", "inliers_1"], _DRAWN)
    return Outcome(rows, figure, {"sensor": SensorConfig(), "signal": 1.0, "fwhm_ns": 0.25, "runs": runs})


def period(plan: Plan) -> Outcome:
    """RMSE against the laser period, with no dead time and a pulse of 1 % of the period."""
    runs, distances_m = plan.pick(8, 16, 100), plan.pick((0.15,), (0.15,), (0.075, 0.15, 0.225))
    rows = plan.compare(
        lambda distance_m: Scene.flat(distance_m, 2.0, 2.0, runs),
        {name: f"{name}:16" for name in ("gap", "paper", "mchc", "coates", "five-percent")},
        lambda period_ns: SensorConfig(period_ns * 1e-9, ticks=500, dead_time_s=0),
        lambda period_ns: gaussian(period_ns / 100),
        sweep={"period_ns": plan.pick((2, 100), *[(2, 5, 25, 50, 100)] * 2), "distance_m": distances_m},
        empty_pixels=0,
    ).rows
    figure = draw_panels(rows, "distance_m", "a wall at {} m", "period_ns", ["rmse_m"], _DRAWN)
    return Outcome(rows, figure, {"ticks": 500, "bins": 16, "signal": 2.0, "background": 2.0, "runs": runs})
