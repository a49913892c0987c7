"""Analysis: the posterior of one pixel's delay, with signal and background integrated out."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .model import LOG_FLUX_LOW, ORDER, RESIDUAL, Model, Scratch
from .noise import weigh, weigh_by_gaps
from .profile import Fit, Pixel, guess, profile, tabulated
from .search import (
    better,
    climb,
    descend,
    lead_ticks,
    length_of,
    most_crowded,
    search_rebound,
    search_window,
    sort_boundaries,
    with_same_edge,
)
from .synthesis import pulse_place, synthesise

# Columns of the result: the fields of `POSTERIOR`.
DELAY, SPREAD, SIGNAL, BACKGROUND, BLUR, EVIDENCE, MARGIN, MISFIT, MISPLACED, EDGE, WIDTH_GAIN = range(11)

# The posterior is summed until its loss has risen by so much. A return that lies within a bin or two may have
# a long, low shoulder, so there the walk goes farther.
_NEGLIGIBLE_LOSS, _NEGLIGIBLE_ON_A_SHOULDER, _FEW_BINS = 9.0, 18.0, 3
# The chi-square a boundary that a true model passes one time in three.
_USUAL_MISFIT = 0.7
# A run of bins that holds no more of the light than this may be chance, so the next best is tried too.
_FAINT_SHARE = 0.15
# A rebound is no denser than ambient light on a SPAD that is always armed. This allows for noise in both.
_REBOUND_SPARE = 1.5
# A wider return that lowers the loss by less is not worked out.
LEAST_WIDTH_GAIN = 3.5
# Widths are searched if the first step gains so much, or the sharp return misfits so much.
_LEAST_FIRST_GAIN, _SUSPECT_MISFIT = 2.0, 1.5
# A wide return can mimic a rebound, so against a sharp rival only what it gains beyond this counts.
_PRICE_OF_WIDTH = 16.0
# It can mimic a dimmer, nearer one too. So it pays so much for each squared width by which it moves a return.
_PRICE_OF_A_MOVE = 4.0
# A window is put where the light looks most like a return, so a rebound that is seen in one is flattered.
_SELECTION_GAIN = 4.0


@compiled()
def fit_pixels(
    model: Model, scratch: Scratch, boundaries: Floats, last_steps: Floats, detections: Floats,
    cycles: Floats, counted: bool, background: Floats, background_weight: Floats, results: Floats,
) -> None:  # fmt: skip
    """Fit each pixel with a sharp return, and perhaps a wide one, into the two rows of its `results`.

    The background's prior is log-normal, with this median and inverse variance.
    Unless `counted`, the detections are a guess, which sets the noise but is not fitted.
    """
    for index in range(len(boundaries)):
        rate = detections[index] / cycles[index]
        # Dead time makes the count steadier than Poisson's; 1 % allows for a miscalibrated one.
        blinded = model.dead_ticks / model.span
        fano = max(1 - rate * (blinded if model.span == model.ticks else min(blinded, 1.0)), 0.1)
        pixel = Pixel(
            boundaries[index],
            math.log(rate),
            1 / (fano / detections[index] + 0.01**2) if counted else 1.0,
            tabulated(math.log(max(background[index], 0.01 / cycles[index]))),
            background_weight[index],
        )
        _fit_pixel(model, scratch, pixel, last_steps[index], detections[index], results[index])


@compiled(allocates=False)
def _fit_pixel(
    model: Model, scratch: Scratch, pixel: Pixel, last_steps: Floats, detections: float, result: Floats
) -> None:
    boundaries, binners = pixel.boundaries, len(pixel.boundaries)
    sort_boundaries(model, scratch, boundaries)
    # Hypotheses are compared under weights that favour none: those of the boundaries' own gaps.
    weigh_by_gaps(model, scratch, boundaries, last_steps, detections)
    # No return at all is the yardstick for where boundaries crowd.
    synthesise(
        model, scratch, scratch.ordered[1:-1], pulse_place(model, 0.0, 0), LOG_FLUX_LOW, pixel.log_background
    )
    for binner in range(binners):
        scratch.mass[binner + 1] = scratch.rows[ORDER + binner, RESIDUAL] + (binner + 1) / (binners + 1)

    sharp, margin = _search(model, scratch, pixel)
    best, gain, between, by_level, level_spread = sharp, 0.0, 0.0, 0.0, 0.0
    for row in range(2):
        best = _describe(model, scratch, pixel, best, last_steps, detections, result[row])
        result[row, MARGIN], result[row, WIDTH_GAIN] = margin + max(gain - _PRICE_OF_WIDTH, 0.0), gain
        if row or len(model.widths) == 1:
            break
        # Most pixels leave here: one step towards a wider return does not help them.
        wider = with_same_edge(model, scratch, pixel, best, 1, best.log_signal)
        if _promise(wider) > best.loss - _LEAST_FIRST_GAIN and result[0, MISFIT] < _SUSPECT_MISFIT:
            break
        weigh_by_gaps(model, scratch, boundaries, last_steps, detections)
        sharp = better(sharp, profile(model, scratch, pixel, best.delay, best))
        best, between, by_level, level_spread = _widen(model, scratch, pixel, sharp)
        gain = sharp.loss - best.loss
        if gain < LEAST_WIDTH_GAIN:
            break
    moved = (result[1, DELAY] - result[0, DELAY]) / max(model.widths[0], 1.0)
    result[1, WIDTH_GAIN] -= min(_PRICE_OF_A_MOVE * moved**2, _PRICE_OF_WIDTH)
    # Where a wide return misfits too, part of its gain may come from a flaw in the model.
    if result[1, MISFIT] > _USUAL_MISFIT:
        result[1, WIDTH_GAIN] *= _USUAL_MISFIT / result[1, MISFIT]
    result[1, BLUR] += between
    result[1, DELAY] += between * by_level
    result[1, SPREAD] = math.hypot(result[1, SPREAD], level_spread * by_level)


@compiled(inline=True)
def _search(model: Model, scratch: Scratch, pixel: Pixel) -> tuple[Fit, float]:
    """The best sharp return, and by how much it beats the best one elsewhere."""
    bins, ordered = len(pixel.boundaries) + 1, scratch.ordered
    first, count = most_crowded(model, scratch, 0, 0)
    best, rival_loss = (
        climb(model, scratch, pixel, search_window(model, scratch, pixel, first, count)),
        np.inf,
    )
    length = length_of(scratch, first, count)
    if model.span < model.ticks:
        low, high, density = -model.span / 2, float(model.span), 1 / model.span
    else:
        low, high = ordered[first] - length / 2, ordered[first] + length / 2
        density = count / bins / (length + 1)
    ambient = math.exp(pixel.log_background - pixel.log_rate) / model.period_ticks
    rebounds = model.dead_ticks > model.widths[0] and not (model.gated or model.synchronous)
    for attempt in range(2):
        rival = best
        if attempt and rebounds and density < _REBOUND_SPARE * ambient:
            rival = search_rebound(model, scratch, pixel, low, high)
        elif not attempt and count <= _FAINT_SHARE * bins:
            rival_first, rival_count = most_crowded(model, scratch, first, count)
            rival = search_window(model, scratch, pixel, rival_first, rival_count) if rival_count else best
        if rival.delay != best.delay:
            rival = climb(model, scratch, pixel, rival)
            apart = (
                rival.delay
                - lead_ticks(model, 0, rival.log_signal)
                - best.delay
                + lead_ticks(model, 0, best.log_signal)
            )
            if (
                abs((apart + model.ticks / 2) % model.ticks - model.ticks / 2)
                > model.span / bins + model.widths[0]
            ):
                flattered = attempt and model.span < model.ticks and best.loss < rival.loss
                rival_loss = min(rival_loss, max(rival.loss, best.loss) - _SELECTION_GAIN * flattered)
            best = better(best, rival)
    return best, rival_loss - best.loss


@compiled(inline=True)
def _widen(model: Model, scratch: Scratch, pixel: Pixel, sharp: Fit) -> tuple[Fit, float, float, float]:
    """Blur the return level by level while that helps.

    A parabola through the losses of the best level and its neighbours gives the rest: how far between levels
    the least lies, the delay's change for each level, and the standard error of the level.
    """
    below = best = last = above = sharp
    for blur in range(1, len(model.widths)):
        above = with_same_edge(model, scratch, pixel, best, blur, best.log_signal)
        if _promise(above) < best.loss or best.blur or model.plain_steps:
            above = climb(model, scratch, pixel, above)
        if above.loss < best.loss:
            below, best = last, above
        # A tight window cuts off a wide return, and then the first levels may gain nothing.
        elif best.blur or not model.plain_steps:
            break
        last = above
    if above.blur == best.blur or not best.blur:
        return best, 0.0, best.delay - below.delay, 1.0
    curvature = max(above.loss + below.loss - 2 * best.loss, 1.0)
    between = (below.loss - above.loss) / (2 * curvature)
    return best, between, (above.delay - below.delay) / 2, math.sqrt(2 / curvature)


@compiled(inline=True)
def _describe(
    model: Model,
    scratch: Scratch,
    pixel: Pixel,
    best: Fit,
    last_steps: Floats,
    detections: float,
    result: Floats,
) -> Fit:
    """Weigh the boundaries as this return would have them wander, and fit it again."""
    binners, place = len(pixel.boundaries), pulse_place(model, best.delay, best.blur)
    synthesise(model, scratch, model.start_values, place, best.log_signal, best.log_background)
    for binner in range(binners):
        scratch.start_error[binner] = abs(scratch.rows[ORDER + binner, RESIDUAL])
    synthesise(model, scratch, pixel.boundaries, place, best.log_signal, best.log_background)
    weigh(model, scratch, pixel.boundaries, last_steps, detections)
    best = descend(model, scratch, pixel, profile(model, scratch, pixel, best.delay, best))
    best = _integrate(model, scratch, pixel, best, result)

    place, misplaced = pulse_place(model, best.delay, best.blur), 0.0
    synthesise(model, scratch, pixel.boundaries, place, best.log_signal, best.log_background)
    for row in range(ORDER, ORDER + binners):
        misplaced += abs(scratch.rows[row, RESIDUAL] - scratch.rows[row - 1, RESIDUAL])
    result[MISPLACED] = (misplaced + abs(scratch.rows[ORDER + binners - 1, RESIDUAL])) / 2
    result[MISFIT], result[BLUR] = best.chi_square / binners, best.blur
    result[EDGE] = best.delay - lead_ticks(model, best.blur, best.log_signal)
    null = profile(model, scratch, pixel, 0.0, guess(0.0, 0, LOG_FLUX_LOW, pixel.log_background))
    result[EVIDENCE] = null.loss - best.loss
    return best


@compiled(inline=True)
def _promise(fit: Fit) -> float:
    """The loss after one more step."""
    return fit.loss - fit.delay_step**2 * fit.delay_weight


@compiled(inline=True)
def _integrate(model: Model, scratch: Scratch, pixel: Pixel, mode: Fit, result: Floats) -> Fit:
    """Walk outwards from the mode and sum the posterior's moments. Returns the best point met.

    Over points at `offset` from the mode, by the trapezium rule:

        weight = step * exp((best.loss - loss) / (2 * temper))
        total, first, second = the sums of weight, weight * offset and weight * offset^2
        DELAY = mode.delay + first / total
        SPREAD^2 = second / total - (first / total)^2
    """
    width = max(model.widths[mode.blur], 1.0)
    first_step = min(1.6 / math.sqrt(mode.delay_weight), width / 4)
    # A fit that is worse than noise explains widens its own posterior.
    temper = max(1.0, mode.chi_square / len(pixel.boundaries) / _USUAL_MISFIT)
    best, held = mode, 0
    for boundary in pixel.boundaries:
        held += abs(boundary - mode.delay) < 2 * width
    negligible = temper * (_NEGLIGIBLE_LOSS if held > _FEW_BINS else _NEGLIGIBLE_ON_A_SHOULDER)
    total = first = second = 0.0
    for direction in (-1.0, 1.0):
        near, step = mode, first_step
        for _ in range(40):
            far = profile(model, scratch, pixel, near.delay + direction * step, near)
            if far.loss < best.loss:
                scale = math.exp((far.loss - best.loss) / (2 * temper))
                total, first, second, best = total * scale, first * scale, second * scale, far
            for fit in (near, far):
                weight = step * math.exp((best.loss - fit.loss) / (2 * temper))
                offset = fit.delay - mode.delay
                total, first, second = total + weight, first + weight * offset, second + weight * offset**2
            if far.loss > best.loss + negligible or abs(far.delay - mode.delay) > model.span / 4:
                break
            if far.loss < near.loss + 0.5 * temper:
                step = min(1.4 * step, max(width / 4, abs(far.delay - mode.delay) / 3))
            near = far
    mean = first / total
    result[DELAY] = mode.delay + mean
    result[SPREAD] = math.sqrt(max(second / total - mean**2, first_step**2 / 12))
    result[SIGNAL], result[BACKGROUND] = math.exp(best.log_signal), math.exp(best.log_background)
    return best
