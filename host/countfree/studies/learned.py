"""The learned decoder beside `fast`."""

from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig

from ..data.scoring import errors_m
from ..decoding.pipeline import decode
from ..display.figures import new_figure
from ..rivals.equi_depth import with_pixel
from ..simulation import simulate
from .charts import draw_lines, where
from .plan import Outcome, Plan, figures_of, gaussian, spread_wall


def learned(plan: Plan) -> Outcome:
    """Both decoders on the cells of the study `accuracy`, and the same network on pixels with no return."""
    runs, widths_ns = plan.pick(1000, 2000, 4000), plan.pick((0.25,), (0.25,), (0.25, 2.5))
    pixels = plan.pick(("gap",), ("gap",), ("gap", "paced", "focus"))
    rows = []
    for seed, (fwhm_ns, pixel, background) in plan.each(
        product(widths_ns, pixels, plan.pick((2.0,), (2.0,), (0.2, 0.5, 2.0, 5.0)))
    ):
        config = with_pixel(SensorConfig(), pixel)
        lit, empty = (spread_wall(config, signal, background, runs, seed, (0, 1)) for signal in (1.0, 0.0))
        captures = [
            simulate(each, config, gaussian(fwhm_ns), seed=seed, workers=plan.workers)
            for each in (lit, empty)
        ]
        result, no_return = (decode(capture, "learned", workers=plan.workers) for capture in captures)
        fast = figures_of(
            decode(captures[0], workers=plan.workers).distance_m, lit.distance_m, config.range_m
        )
        found = figures_of(result.distance_m, lit.distance_m, config.range_m)
        sigmas = np.abs(errors_m(result.distance_m, lit.distance_m, config.range_m) / result.sigma_m)
        rows.append(
            {
                "pixel": pixel,
                "fwhm_ns": fwhm_ns,
                "background": background,
                **found,
                "rmse_over_fast": found["rmse_m"] / fast["rmse_m"],
                "within_2_sigma": np.mean(sigmas[result.valid] < 2),
                "given_to_fast": np.isfinite(result.misfit).mean(),
                "valid_with_no_return": no_return.valid.mean(),
            }
        )

    figure, grid = new_figure(1, len(widths_ns), (5.4, 3.4), sharey=True)
    for axes, fwhm_ns in zip(grid[0], widths_ns, strict=True):
        axes.axhline(1, color="0.6", lw=0.8)
        cells = where(rows, fwhm_ns=fwhm_ns)
        draw_lines(axes, cells, "background", "rmse_over_fast", "pixel", f"pulse of {fwhm_ns} ns", "x")
        axes.set_ylabel("RMSE of learned / RMSE of fast")
    return Outcome(rows, figure, {"signal": 1.0, "runs": runs})
