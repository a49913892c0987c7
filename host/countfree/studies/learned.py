"""The learned decoder beside `fast`."""

from functools import partial
from typing import Any

import numpy as np

from countfree_emulator.config import SensorConfig

from ..data.capture import Capture
from ..data.result import Result
from ..decoding.pipeline import decode
from ..display.charts import draw_panels
from ..rivals.interface import Decoder
from ..rivals.sizes import with_pixel
from .plan import Outcome, Plan, gaussian, spread_wall


def learned(plan: Plan) -> Outcome:
    """Both decoders on the cells of the study `accuracy`, and the same network on pixels with no return."""
    runs, widths_ns = plan.pick(1000, 2000, 4000), plan.pick((0.25,), (0.25,), (0.25, 2.5))
    sweep: dict[str, Any] = {
        "fwhm_ns": widths_ns,
        "pixel": plan.pick(("gap",), ("gap",), ("gap", "paced", "focus")),
    }
    sweep["background"], handed = plan.pick((2.0,), (2.0,), (0.2, 0.5, 2.0, 5.0)), []

    def by_network(capture: Capture) -> Result:
        result = decode(capture, "learned", workers=plan.workers)
        handed.append(np.isfinite(result.misfit).mean())
        return result

    scene = spread_wall(1.0, 1.0, runs, plan.seed)
    methods, sensor = {"learned": Decoder(by_network), "fast": "fast"}, partial(with_pixel, SensorConfig())
    both = plan.compare(scene, methods, sensor, gaussian, sweep=sweep, empty_pixels=runs).rows
    # Each scene is followed by its empty pixels.
    rows = [
        own | {"rmse_over_fast": own["rmse_m"] / fast["rmse_m"], "given_to_fast": share}
        for own, fast, share in zip(both[::2], both[1::2], handed[::2], strict=True)
    ]
    lines = [row | {"method": row["pixel"]} for row in rows]
    figure = draw_panels(lines, "fwhm_ns", "pulse of {} ns", "background", ["rmse_over_fast"], sweep["pixel"])
    return Outcome(rows, figure, {"signal": 1.0, "runs": runs})
