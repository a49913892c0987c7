"""The hypotheses of one return, sharp or wide, before their errors are calibrated."""

from collections.abc import Iterator

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats

from ..coarse_timer import stretched
from ..kinds import search_evidence
from ..pixels import Pixels
from ..records import Records, columns_of, floats, new_records
from .integration import DELAY, EDGE, EVIDENCE, fit_pixels
from .model import Model
from .tables import model_of, scratch_for

# In the order in which the kernel writes them.
POSTERIOR = floats(
    "delay spread signal background",
    "blur",  # the level, which need not be whole
    "evidence",  # the fall in the loss from no return to this one
    "margin",  # by which it beats the best return elsewhere
    "misfit",  # chi-square for each boundary
    "misplaced",  # the share of the light that the fit puts in other bins
    "outside",  # 1 if it fires the SPAD outside the window or the recorded span
    "width_gain",  # the fall in the loss from the sharp return to the wide one
)


def by_model(pixels: Pixels) -> Iterator[tuple[Bools, Pixels, Model, Floats, Floats]]:
    """The usable pixels that share a model: which, those pixels, it, their boundaries and their origins."""
    usable, locked, cell_ticks = pixels.usable, pixels.locked, pixels.instrument.cell_ticks
    for windowed, gated in (False, False), (True, False), (True, True):
        if not (chosen := usable & (locked == windowed) & (pixels.gated == gated)).any():
            continue
        part = pixels if chosen.all() else pixels[chosen]
        boundaries, origin = part.boundary_ticks, part.origin_ticks
        if cell_ticks > 1:
            ends, origin = stretched(origin[:, None] + boundaries, cell_ticks), stretched(origin, cell_ticks)
            boundaries = (ends - origin[:, None]).clip(0, part.span_ticks[:, None])
        yield chosen, part, model_of(part.instrument.uncalibrated, windowed, gated), boundaries, origin


def posteriors_of(pixels: Pixels) -> Records:
    """The fields `sharp` and `wide`. The second is NaN where width plainly does not help."""
    found = new_records(len(pixels), [("sharp", POSTERIOR), ("wide", POSTERIOR)])
    for chosen, part, model, boundaries, origin in by_model(pixels):
        fits = np.full((len(part), 2, POSTERIOR.itemsize // 8), np.nan)
        steps = part.last_step_ticks * part.instrument.cell_ticks
        counts = part.counts, part.cycles, part.readout.detections is not None
        with scratch_for(model) as scratch:
            fit_pixels(model, scratch, boundaries, steps, *counts, *part.background_prior, fits)
        fits[..., EDGE] = fits[..., EDGE] % model.ticks > model.span
        fits[..., DELAY] += origin[:, None]
        fits[..., EVIDENCE] += np.reshape(search_evidence(part), (-1, 1))
        columns_of(found)[chosen] = fits.reshape(len(part), -1)
    return found
