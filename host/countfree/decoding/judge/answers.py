"""From the judge's verdicts on a pixel's candidates to its answer."""

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.wrapping import wrapped

from ...data.reasons import Reason
from ..estimates import Estimates
from ..fit.tables import WIDTH_RATIO
from ..pixels import Pixels
from ..proposals import best_single
from ..records import Records
from .features import FITS, Candidates, candidates_of
from .network import REASONS, Verdicts, shipped_judge

# The log odds from which a candidate is believed, a second one is, and a return is called saturated.
LEAST_ODDS, LEAST_SECOND_ODDS, _SATURATED_ODDS = 3.0, 0.5, -2.0
# A richer fit scatters more than the sharp one, so it must be plainly surer.
_RICHER_HANDICAP = 1.3
_UNPARTED_CELLS = 0.85
# Whoever asks short frames for two returns expects a faint one more than the world of still surfaces does.
_FAINT_ODDS, _FEW_PHOTONS = 2.5, 1000
# The judge is right on average over sensors. This keeps most single sensors on the safe side.
_NOISE_MARGIN = 1.06
_LEAST_MARGIN, _MOST_REBOUND_EVIDENCE = 8.0, 40.0
# Two delays, two signals and the background. With no more readings than that, a second return is a guess.
_UNKNOWNS_OF_TWO = 5


def best_of_each(pixel: Longs, odds: Floats, sigma: Floats) -> Longs:
    """Each pixel's row: of its candidates that are likely enough the sharpest, or else the likeliest."""
    order = np.lexsort([np.where(odds > LEAST_ODDS, -1 / sigma, LEAST_ODDS - odds), pixel])
    return order[np.diff(pixel[order], prepend=-1) > 0]


def judged(pixels: Pixels, fits: Records, returns: int) -> Estimates:
    found, instrument = candidates_of(pixels, fits, returns), pixels.instrument
    answer = Estimates.blank(pixels, returns)
    said = Verdicts.of(shipped_judge(instrument.world).outputs(found.features), found.reach)
    # A pair's own signals are nearer the truth than the judge's.
    paired = np.isin(found.fit, [FITS.index("stronger"), FITS.index("weaker")])
    brighter = np.exp(said.log_signal.clip(-9, 9) * ~paired)
    delay, signal = found.delay - said.bias * found.unit, found.signal * brighter
    sigma, noise = (np.maximum(each * found.unit, instrument.timer_sigma_ticks) for each in said.sigmas)
    rows = best_of_each(found.pixel, said.real, sigma * np.where(found.fit, _RICHER_HANDICAP, 1))
    at, one, fit = found.pixel[rows], best_single(fits), found.fit[rows]
    answer.delay[at], answer.sigma[at] = delay[rows], sigma[rows]
    answer.signal[at], answer.odds[at] = signal[rows], said.real[rows]
    answer.noise[at] = np.minimum(_NOISE_MARGIN * noise[rows], sigma[rows])
    reason = np.full(len(pixels), Reason.NO_RETURN, np.uint8)
    reason[at] = np.take(REASONS, said.reasons[:, rows].argmax(axis=0)) * (said.real[rows] <= LEAST_ODDS)
    # A window shows too little of a return that is much longer to place it.
    reason[(reason == 0) & pixels.locked & (answer.sigma > pixels.span_ticks)] = Reason.OUTSIDE_WINDOW
    reason[(reason == 0) & _may_be_rebound(pixels, one)] = Reason.AMBIGUOUS
    answer.reason[answer.valid] = reason[answer.valid]
    answer.saturated[at], answer.misfit[:] = said.saturated[rows] > _SATURATED_ODDS, one.misfit
    blurs = one.blur[at], fits.wide.blur[at], *[fits.mixture.blur[at]] * 3, *[np.nan] * (len(FITS) - 5)
    answer.width[at] = instrument.blur_ticks(WIDTH_RATIO ** np.choose(fit, blurs))
    # A return that is visibly wide may be two surfaces that the timer cannot part, and the nearer counts.
    answer.sigma[:] = np.fmax(
        answer.sigma, np.minimum(answer.width / 2, _UNPARTED_CELLS * instrument.cell_ticks)
    )
    answer.background[:], believed = pixels.ambient, rows[answer.valid[at]]
    if pixels.background is None:
        answer.background[found.pixel[believed]] = (found.background * np.exp(said.log_background))[believed]
    _bring_glare_near(pixels, answer, at[said.saturated[rows] > 0])
    if returns == 2 and pixels.config.bins > _UNKNOWNS_OF_TWO:
        _add_second(pixels, answer, found, said, np.column_stack([sigma, noise, signal]))
    return answer


def _add_second(pixels: Pixels, answer: Estimates, found: Candidates, said: Verdicts, sizes: Floats) -> None:
    """The best candidate that lies plainly apart. `sizes` has each one's sigma, noise and signal."""
    overhead = pixels.instrument.overhead
    short = (pixels.counts[found.pixel] < _FEW_PHOTONS) | overhead
    # A large bias is the judge's hedge that the two are one surface, which a second return denies.
    delay = found.delay - said.bias * (short | (np.abs(said.bias) < 1)) * found.unit
    apart = np.abs(wrapped(delay - answer.delay[found.pixel], pixels.config.ticks))
    spread = np.where(short, sizes[:, 0], 1.5 * found.unit)
    least = np.maximum(1.2 * pixels.instrument.width_ticks, 2 * np.hypot(spread, answer.sigma[found.pixel]))
    others = np.flatnonzero((apart > least) & answer.valid[found.pixel])
    odds = said.other + _FAINT_ODDS * (not overhead) * (short & (found.fit >= FITS.index("faint")))
    rows = others[best_of_each(found.pixel[others], odds[others], spread[others])]
    answer.second[found.pixel[rows]] = np.column_stack([delay, sizes, odds])[rows]


def _may_be_rebound(pixels: Pixels, one: Records) -> Bools:
    """In sunlight a window may hold only the rebound of a return, which passes for a faint surface."""
    sunlit = pixels.ambient * pixels.config.dead_ticks > pixels.config.ticks
    rivalled = (one.margin < _LEAST_MARGIN) | (one.outside > 0)
    return np.asarray(pixels.locked & sunlit & rivalled & (one.evidence < _MOST_REBOUND_EVIDENCE))


def _bring_glare_near(pixels: Pixels, answer: Estimates, glaring: Longs) -> None:
    """A glaring return fires the SPAD early, so one that may lie just past the period's end is a near one."""
    early = (pixels.instrument.flash_ticks - answer.delay) % pixels.config.ticks + 1e-6
    near = glaring[(early < 4 * answer.noise)[glaring] & (pixels.instrument.near_ticks == 0)]
    answer.delay[near] += early[near]
    for spread in answer.sigma, answer.noise:
        spread[near] = np.hypot(spread, early / 2)[near]
