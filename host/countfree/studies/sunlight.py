"""Each of our pixels and its rivals outdoors, where the return is a small share of the photons."""

from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig

from ..data.scoring import errors_m
from ..display.figures import new_figure
from ..rivals.comparison import METHODS, compare
from .charts import draw_lines, where
from .plan import Outcome, Plan, gaussian, methods_named, spread_wall

OUTDOORS = SensorConfig(period_s=1e-6, ticks=4096, dead_time_s=20e-9)
_FWHM_NS = 1.0
_FOUND_M = 0.5
_METHODS = (
    *("fast", "paced", "focus", "gated"),
    *("zoom-equal-state", "zoom-equal-readout", "folded-equal-state", "folded-equal-readout"),
    "ewh-likelihood-full",
)
_DRAWN = "fast", "focus", "zoom-equal-readout", "folded-equal-readout", "ewh-likelihood-full"


def sunlight(plan: Plan) -> Outcome:
    """The share of pixels that find the surface, and their error, against signal and background."""
    runs, backgrounds = plan.pick(32, 48, 256), plan.pick((5.0,), (5.0,), (5.0, 20.0))
    signals = plan.pick((0.1,), (0.1, 1.0), (0.04, 0.1, 0.3, 1.0))
    methods = methods_named(
        *plan.pick(("focus", "zoom-equal-readout", "ewh-likelihood-full"), _DRAWN, _METHODS)
    )
    rows = []
    for seed, (background, signal) in plan.each(product(backgrounds, signals)):
        scene = spread_wall(OUTDOORS, signal, background, runs, seed, (0, 1))
        for name, distance_m in compare(
            scene, methods, OUTDOORS, gaussian(_FWHM_NS), seed=seed, workers=plan.workers
        ).items():
            error, bits = (
                errors_m(distance_m, scene.distance_m, OUTDOORS.range_m),
                METHODS[name].bits(OUTDOORS),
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
