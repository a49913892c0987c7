"""Finding where a return may be: the places where boundaries crowd, and the way downhill from them."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled
from countfree_emulator.light.pulse import FWHM_PER_SIGMA

from .model import Model, Scratch
from .noise import astray
from .profile import Fit, Pixel, guess, profile, tabulated

_REBOUND_POINTS, _MOST_STEPS, _MOST_PARTS, _SHORT_RUN_WIDTHS = 8, 6, 12, 4
_LEAST_LOG_GLARE, _GLARES = math.log(2.5), (math.log(20), math.log(500), math.log(5e4))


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


@compiled(allocates=False)
def most_crowded(model: Model, scratch: Scratch, taken_first: int, taken_count: int) -> tuple[int, int]:
    """The run of bins, round the period, that holds most in excess of the background's share.

    A run holds `share` of the detections, where background alone would give it `expected`:

        score = share * log(share / expected) + (1 - share) * log((1 - share) / (1 - expected))

    Returns its first bin and its length. It holds no bin of the run that is taken, nor one that
    binners have yet to cross.
    """
    mass, bins = scratch.mass, len(scratch.mass) - 1
    least_mass = max(model.widths[0], 1.0) / model.span
    best_score, best_first, best_count = -np.inf, 0, 0
    below = above = 0
    for boundary in scratch.ordered[1:-1]:
        below += astray(model, boundary) and boundary <= 0
        above += astray(model, boundary) and boundary > 0
    count = 1
    while count < bins:
        least, least_first = np.inf, -1
        for first in range(bins):
            stop, apart = first + count, first - taken_first + bins * (first < taken_first)
            if taken_count and (apart < taken_count or apart + count > bins):
                continue
            if (first < below or stop > bins - above) and below + above:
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


@compiled(inline=True)
def length_of(scratch: Scratch, first: int, count: int) -> float:
    """Of a run of bins, in ticks."""
    ordered, bins = scratch.ordered, len(scratch.ordered) - 1
    return float(ordered[min(first + count, bins)] - ordered[first] + ordered[max(first + count - bins, 0)])


@compiled(allocates=False)
def search_window(model: Model, scratch: Scratch, pixel: Pixel, first: int, count: int) -> Fit:
    """The best of a few delays at the boundaries of a run of bins."""
    ordered, bins = scratch.ordered, len(scratch.ordered) - 1
    share = min((count + 0.5) / bins, 0.95)
    log_background = pixel.log_background
    if pixel.background_weight < 1:
        log_background = tabulated(log_background + math.log(1 - share))
    log_signal = max(
        pixel.log_rate + math.log(share),
        log_background + math.log(share / (1 - share) * model.span / model.period_ticks),
    )
    best = guess(0.0, 0, min(log_signal, 1.0), log_background)
    # A long run may hold a rebound too, with the return at its very end.
    short = count > 4 and length_of(scratch, first, count) < _SHORT_RUN_WIDTHS * max(model.widths[0], 1.0)
    parts = 4 if short or count <= 4 else min(count, _MOST_PARTS)
    for point in range(short, parts + 1 - short):
        edge = first + count * point / parts
        edge -= bins * (edge >= bins)
        delay = ordered[int(edge)] + (edge - int(edge)) * (ordered[int(edge) + 1] - ordered[int(edge)])
        best = better(best, profile(model, scratch, pixel, delay, _at(best, delay)))
    return best


@compiled(inline=True)
def search_rebound(model: Model, scratch: Scratch, pixel: Pixel, low: float, high: float) -> Fit:
    """The best return after which the SPAD would wake between two times, and in sunlight fire at once."""
    best = guess(0.0, 0, 0.0, pixel.log_background)
    for point in range(_REBOUND_POINTS):
        delay = low + (high - low) * (point + 0.5) / _REBOUND_POINTS - model.dead_ticks - 1
        best = better(best, profile(model, scratch, pixel, delay, guess(delay, 0, 0.0, pixel.log_background)))
    return best


@compiled(inline=True)
def better(first: Fit, second: Fit) -> Fit:
    return second if second.loss < first.loss else first


@compiled(inline=True)
def _at(fit: Fit, delay: float) -> Fit:
    return guess(delay, fit.blur, fit.log_signal, fit.log_background)


@compiled(inline=True)
def lead_ticks(model: Model, blur: int, log_signal: float) -> float:
    """About how long before its middle a Gaussian return fires the SPAD, as a median over cycles."""
    signal = math.exp(log_signal)
    return (
        model.widths[blur] / FWHM_PER_SIGMA * math.sqrt(2 * math.log1p(signal / 6)) * signal / (signal + 0.7)
    )


@compiled(inline=True)
def with_same_edge(
    model: Model, scratch: Scratch, pixel: Pixel, fit: Fit, blur: int, log_signal: float
) -> Fit:
    """Try a return of another width or strength that fires the SPAD when this one does."""
    delay = fit.delay + lead_ticks(model, blur, log_signal) - lead_ticks(model, fit.blur, fit.log_signal)
    return profile(model, scratch, pixel, delay, guess(delay, blur, log_signal, fit.log_background))


@compiled(allocates=False)
def descend(model: Model, scratch: Scratch, pixel: Pixel, best: Fit) -> Fit:
    reach = max(0.5, model.widths[best.blur] / 2)
    for _ in range(_MOST_STEPS):
        step = min(max(best.delay_step, -reach), reach)
        if step * step * best.delay_weight < 0.3:
            break
        fit = profile(model, scratch, pixel, best.delay + step, best)
        if fit.loss < best.loss:
            best = fit
        else:
            reach = abs(step) / 3
    return best


@compiled(allocates=False)
def climb(model: Model, scratch: Scratch, pixel: Pixel, best: Fit) -> Fit:
    """`descend`, and if the return fires in most cycles, leap along the ridge of later, brighter ones."""
    best = descend(model, scratch, pixel, best)
    for log_signal in _GLARES:
        if _LEAST_LOG_GLARE < best.log_signal < log_signal - 1:
            leap = with_same_edge(model, scratch, pixel, best, best.blur, log_signal)
            best = better(best, descend(model, scratch, pixel, leap))
    return best
