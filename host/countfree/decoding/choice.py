"""Step 2: choosing among the hypotheses. Every doubt that `fast` has of a pixel is raised here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.common.wrapping import wrapped

from .estimates import Estimates, Finding, Hypothesis
from .fit.tables import WIDTH_RATIO
from .pixels import Pixels
from .proposals import best_single, like_fog
from .records import Records, columns_of, either
from .refine.mixture import evidence, surplus

# Two explanations within this much of -2 log likelihood, or odds of 55 to 1, leave the pixel undecided.
_LEAST_MARGIN = 8.0
# A fit is bad if it is far outside the noise and also puts much of the light in the wrong bins.
# Long exposures resolve small flaws in a model, and short ones misplace much by noise alone.
_MOST_MISFIT, _MOST_MISPLACED, _MOST_SHARE_LEFT = 4.0, 0.4, 0.15
# A return with this share of the evidence that it needs is believed where its neighbours agree, unless it is
# so vague that it would agree with any.
HINT_SHARE, _MOST_HINT_SPREAD_PERIODS = 0.3, 0.03
# The odds of a width against chance grow as this power of its evidence.
_ODDS_POWER = 4
# Nearer returns than this, in widths, are one wide surface.
_LEAST_APART_WIDTHS = 1.6
# Two delays, two signals and the background. With no more readings than that, the second is a guess.
_UNKNOWNS_OF_TWO = 5
# Fog's humps can take almost any shape, so a return in it must beat them by four times the usual margin.
_LEAST_EVIDENCE_IN_FOG = 4 * _LEAST_MARGIN


class Thresholds(NamedTuple):
    """For each pixel, the evidence that chance all but never gives for..."""

    detection: Floats  # a return, where there is none
    width: Floats  # a wide return, where it is sharp
    surplus: Floats  # a second return or fog, where there is one surface


def choose(pixels: Pixels, proposals: Records, thresholds: Thresholds) -> Estimates:
    """From the simplest hypothesis on, each takes the pixels for which it has the evidence."""
    estimates = _one_return(pixels, proposals, thresholds)
    estimates = _few_photons(proposals.sparse, estimates)
    estimates = _two_returns_or_fog(pixels, proposals, thresholds, estimates)
    return _faint_second(pixels, proposals, estimates)


def explained(one: Records) -> Bools:
    good_fit = (one.misfit < _MOST_MISFIT) | (one.misplaced < _MOST_MISPLACED)
    return np.asarray(good_fit & np.isfinite(one.delay + one.spread + one.evidence))


def decided(one: Records) -> Bools:
    return np.asarray(explained(one) & (one.margin > _LEAST_MARGIN) & (one.outside == 0))


def _one_return(pixels: Pixels, proposals: Records, thresholds: Thresholds) -> Estimates:
    one, blank = best_single(proposals, thresholds.width), Estimates.blank(pixels)
    findings = blank.findings | np.asarray(
        ~explained(one) * Finding.MISFIT
        + ~(best_single(proposals).evidence > thresholds.detection) * Finding.NO_RETURN
        + (one.outside > 0) * Finding.OUTSIDE_WINDOW
        + ~(one.margin > _LEAST_MARGIN) * Finding.AMBIGUOUS,
        np.uint8,
    )
    located = (
        explained(one) & (one.spread < _MOST_HINT_SPREAD_PERIODS * pixels.config.ticks) & (one.outside == 0)
    )
    background = pixels.ambient
    if pixels.background_source != "given":
        background = np.where(findings == 0, one.background, background)
    # A width that falls just short of its threshold may be real, and one that just passes may be chance.
    apart = np.nan_to_num(wrapped(proposals.wide.delay - proposals.sharp.delay, pixels.config.ticks))
    wide, odds = one.blur > 0, (np.fmax(proposals.wide.width_gain, 0) / thresholds.width) ** _ODDS_POWER
    doubt = 1 / (1 + np.where(wide, odds, 1))
    return replace(
        blank,
        **{name: one[name].copy() for name in ("signal", "misfit")},
        delay=one.delay - wide * doubt * apart,
        spread=np.sqrt(one.spread**2 + doubt * apart**2),
        width=pixels.instrument.blur_ticks(WIDTH_RATIO**one.blur),
        background=background,
        findings=findings,
        hinted=(findings > 0) & located & (one.evidence > HINT_SHARE * thresholds.detection),
        by=np.where(wide, Hypothesis.WIDE, Hypothesis.SHARP).astype(np.uint8),
    )


def _few_photons(sparse: Records, estimates: Estimates) -> Estimates:
    """Where the fit has failed and this hypothesis was tried, its verdict stands."""
    left = ~estimates.valid & np.isfinite(sparse.evidence)
    found = left & (sparse.evidence > 1)
    estimates = estimates.changed(left, findings=Finding.NO_RETURN)
    return estimates.accepted(found, Hypothesis.SPARSE, sparse.delay[found], sparse.spread[found])


def _two_returns_or_fog(
    pixels: Pixels, proposals: Records, thresholds: Thresholds, estimates: Estimates
) -> Estimates:
    fits, (ticks, bins) = proposals.mixture, (pixels.config.ticks, pixels.config.bins)
    margin = _LEAST_MARGIN * like_fog(pixels, best_single(proposals, thresholds.width))
    only_fog = fits.fog < np.minimum(fits.one + margin, _MOST_MISFIT * bins)
    estimates = estimates.refused(estimates.valid & only_fog, Finding.FOG)
    index = np.flatnonzero(surplus(fits, bins) > thresholds.surplus)
    pixels, fits, plain = pixels[index], fits[index], estimates.delay[index]

    def apart(first: Floats, second: Floats) -> Floats:
        return np.abs(wrapped(first - second, ticks))

    blur_ticks = pixels.instrument.blur_ticks(WIDTH_RATIO**fits.blur)
    width, best = np.hypot(pixels.instrument.width_ticks, blur_ticks), np.minimum(fits.fog_and_one, fits.two)
    more_than_fog = evidence(fits.fog, best, bins) > _LEAST_EVIDENCE_IN_FOG
    foggy = (fits.fog_and_one < fits.two) | ~more_than_fog
    good = best < np.maximum(_MOST_MISFIT * bins, _MOST_SHARE_LEFT * fits.one)
    resolved = (apart(fits.stronger.delay, fits.weaker.delay) > _LEAST_APART_WIDTHS * width) & (
        fits.weaker.signal > 0
    )
    # Boundaries that are slow to come in crowd at a window's ends.
    both = pixels.in_view(fits.weaker.delay, width)
    # The plain fit found the return with more detections, which a shadow may keep from the stronger.
    swapped = both & (apart(plain, fits.weaker.delay) < apart(plain, fits.stronger.delay))
    first = either(foggy, fits.fogged, either(swapped, fits.weaker, fits.stronger))
    taken = good & np.where(foggy, more_than_fog, resolved) & pixels.in_view(first.delay)

    estimates = estimates.refused(index[foggy | resolved], Finding.MISFIT).refused(
        index[foggy & good], Finding.FOG
    )
    by = np.where(foggy, Hypothesis.FOGGED, Hypothesis.PAIR)
    estimates = estimates.accepted(index[taken], by[taken], *columns_of(first[taken]).T)
    second, pair = either(swapped, fits.stronger, fits.weaker), taken & both & ~foggy
    pair &= bins > _UNKNOWNS_OF_TWO
    estimates = estimates.changed(index[pair], second=columns_of(second[pair]), second_by=Hypothesis.PAIR)
    estimates = estimates.changed(index[taken], width=blur_ticks[taken])
    told = (foggy | resolved) & good & (pixels.background_source == "fitted")
    ambient = np.where(foggy, fits.ambient_in_fog, fits.ambient_of_two).clip(min=0)
    return estimates.changed(index[told], background=ambient[told])


def _faint_second(pixels: Pixels, proposals: Records, estimates: Estimates) -> Estimates:
    """Its light shifts every quantile, so the first return is then taken from the fit of two."""
    # Fog crowds boundaries too, and has already explained them.
    alone = estimates.valid & np.isnan(estimates.second[:, 0]) & (estimates.by != Hypothesis.FOGGED)
    faint = alone & (proposals.faint.evidence > 1)
    first, instrument = proposals.mixture.stronger, pixels.instrument
    same = faint & (
        np.abs(wrapped(first.delay - estimates.delay, pixels.config.ticks)) < instrument.width_ticks
    )
    spread = np.fmax(first.spread[same], estimates.spread[same])
    estimates = estimates.changed(same, delay=first.delay[same], spread=spread)
    second = columns_of(proposals.faint[faint])[:, :3]
    return estimates.changed(faint, second=second, second_by=Hypothesis.FAINT)
