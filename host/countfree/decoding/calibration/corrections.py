"""Step 3: bias and sigma, from the errors of emulated pixels that went through steps 1 and 2."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.wrapping import wrapped

from ...workers import Workers
from ..choice import choose
from ..estimates import Estimates, Hypothesis
from ..pixels import Pixels
from ..records import Records, floats, joined, new_records
from ..refine.crowding import is_sparse, with_light_shared
from .cache import memoised, remembered
from .ladder import EDGES, HIDING_SIGNAL, Ladder, by_ladder, climbed, nearest, place_of, rung_of, runs_on
from .statistics import covering, passed_by, worst_excess
from .thresholds import background_beside, thresholds_on
from .trials import Family, Rig

_FAMILY: dict[int, Family] = {
    Hypothesis.SHARP: "single",
    Hypothesis.WIDE: "single",
    Hypothesis.PAIR: "pair",
    Hypothesis.FOGGED: "fog",
}
_ERRORS = floats("by error spread signal background true_signal true_phase wide runs")
# Sigma goes as one of these powers of a fit's own spread, which tells little of a saturated return's error.
_POWERS, _POWERS_IF_SATURATED = (0.75, 1.0, 1.125), (0.0, 0.4)
# The share that may lie beyond 2 sigma, of the runs with any one true signal.
_MISSED_OF_A_KIND = 0.06
# And beyond 5 sigma. Signal and distance trade off over at most so many widths of the pulse.
_WILD_OF_A_KIND, _TRADE_WIDTHS = 0.0015, 3.0
_WILD_BEHIND_SCOUTS = 0.003  # of all runs, wide ones included
# Beyond so many spreads, a run has found another term of the light, such as the front of thick fog.
_ASTRAY_SPREADS = 20.0
# At each phase within a tick, 2 sigma spans so many times the rms error: its runs are too few for a tail.
# The worst place in a span of phases stands out by more than the span does.
_PHASES, _RMS_AT_A_PHASE, _WORST_PLACE = 10, 1.85, 1.65
_LEAST_RUNS = 150
# From this signal on the SPAD fires in every cycle, and sees only the return's leading edge.
_SATURATING_SIGNAL = 8.0
# A surface may outshine a white one by so much, as wet or polished ones do.
_MOST_REFLECTANCE = 4.0
_WRAPPING_SIGMAS = 4.0
_FAINTEST = EDGES[0]


class Correction(NamedTuple):
    """What is done to the fits on one rung. It is an array of these numbers in the cache."""

    scale: float = 1.5  # where too few runs find the return, or a run is too long to repeat
    bias: float = 0.0  # in typical spreads
    log_signal_bias: float = 0.0
    saturated: float = 0.0
    # The typical spread is exp(log_spread) * signal**by_signal * background**by_background.
    log_spread: float = 0.0
    by_signal: float = 0.0
    by_background: float = 0.0
    power: float = 1.0

    def applied(
        self, delay: Floats, spread: Floats, signal: Floats, background: Floats
    ) -> tuple[Floats, Floats]:
        """The delay without its bias, and its sigma."""
        typical = np.exp(self.log_spread) * signal**self.by_signal * background**self.by_background
        return delay - self.bias * typical, self.scale * spread**self.power * typical ** (1 - self.power)


def calibrate(pixels: Pixels, estimates: Estimates, returns: int, workers: Workers) -> Estimates:
    """Take the bias out of each return, and turn its spread into a sigma."""
    rig, first = Rig.of(pixels), np.column_stack([estimates.delay, estimates.spread, estimates.signal])
    background = background_beside(pixels, estimates.signal, estimates.background)
    second, saturated = estimates.second.copy(), np.zeros(len(pixels), bool)
    for found, by in (
        (first, estimates.by * (estimates.valid | estimates.hinted)),
        (second, estimates.second_by),
    ):
        if not (wanted := np.isin(by, list(_FAMILY))).any():
            continue
        rungs = by.astype(np.int64), rung_of(found[:, 2], rig), _brightest_rung(pixels, found)
        for index, ladder, (hypothesis, rung, top) in by_ladder(pixels, background, returns, wanted, *rungs):
            correction = Correction(
                *_correction(ladder, hypothesis, rung, top, pixels.instrument.rough, workers=workers)
            )
            delay, spread, signal = found[index].T
            delay, sigma = correction.applied(delay, spread, signal.clip(min=_FAINTEST), background[index])
            sigma = sigma.clip(min=pixels.instrument.least_spread_ticks)
            found[index] = np.column_stack([delay, sigma, signal / np.exp(correction.log_signal_bias)])
            saturated[index] |= correction.saturated > 0
    delay, spread, signal = first.T.copy()
    # A glaring return fires the SPAD early, so one that may lie just past the period's end is a near one.
    early = (pixels.instrument.flash_ticks - delay) % pixels.config.ticks + 1e-6
    near = saturated & (early < _WRAPPING_SIGMAS * spread) & (pixels.instrument.near_ticks == 0)
    delay, spread = delay + near * early, np.hypot(spread, near * early / 2)
    estimates = replace(
        estimates, delay=delay, spread=spread, signal=signal, second=second, saturated=saturated
    )
    return with_light_shared(pixels, estimates, np.flatnonzero(is_sparse(pixels) & estimates.valid))


def _brightest_rung(pixels: Pixels, found: Floats) -> Longs:
    """A known white bounds a saturating return's signal by its distance, which narrows what it may hide."""
    instrument, config, top = pixels.instrument, pixels.config, np.full(len(found), len(EDGES) - 2)
    if instrument.white_signal is None:
        return top
    delay, _, signal = found.T
    # The surface lies no nearer than the edge that was seen, and one at the period's end may be a near one.
    since_near = (
        delay - instrument.flash_ticks - instrument.near_ticks + 3 * instrument.width_ticks
    ) % config.ticks
    least_m = (
        (instrument.near_ticks + since_near - 4 * instrument.width_ticks).clip(min=1e-6)
        / config.ticks
        * config.range_m
    )
    most = _MOST_REFLECTANCE * instrument.white_signal / least_m**2
    return np.where(
        (signal > 1) & (signal < most), rung_of(most.clip(min=_SATURATING_SIGNAL), Rig.of(pixels)), top
    )


@memoised(256)
def _errors_on(ladder: Ladder, family: Family, rung: int, *, workers: Workers) -> Records:
    """Two rows for each run, for its first and its second return. `by` is NONE where there is no such."""
    pixels, truth, proposals = runs_on(ladder, family, rung, workers=workers)
    found = choose(pixels, proposals, thresholds_on(ladder, rung, workers))
    rows, both = new_records(2 * len(truth), _ERRORS), joined([truth, truth])
    first = np.column_stack([found.delay, found.spread, found.signal])
    delay, rows.spread, rows.signal = np.concatenate([first, found.second]).T
    errors = [wrapped(delay - each, ladder.rig.config.ticks) for each in (both.delay, both.second_delay)]
    other = np.abs(errors[1]) < np.abs(errors[0])
    rows.error, rows.true_signal = (
        np.where(other, *errors[::-1]),
        np.where(other, both.second_signal, both.signal),
    )
    rows.signal = rows.signal.clip(min=_FAINTEST)
    rows.by = np.concatenate([found.by * found.valid, found.second_by])
    rows.runs = np.where(
        both.blur_ticks > 0, np.count_nonzero(truth.blur_ticks), np.sum(truth.blur_ticks == 0)
    )
    rows.background = np.tile(background_beside(pixels, found.signal, found.background), 2)
    rows.true_phase, rows.wide = both.delay % 1, both.blur_ticks > 0
    return rows


@remembered
def _correction(
    ladder: Ladder, hypothesis: int, rung: int, top: int, rough: bool, *, workers: Workers
) -> Floats:
    fallback = np.array(Correction(saturated=float(EDGES[rung + 1] > _SATURATING_SIGNAL / 2)))
    if not ladder.affords(rung):
        return fallback

    def errors_on(other: int) -> Records:
        return _errors_on(ladder, _FAMILY[hypothesis], other, workers=workers)

    rungs = climbed(
        ladder, rung, lambda other: np.where((rows := errors_on(other)).by == hypothesis, rows.signal, np.nan)
    )
    rows = joined(errors_on(other) for other in rungs if other <= max(top, rung))
    alone = _FAMILY[hypothesis] == "single"
    astray = (not alone) & (np.abs(rows.error) > _ASTRAY_SPREADS * rows.spread)
    rows = rows[(rows.by == hypothesis) & ~astray]
    # Any other fit may stand for a wide surface too. Only on request does sigma cover the worst of those.
    assumed = (rows.wide == 0) | (hypothesis == Hypothesis.WIDE)
    scouted = ladder.rig.config.scouts > 0
    if scouted and EDGES[rung] < HIDING_SIGNAL:
        assumed &= rows.true_signal < _SATURATING_SIGNAL  # so dim a fit is seldom glare
    if np.count_nonzero(assumed) < _LEAST_RUNS // 10:
        return fallback
    usual, every = (each[nearest(place_of(each.signal), rung, _LEAST_RUNS)] for each in (rows[assumed], rows))
    unscaled = _unscaled(usual)
    if not alone:
        # The bias turns on where the other light lies, so the runs' mean is not this pixel's.
        unscaled = unscaled._replace(bias=0.0)
    powers = _POWERS + _POWERS_IF_SATURATED * bool(unscaled.saturated)
    choices = [unscaled._replace(power=power) for power in powers]
    best = min(choices, key=lambda each: _scale(usual, each, ladder.rig))
    scale = _scale(usual, best, ladder.rig)
    if rough or (scouted and best.saturated):
        scale = max(scale, _scale(every, best, ladder.rig))
    elif scouted:
        # So tight a window cuts off a wide return, which then passes for a sharp one elsewhere.
        scale = max(scale, passed_by(_sigmas(every, best), _WILD_BEHIND_SCOUTS * len(every)) / 5)
    return np.array(best._replace(scale=scale))


def _unscaled(rows: Records) -> Correction:
    saturated = np.mean(rows.true_signal > _SATURATING_SIGNAL) > 0.02
    log_signal = np.log(rows.signal)
    log_signal_bias = np.quantile(log_signal - np.log(rows.true_signal), 0.97 if saturated else 0.5)
    # The ridge keeps a slope small where the runs hardly differ in that light.
    light = np.column_stack([np.ones(len(rows)), log_signal, np.log(rows.background)])
    slopes = np.linalg.solve(light.T @ light + np.diag([0, 1, 1]), light.T @ np.log(rows.spread))
    # Keep only so much of the bias as the runs are enough to show.
    errors = rows.error / np.exp(light @ slopes)
    bias = errors.clip(*np.quantile(errors, [0.05, 0.95])).mean()
    doubt = np.median(np.abs(errors - bias)) * 1.5 / np.sqrt(len(rows))
    return Correction(1.0, bias**3 / (bias**2 + doubt**2), log_signal_bias, saturated, *slopes)


def _sigmas(rows: Records, unscaled: Correction) -> Floats:
    return np.abs(np.divide(*unscaled.applied(rows.error, rows.spread, rows.signal, rows.background)))


def _scale(rows: Records, unscaled: Correction, rig: Rig) -> float:
    """What covers the runs together, and those of each kind alone: a wall has one signal and one phase."""
    sigmas = _sigmas(rows, unscaled)
    # No sigma should stretch to a return that was found in the wrong place.
    in_place = np.abs(rows.error) < _TRADE_WIDTHS * rig.instrument.width_ticks * np.where(rows.wide > 0, 4, 1)
    kinds, phases = 2 * rung_of(rows.true_signal, rig) + rows.wide, (rows.true_phase * _PHASES).astype(int)
    scales = [covering(sigmas) / 2]
    squares = sigmas.clip(max=3 * scales[0]) ** 2
    scales.append(
        _RMS_AT_A_PHASE * np.sqrt(squares.mean() + _WORST_PLACE * worst_excess(squares, phases)) / 2
    )
    for alike in kinds == np.unique(kinds)[:, None]:
        # A kind that is seldom fitted here may miss more often here.
        runs = rows.runs[alike][0]
        scales.append(passed_by(sigmas[alike], _MISSED_OF_A_KIND * max(alike.sum(), runs / 3)) / 2)
        scales.append(passed_by((sigmas * in_place)[alike], _WILD_OF_A_KIND * runs) / 5)
    return max(scales)
