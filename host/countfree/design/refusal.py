"""What would have to give, where no pixel keeps a specification."""

import math
from itertools import product

from countfree_emulator.common.units import format_time

from ..workers import Workers
from .candidates import Trial, affordable_runs, outcome_of, try_pixel
from .search import SIGNAL_MARGIN, Search
from .specification import Specification

_PHOTONS_A_TRIAL = 2.5e7
_BRIGHTER = 2, 3, 5, 10, 30, 100, 1000


def refusal(spec: Specification, search: Search, seed: int, workers: Workers) -> str:
    choice, best = min(search.tried.items(), key=lambda item: search.shortfall(item[1]))
    config, least_m = best.config, min(map(spec.least_error_m, spec.periods_s))
    runs = affordable_runs(spec, config, _PHOTONS_A_TRIAL, 16, 256)
    best = try_pixel(spec, config, Trial(2 * runs, seed + 9), workers)
    finds, remedies = best.valid >= spec.valid - 0.03, []
    if finds:
        remedies.append(f"an accuracy of {1.3 * max(best.rmse_m, spec.accuracy_m):.2g} m")
    # So many bins as suit the faintest return may lock falsely too often, however bright it is.
    sensors = dict.fromkeys(spec.sensor(choice._replace(bins=bins)) for bins in (32, 64, choice.bins))
    enough = (
        factor
        for factor, sensor in product(_BRIGHTER, sensors)
        if search.passes(try_pixel(spec, sensor, Trial(runs, seed, factor * SIGNAL_MARGIN), workers))
    )
    if factor := next(enough, None):
        remedies.append(f"a signal {factor} times as strong, as it is at {spec.range_m / factor**0.5:.3g} m")
    longer = max((1.3 * best.rmse_m / spec.accuracy_m) ** 2, 1.5) if finds else (factor or math.inf) ** 2
    if longer < 1e6:
        exposure_s = (config.cycles + config.laser_off_settings.cycles) * config.period_s
        frame_s = float(f"{longer * exposure_s:.1e}")
        remedies.append(f"an exposure of about {format_time(frame_s)}, by extrapolation")
    if not factor:
        remedies.append("a shorter pulse" if finds else "far less ambient light")
    limits = f"Not even an ideal detector beats {least_m * 1e3:.2g} mm. " * (least_m > spec.accuracy_m)
    if config.cycles < spec.most_cycles(choice.period_s) and spec.settings.get("cycles") is None:
        limits += f"Exposures of over {config.cycles:,} cycles take too long to emulate, and were not tried. "
    rival = search.best_histogram(config)
    return (
        f"no pixel that was tried gives {spec.accuracy_m:g} m at {spec.range_m:g} m in "
        f"{format_time(spec.frame_time_s)}. The best ({best.name}) gives {outcome_of(best)}; the "
        f"best rival ({rival.name}) gives {outcome_of(rival)}. {limits}Something has to give. It "
        f"would take {'; or '.join(remedies)}"
    )
