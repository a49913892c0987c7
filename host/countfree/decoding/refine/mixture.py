"""What the registers say of a second return and of fog."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats

from ..coarse_timer import lag_ticks
from ..fit.model import Model
from ..fit.posterior import by_model
from ..fit.tables import scratch_for
from ..pixels import Pixels
from .least_squares import IN_FOG, STRONGER, WEAKER, fit_mixtures, score_further_returns
from .terms import Readings

_USUAL_MISFIT = 0.75
_LEAST_FOG_SCALE_WIDTHS, _MOST_FOG_SCALE_PERIODS, _FOG_SCALE_RATIO = 0.12, 0.1, 1.5


class Mixture(NamedTuple):
    """The chi-square of four hypotheses, and the returns that they find, in the kernel's order."""

    one: Floats
    two: Floats
    fog: Floats
    fog_and_one: Floats
    stronger_delay: Floats
    stronger_spread: Floats
    stronger_signal: Floats
    weaker_delay: Floats
    weaker_spread: Floats
    weaker_signal: Floats
    fogged_delay: Floats
    fogged_spread: Floats
    fogged_signal: Floats
    ambient_of_two: Floats
    ambient_in_fog: Floats

    def surplus(self, bins: int) -> Floats:
        """The evidence for anything beyond one return."""
        return evidence(self.one, np.minimum(self.two, self.fog_and_one), bins)


def evidence(simpler: Floats, richer: Floats, bins: int) -> Floats:
    """The fall in chi-square, discounted where even the richer model fits worse than noise explains."""
    return np.asarray((simpler - richer) / (richer / bins / _USUAL_MISFIT).clip(min=1) / _USUAL_MISFIT)


def mixture_of(pixels: Pixels) -> Mixture:
    table = np.full((len(pixels), len(Mixture._fields)), np.nan)
    for chosen, model, readings, origin in _readings(pixels):
        fits = np.empty((len(origin), table.shape[1]))
        fit_mixtures(model, scratch_for(model), readings, fits)
        fits[:, [STRONGER, WEAKER, IN_FOG]] += origin[:, None]
        table[chosen] = fits
    return Mixture(*table.T)


def further_scores(pixels: Pixels, cells: int) -> Floats:
    """The evidence, in standard deviations, for a return in each cell besides the strongest."""
    scores = np.zeros((len(pixels), cells))
    for chosen, model, readings, origin in _readings(pixels):
        found = np.empty((len(origin), cells))
        score_further_returns(model, scratch_for(model), readings, found)
        scores[chosen] = found / np.sqrt(_USUAL_MISFIT)
    return scores


def _readings(pixels: Pixels) -> Iterator[tuple[Bools, Model, Readings, Floats]]:
    ticks, near_ticks = pixels.config.ticks, pixels.instrument.near_ticks
    for chosen, part, model, boundaries, origin in by_model(pixels):
        least = max(_LEAST_FOG_SCALE_WIDTHS * max(model.pulse_width, 1.0), near_ticks / 12)
        most = _MOST_FOG_SCALE_PERIODS * ticks + near_ticks
        readings = Readings(
            boundaries,
            part.last_step_ticks * part.instrument.cell_ticks,
            part.counts,
            part.cycles,
            *part.background_prior,
            (origin - part.instrument.flash_ticks - near_ticks - lag_ticks(part.instrument.cell_ticks))
            % ticks,
            near_ticks,
            np.exp(np.arange(np.log(least), np.log(most), np.log(_FOG_SCALE_RATIO))),
        )
        yield chosen, model, readings, origin
