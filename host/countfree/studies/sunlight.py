"""Each of our pixels and its rivals outdoors, where the return is a small share of the photons."""

from dataclasses import replace
from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig

from ..data.scoring import errors_m
from ..display.figures import new_figure
from ..rivals.comparison import compare
from ..rivals.equi_depth import with_pixel
from ..rivals.partial_histograms import ZoomHistogram
from .charts import draw_lines, where
from .plan import Outcome, Plan, gaussian, methods_named, spread_wall

OUTDOORS = SensorConfig(period_s=1e-6, ticks=4096, dead_time_s=20e-9)
_FWHM_NS = 1.0
_FOUND_M = 0.5
_ZOOM_BITS = 9
_METHODS = (
    *("fast", "paced", "focus", "gated", "scouts"),
    *("zoom-8", "zoom-16", "zoom-32", "zoom-equal-state", "folded-equal-state"),
    "ewh-likelihood-full",
)
_DRAWN = "fast", "focus", "scouts", "zoom-32", "ewh-likelihood-full"


def sunlight(plan: Plan) -> Outcome:
    """The share of pixels that find the surface, and their error, against signal and background."""
    runs, backgrounds = plan.pick(32, 48, 512), plan.pick((5.0,), (5.0,), (5.0, 20.0))
    signals = plan.pick((0.1,), (0.1, 1.0), (0.04, 0.1, 0.3, 1.0))
    methods = methods_named(*plan.pick(("scouts", "zoom-32", "ewh-likelihood-full"), _DRAWN, _METHODS))
    # A counter of more bits does no better here.
    methods |= {
        name: replace(each, counter_bits=_ZOOM_BITS)
        for name, each in methods.items()
        if isinstance(each, ZoomHistogram)
    }
    # A scout's size follows the pulse.
    sensors = dict.fromkeys(methods, OUTDOORS) | {
        "scouts": with_pixel(OUTDOORS, "scouts").for_pulse(gaussian(_FWHM_NS).pulse)
    }
    rows = []
    for seed, (background, signal) in plan.each(product(backgrounds, signals)):
        scene = spread_wall(OUTDOORS, signal, background, runs, seed, (0, 1))
        for name, distance_m in compare(
            scene, methods, OUTDOORS, gaussian(_FWHM_NS), seed=seed, workers=plan.workers
        ).items():
            error, bits = (
                errors_m(distance_m, scene.distance_m, OUTDOORS.range_m),
                methods[name].bits(sensors[name]),
            )
            found = np.abs(error) < _FOUND_M
            rows.append(
                {
                    "method": name,
                    "signal": signal,
                    "background": background,
                    "valid": np.isfinite(error).mean(),
                    "found": found.mean(),
                    "rmse_of_found_m": np.sqrt(np.mean(error[found] ** 2)) if found.sum() >= 5 else np.nan,
                    "state_bits": bits.state,
                    "readout_bits": bits.readout,
                }
            )

    figure, grid = new_figure(2, len(backgrounds), (5.6, 3.2), sharey="row")
    drawn = [row for row in rows if row["method"] in _DRAWN]
    for column, background in enumerate(backgrounds):
        cells = where(drawn, background=background)
        draw_lines(grid[0, column], cells, "signal", "found", title=f"background {background:g}", log="x")
        draw_lines(grid[1, column], cells, "signal", "rmse_of_found_m")
    return Outcome(
        rows, figure, {"sensor": OUTDOORS, "fwhm_ns": _FWHM_NS, "found_within_m": _FOUND_M, "runs": runs}
    )
