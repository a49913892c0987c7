"""Each of our pixels and its rivals outdoors, where the return is a small share of the photons."""

from countfree_emulator.config import SensorConfig

from ..display.charts import draw_panels
from ..rivals.interface import Rival
from ..rivals.partial_histograms import ZoomHistogram
from .plan import Outcome, Plan, gaussian, spread_wall

OUTDOORS = SensorConfig(period_s=1e-6, ticks=4096, dead_time_s=20e-9)
_FWHM_NS = 1.0
_DRAWN = "scouts", "zoom-32", "ewh-likelihood-full", "gap", "focus"
_OTHERS = "paced", "gated", "zoom-8", "zoom-16", "zoom-equal-state", "folded-equal-state"
# A counter of more bits does no better here.
_ZOOMS = {f"zoom-{counters}": Rival(ZoomHistogram(counters, counter_bits=9)) for counters in (8, 16, 32)}


def sunlight(plan: Plan) -> Outcome:
    """The share of pixels that find the surface, and their error, against signal and background."""
    runs, signals = plan.pick(32, 48, 512), plan.pick((0.1,), (0.1, 1.0), (0.04, 0.1, 0.3, 1.0))
    rows = plan.compare(
        spread_wall(1.0, 1.0, runs, plan.seed, OUTDOORS.range_m),
        {name: _ZOOMS.get(name, name) for name in plan.pick(_DRAWN[:3], _DRAWN, _DRAWN + _OTHERS)},
        OUTDOORS,
        gaussian(_FWHM_NS),
        sweep={"background": plan.pick((5.0,), (5.0,), (5.0, 20.0)), "signal": signals},
        found_within_m=0.5,
        empty_pixels=runs // 8,
    ).rows
    figure = draw_panels(
        rows, "background", "background {:g}", "signal", ["found", "rmse_of_found_m"], _DRAWN
    )
    return Outcome(rows, figure, {"sensor": OUTDOORS, "fwhm_ns": _FWHM_NS, "runs": runs})
