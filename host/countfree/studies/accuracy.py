"""How accurate the default sensor and decoder are."""

from functools import partial

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..decoding.pipeline import decode
from ..display.charts import draw_lines, draw_panels
from ..display.figures import new_figure
from ..rivals.interface import Decoder
from .plan import Outcome, Plan, gaussian, spread_wall

_DRAWN = "gap", "scouts", "focus", "gated", "ewh-likelihood", "zoom-32", "ewh-likelihood-full"


def accuracy(plan: Plan) -> Outcome:
    """RMSE against background, beside a zoom and a full histogram."""
    config, runs, widths_ns = (
        SensorConfig(),
        plan.pick(128, 256, 2000),
        plan.pick((0.25,), *[(0.25, 2.5)] * 2),
    )
    rows = plan.compare(
        spread_wall(1.0, 1.0, runs, plan.seed),
        {"gap, background fitted": Decoder(partial(decode, background="fit")), "paced": "paced"}
        | {name: name for name in _DRAWN},
        calibration=gaussian,
        sweep={"fwhm_ns": widths_ns, "background": plan.pick((2.0,), (0.2, 5.0), (0.2, 0.5, 2.0, 5.0))},
    ).rows
    figure = draw_panels(rows, "fwhm_ns", "pulse of {} ns", "background", ["rmse_of_found_m"], _DRAWN)
    return Outcome(rows, figure, {"sensor": config, "signal": 1.0, "runs": runs})


def few_photons(plan: Plan) -> Outcome:
    """The accuracy with 10 to 1,000 photons a pixel and no dead time, as in public data sets."""
    config, runs = SensorConfig(dead_time_s=0, laser_off_cycles=0, rule="paced"), plan.pick(200, 300, 2000)

    def scene(signal_share: float, photons: int) -> Scene:
        flux = photons / config.cycles
        return spread_wall(flux * signal_share, flux * (1 - signal_share), runs, plan.seed)

    counts = plan.pick((100,), (10, 30, 100), (10, 20, 30, 50, 100, 300, 1000))
    shares = plan.pick((0.9,), (0.9, 0.5), (0.9, 0.5))
    rows = plan.compare(scene, "fast", config, sweep={"signal_share": shares, "photons": counts}).rows
    figure, grid = new_figure(1, 2, (5.0, 3.4))
    draw_lines(grid[0, 0], rows, "photons", "median_error_m", "signal_share")
    draw_lines(grid[0, 1], rows, "photons", "valid", "signal_share", log="x")
    return Outcome(rows, figure, {"sensor": config, "fwhm_ns": 0.25, "runs": runs})
