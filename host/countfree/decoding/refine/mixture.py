"""What the registers say of a second return and of fog."""

from collections.abc import Iterator

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats, Longs

from ..coarse_timer import lag_ticks
from ..fit.model import Model
from ..fit.posterior import by_model
from ..fit.tables import scratch_for
from ..pixels import Pixels
from ..records import Records, columns_of, either, floats, new_records
from .least_squares import IN_FOG, STRONGER, WEAKER, fit_mixtures, score_further_returns
from .terms import Readings

_USUAL_MISFIT = 0.75
# Fog has some four unknowns more than a second return, and by Akaike each costs 2.
_PRICE_OF_FOG = 8.0
_LEAST_FOG_SCALE_WIDTHS, _MOST_FOG_SCALE_PERIODS, _FOG_SCALE_RATIO = 0.12, 0.1, 1.5


RETURN = floats("delay spread signal")
# The chi-square of four hypotheses and the returns that they find, in the kernel's order.
MIXTURE = np.dtype(
    [
        *floats("one two fog fog_and_one").descr,
        *((name, RETURN) for name in ("stronger", "weaker", "fogged")),
        *floats("ambient_of_two ambient_in_fog blur").descr,
    ]
)


def surplus(fits: Records, bins: int) -> Floats:
    """The evidence for anything beyond one return."""
    price = _PRICE_OF_FOG * (fits.fog_and_one < fits.two)
    return np.nan_to_num(evidence(fits.one, np.minimum(fits.two, fits.fog_and_one), bins) - price)


def evidence(simpler: Floats, richer: Floats, bins: int) -> Floats:
    """The fall in chi-square, discounted where even the richer model fits worse than noise explains."""
    return np.asarray((simpler - richer) / (richer / bins / _USUAL_MISFIT).clip(min=1) / _USUAL_MISFIT)


def mixtures_of(pixels: Pixels, blur: Longs, in_full: Bools) -> Records:
    """A wide return may be two sharp ones, or have a second like it. So both levels of blur are tried."""
    found, wide = _mixtures_at(pixels, 0 * blur, in_full), blur > 0
    if not wide.any():
        return found
    sharp, blurred = found[wide], _mixtures_at(pixels[wide], blur[wide], in_full[wide])
    richest = [np.minimum(each.two, each.fog_and_one) for each in (sharp, blurred)]
    found[wide] = either(richest[0] <= richest[1], sharp, blurred)
    found.one[wide] = np.minimum(sharp.one, blurred.one)
    return found


def _mixtures_at(pixels: Pixels, blur: Longs, in_full: Bools) -> Records:
    found = new_records(len(pixels), MIXTURE)
    for chosen, model, readings, origin in _readings(pixels, blur, in_full):
        fits = np.empty((len(origin), MIXTURE.itemsize // 8))
        with scratch_for(model) as scratch:
            fit_mixtures(model, scratch, readings, fits)
        fits[:, [STRONGER, WEAKER, IN_FOG]] += origin[:, None]
        fits[:, -1] = readings.blur
        columns_of(found)[chosen] = fits
    return found


def further_scores(pixels: Pixels, cells: int) -> Floats:
    """The evidence, in standard deviations, for a return in each cell besides the strongest."""
    scores = np.zeros((len(pixels), cells))
    for chosen, model, readings, origin in _readings(
        pixels, np.zeros(len(pixels), np.int64), np.zeros(len(pixels), bool)
    ):
        found = np.empty((len(origin), cells))
        with scratch_for(model) as scratch:
            score_further_returns(model, scratch, readings, found)
        scores[chosen] = found / np.sqrt(_USUAL_MISFIT)
    return scores


def _readings(pixels: Pixels, blur: Longs, in_full: Bools) -> Iterator[tuple[Bools, Model, Readings, Floats]]:
    ticks, near_ticks = pixels.config.ticks, pixels.instrument.near_ticks
    for chosen, part, model, boundaries, origin in by_model(pixels):
        least = max(_LEAST_FOG_SCALE_WIDTHS * max(model.widths[0], 1.0), near_ticks / 12)
        most = _MOST_FOG_SCALE_PERIODS * ticks + near_ticks
        readings = Readings(
            boundaries,
            part.last_step_ticks * part.instrument.cell_ticks,
            part.counts,
            part.cycles,
            *part.background_prior,
            (origin - part.instrument.flash_ticks - near_ticks - lag_ticks(part.instrument.cell_ticks))
            % ticks,
            blur[chosen],
            in_full[chosen],
            near_ticks,
            np.exp(np.arange(np.log(least), np.log(most), np.log(_FOG_SCALE_RATIO))),
        )
        yield chosen, model, readings, origin
