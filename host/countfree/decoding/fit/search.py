"""Finding where a return may be: the places where boundaries crowd, and the way downhill from them."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .model import (
    Model,
    Scratch,
)
from .profile import Fit, Pixel, profile, tabulated


@compiled(allocates=False)
def sort_boundaries(model: Model, scratch: Scratch, boundaries: Floats) -> None:
    """Insertion sort, because boundaries seldom cross."""
    ordered = scratch.ordered
    ordered[0], ordered[-1] = 0.0, model.span
    for binner in range(len(boundaries)):
        place = binner + 1
        while ordered[place - 1] > boundaries[binner]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = boundaries[binner]


@compiled(fastmath=True, allocates=False)
def most_crowded(model: Model, scratch: Scratch, taken_first: int, taken_count: int) -> tuple[int, int]:
    """The run of bins, round the period, that holds most in excess of the background's share.

    A run holds `share` of the detections, where background alone would give it `expected`:

        score = share * log(share / expected) + (1 - share) * log((1 - share) / (1 - expected))

    Returns its first bin and its length. It does not overlap the run that is taken.
    """
    mass, bins = scratch.mass, len(scratch.mass) - 1
    least_mass = max(model.pulse_width, 1.0) / model.span
    best_score, best_first, best_count = -np.inf, 0, 0
    count = 1
    while count < bins:
        least, least_first = np.inf, -1
        for first in range(bins):
            stop, apart = first + count, first - taken_first + bins * (first < taken_first)
            if taken_count and (apart < taken_count or apart + count > bins):
                continue
            width = mass[stop] - mass[first] if stop <= bins else 1 + mass[stop - bins] - mass[first]
            if width < least:
                least, least_first = width, first
        if least_first >= 0:
            share, expected = count / bins, min(max(least, 0.0) + least_mass, 0.999)
            score = share * math.log(share / expected) + (1 - share) * math.log((1 - share) / (1 - expected))
            score = score if share > expected else -score
            if score > best_score:
                best_score, best_first, best_count = score, least_first, count
        count += 1 + count // 4
    return best_first, best_count


@compiled(fastmath=True, allocates=False)
def search_window(model: Model, scratch: Scratch, pixel: Pixel, first: int, count: int) -> Fit:
    """The best of a few delays at the boundaries of a run of bins."""
    ordered, bins = scratch.ordered, len(scratch.ordered) - 1
    share = min((count + 0.5) / bins, 0.95)
    log_background = pixel.log_background
    if pixel.background_weight < 1:
        log_background = tabulated(log_background + math.log(1 - share))
    log_signal = max(
        pixel.log_rate + math.log(share),
        log_background + math.log(share / (1 - share) * model.span / model.ticks),
    )
    start = Fit(np.inf, 0.0, tabulated(min(log_signal, 1.0)), log_background, 0.0, 0.0, 0.0)
    best = start
    for point in range(5):
        edge = first + count * (point / 4 if count <= 4 else (point + 0.5) / 5)
        edge -= bins * (edge >= bins)
        delay = ordered[int(edge)] + (edge - int(edge)) * (ordered[int(edge) + 1] - ordered[int(edge)])
        fit = profile(model, scratch, pixel, delay, best)
        if fit.loss < best.loss:
            best = fit
    return best


@compiled(fastmath=True, allocates=False)
def descend(model: Model, scratch: Scratch, pixel: Pixel, best: Fit, most_steps: int) -> Fit:
    reach = max(0.5, model.pulse_width / 2)
    for _ in range(most_steps):
        step = min(max(best.delay_step, -reach), reach)
        if step * step * best.delay_weight < 0.3:
            break
        fit = profile(model, scratch, pixel, best.delay + step, best)
        if fit.loss < best.loss:
            best = fit
        else:
            reach = abs(step) / 3
    return best
