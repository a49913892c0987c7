"""What would have to give, where no pixel keeps a specification. Each figure has been emulated."""

import math
from itertools import product

import numpy as np

from countfree_emulator.common.errors import named
from countfree_emulator.common.units import format_time
from countfree_emulator.constants import MAX_CYCLES

from ..workers import Workers
from .array import frame_s_of
from .candidates import Trial, affordable_runs, outcome_of, photons_a_run, try_pixel
from .confirmation import Confirmed
from .search import SIGNAL_MARGIN, Search
from .specification import Specification, has_scouts

_PHOTONS_A_TRIAL = 2.5e7
_MOST_PHOTONS_A_LONGER_RUN = 1e7
_WILD_SHARE = 0.05
_BRIGHTER = 2, 3, 5, 10, 30, 100, 1000


def refusal(spec: Specification, search: Search, seed: int, workers: Workers) -> str:
    if search.blinded and not any(map(search.passes, search.tried.values())):
        return _in_sunlight(spec, search, seed, workers)
    choice, best = min(search.tried.items(), key=lambda item: search.shortfall(item[1]))
    config, least_m = best.config, min(map(spec.least_error_m, spec.periods_s))
    runs = affordable_runs(spec, config, _PHOTONS_A_TRIAL, 16, 256)
    best = try_pixel(spec, config, Trial(2 * runs, seed + 9), workers)
    # An error as large as that is a wrong lock, and no accuracy at all.
    finds, remedies = best.valid >= spec.valid - 0.03 and best.rmse_m < _WILD_SHARE * spec.range_m, []
    if finds:
        remedies.append(f"an accuracy of {1.3 * max(best.rmse_m, spec.accuracy_m):.2g} m")
    # So many bins as suit the faintest return may lock falsely too often, however bright it is.
    likely = [choice._replace(bins=bins) for bins in (32, 64) if not has_scouts(choice.kind)]
    ranked = sorted(search.tried, key=lambda each: (search.shortfall(search.tried[each]), -each.cycles))
    likely += [next(each for each in ranked if each.kind == kind) for kind in {e.kind: None for e in ranked}]
    sensors = dict.fromkeys(map(spec.sensor, likely))
    enough = (
        factor
        for factor, sensor in product(_BRIGHTER, sensors)
        if search.passes(try_pixel(spec, sensor, Trial(runs, seed, factor * SIGNAL_MARGIN), workers))
    )
    if factor := next(enough, None):
        remedies.append(f"a signal {factor} times as strong, as it is at {spec.range_m / factor**0.5:.3g} m")
    longer = max((1.3 * best.rmse_m / spec.accuracy_m) ** 2, 1.5) if finds else (factor or math.inf) ** 2
    if longer * photons_a_run(spec, config) < _MOST_PHOTONS_A_LONGER_RUN and spec.settings.cycles is None:
        patient = spec.sensor(choice._replace(cycles=min(int(longer * config.cycles), MAX_CYCLES)))
        if search.passes(try_pixel(spec, patient, Trial(16, seed), workers)):
            remedies.append(f"an exposure of about {format_time(float(f'{frame_s_of(patient):.1e}'))}")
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


def _in_sunlight(spec: Specification, search: Search, seed: int, workers: Workers) -> str:
    """The darkest target is no trouble, but a white one sends back too much of the sun."""
    choice = max(search.blinded, key=lambda each: (each.cycles, each.ticks))
    config, best = spec.sensor(choice), search.tried[choice]
    runs = affordable_runs(spec, config, _PHOTONS_A_TRIAL / 4, 16, 128)
    shaded = (Trial(runs, seed, SIGNAL_MARGIN, white=True, shade=factor) for factor in _BRIGHTER)
    enough = next(
        (each.shade for each in shaded if search.passes(try_pixel(spec, config, each, workers))), None
    )
    background, rival = (
        spec.light_at(config.period_s, np.array(spec.range_m), 1)[1],
        search.best_histogram(config, True),
    )
    remedy = (
        f"sunlight {enough:g} times weaker, as by a narrower {named('filter_width_m')}"
        if enough
        else "a dimmer laser"
    )
    return (
        f"no pixel that was tried gives {spec.accuracy_m:g} m on a white target at {spec.range_m:g} m, "
        f"though some do at a reflectance of {spec.reflectances[0]:g}. White sends "
        f"back a background of {background:.3g} "
        f"arrivals a cycle. There the best ({best.name}) gives {outcome_of(best)}; the best rival "
        f"({rival.name}) gives {outcome_of(rival)}. It would take {remedy}"
    )


def near_end_failure(spec: Specification, found: Confirmed) -> str:
    missed = max((each for each in found.points if not each.holds), key=lambda each: each.distance_m)
    dimming = (found.from_m / spec.near_m) ** 2
    remedies = [
        named("near_m", _rounded_up(found.from_m)),
        f"a laser that is dimmed {dimming:.2g} times for near targets",
    ]
    failing = [each for each in found.points if not each.holds]
    if all(each.valid >= spec.valid - 0.03 and each.rmse_m < _WILD_SHARE * spec.range_m for each in failing):
        remedies.append(f"an accuracy of {_rounded_up(1.15 * max(each.rmse_m for each in failing)):g} m")
    outcome = f"an RMSE of {missed.rmse_m * 1e3:.3g} mm, with {missed.valid:.0%} valid"
    return (
        f"the specification holds only from {_rounded_up(found.from_m):g} m, and not from {spec.near_m:.3g} "
        f"m. The best pixel that was tried ({found.far.name}) gives "
        f"{outcome if missed.valid else 'no distance'} at "
        f"{missed.distance_m:.3g} m and a reflectance of {missed.reflectance:g}, where the signal is "
        f"{missed.signal:.3g}. It would take {'; or '.join(remedies)}"
    )


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")
