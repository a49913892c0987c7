"""The `fast` decoder's fit, before its errors are calibrated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats

from ..coarse_timer import stretched, stretched_pulse
from ..pixels import Pixels
from .integration import DELAY, MARGIN, fit_pixels
from .model import Model
from .tables import model_of, scratch_for

# Two places for the return within this much of -2 log likelihood leave the pixel undecided.
_LEAST_MARGIN = 8.0
OUTSIDE = -1.0  # the margin of a return that lies outside the window
# A fit is bad if it is far outside the noise and also puts much of the light in the wrong bins.
# Long exposures resolve small flaws in a model, and short ones misplace much by noise alone.
_MOST_MISFIT, _MOST_MISPLACED = 4.0, 0.4


class Posterior(NamedTuple):
    """One value of each for every pixel, in the order in which the kernel writes them."""

    delay: Floats
    spread: Floats
    signal: Floats
    background: Floats
    evidence: Floats  # the fall in chi-square from no return to this one
    margin: Floats  # by which it beats the best return elsewhere
    misfit: Floats  # chi-square for each boundary
    misplaced: Floats  # the share of the light that the fit puts in other bins

    @property
    def explained(self) -> NDArray[np.bool_]:
        good_fit = (self.misfit < _MOST_MISFIT) | (self.misplaced < _MOST_MISPLACED)
        return np.asarray(good_fit & np.isfinite(self.delay + self.spread + self.evidence))

    @property
    def decided(self) -> NDArray[np.bool_]:
        return np.asarray(self.explained & (self.margin > _LEAST_MARGIN))


def by_model(pixels: Pixels) -> Iterator[tuple[Bools, Pixels, Model, Floats, Floats]]:
    """The usable pixels that share a model: which, those pixels, it, their boundaries and their origins."""
    usable, locked, cell_ticks = pixels.usable, pixels.locked, pixels.instrument.cell_ticks
    for windowed in False, True:
        if not (chosen := usable & (locked == windowed)).any():
            continue
        part = pixels[chosen]
        boundaries, origin, pulse = part.boundary_ticks, part.origin_ticks, part.instrument.pulse
        if cell_ticks > 1:
            ends = stretched(origin[:, None] + boundaries, cell_ticks)
            origin, pulse = stretched(origin, cell_ticks), stretched_pulse(part.config, pulse, cell_ticks)
            boundaries = (ends - origin[:, None]).clip(0, part.span_ticks[:, None])
        yield (
            chosen,
            part,
            model_of(part.config, pulse, windowed, part.instrument.gate_ticks),
            boundaries,
            origin,
        )


def posterior_of(pixels: Pixels) -> Posterior:
    table = np.full((len(Posterior._fields), len(pixels)), np.nan)
    for chosen, part, model, boundaries, origin in by_model(pixels):
        fits, steps = np.empty((len(part), len(table))), part.last_step_ticks * part.instrument.cell_ticks
        fit_pixels(
            model,
            scratch_for(model),
            boundaries,
            steps,
            part.counts,
            part.cycles,
            part.readout.detections is not None,
            *part.background_prior,
            fits,
        )
        if model.span < model.ticks:
            # What lies outside the window is known only by its tail or its shadow.
            fits[(fits[:, DELAY] < 0) | (fits[:, DELAY] > model.span), MARGIN] = OUTSIDE
        fits[:, DELAY] += origin
        table[:, chosen] = fits.T
    return Posterior(*table)
