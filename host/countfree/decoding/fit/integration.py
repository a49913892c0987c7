"""Analysis: the posterior of one pixel's delay, with signal and background integrated out."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .model import (
    LOG_FLUX_LOW,
    ORDER,
    RESIDUAL,
    Model,
    Scratch,
)
from .noise import weigh
from .profile import Fit, Pixel, profile, tabulated
from .search import descend, most_crowded, search_window, sort_boundaries
from .synthesis import synthesise

# Columns of the result: the fields of `Posterior`.
DELAY, SPREAD, SIGNAL, BACKGROUND, EVIDENCE, MARGIN, MISFIT, MISPLACED = range(8)

_NEGLIGIBLE_LOSS = 13.0
# A run of bins that holds no more of the light than this may be chance, so the next best is tried too.
_FAINT_SHARE = 0.15


@compiled()
def fit_pixels(
    model: Model, scratch: Scratch, boundaries: Floats, last_steps: Floats, detections: Floats,
    cycles: Floats, counted: bool, background: Floats, background_weight: Floats, results: Floats,
) -> None:  # fmt: skip
    """Fit each pixel. The background's prior is log-normal, with this median and inverse variance.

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


@compiled(fastmath=True, allocates=False)
def _fit_pixel(
    model: Model, scratch: Scratch, pixel: Pixel, last_steps: Floats, detections: float, result: Floats
) -> None:
    boundaries, binners = pixel.boundaries, len(pixel.boundaries)
    sort_boundaries(model, scratch, boundaries)

    # No return at all: the hypothesis to beat, and the yardstick for where boundaries crowd.
    null = Fit(0.0, 0.0, LOG_FLUX_LOW, pixel.log_background, 0.0, 0.0, 0.0)
    synthesise(model, scratch, scratch.ordered[1:-1], 0.0, null.log_signal, null.log_background)
    for binner in range(binners):
        scratch.mass[binner + 1] = scratch.rows[ORDER + binner, RESIDUAL] + (binner + 1) / (binners + 1)
    first, count = most_crowded(model, scratch, 0, 0)
    rival_first, rival_count = most_crowded(model, scratch, first, count)

    for binner in range(binners):
        above = boundaries[binner + 1] if binner + 1 < binners else model.span
        below = boundaries[binner - 1] if binner else 0.0
        scratch.start_error[binner] = abs(boundaries[binner] - model.start_values[binner]) / model.span
        scratch.density[binner] = 2 / (binners + 1) / max(above - below, max(model.pulse_width, 1.0) / 4)
    weigh(model, scratch, last_steps, detections)
    best = search_window(model, scratch, pixel, first, count)
    result[MARGIN] = np.inf
    if count <= _FAINT_SHARE * (binners + 1) and rival_count:
        rival = search_window(model, scratch, pixel, rival_first, rival_count)
        apart = abs((rival.delay - best.delay + model.ticks / 2) % model.ticks - model.ticks / 2)
        if apart > model.span / (binners + 1) + model.pulse_width:
            result[MARGIN] = abs(rival.loss - best.loss)
        if rival.loss < best.loss:
            best = rival

    best = descend(model, scratch, pixel, best, 3)
    _reweigh(model, scratch, pixel, best, last_steps, detections)
    best = descend(model, scratch, pixel, profile(model, scratch, pixel, best.delay, best), 4)
    best = _integrate(model, scratch, pixel, best, result)

    synthesise(model, scratch, boundaries, best.delay, best.log_signal, best.log_background)
    misplaced = 0.0
    for row in range(ORDER, ORDER + binners):
        misplaced += abs(scratch.rows[row, RESIDUAL] - scratch.rows[row - 1, RESIDUAL])
    result[MISPLACED] = (misplaced + abs(scratch.rows[ORDER + binners - 1, RESIDUAL])) / 2
    result[MISFIT] = best.chi_square / binners
    null = profile(model, scratch, pixel, 0.0, null)
    result[EVIDENCE] = null.chi_square - best.chi_square


@compiled(fastmath=True, allocates=False)
def _reweigh(
    model: Model, scratch: Scratch, pixel: Pixel, fit: Fit, last_steps: Floats, detections: float
) -> None:
    synthesise(model, scratch, model.start_values, fit.delay, fit.log_signal, fit.log_background)
    for binner in range(len(pixel.boundaries)):
        scratch.start_error[binner] = abs(scratch.rows[ORDER + binner, RESIDUAL])
    synthesise(model, scratch, pixel.boundaries, fit.delay, fit.log_signal, fit.log_background)
    weigh(model, scratch, last_steps, detections)


@compiled(fastmath=True, allocates=False)
def _integrate(model: Model, scratch: Scratch, pixel: Pixel, mode: Fit, result: Floats) -> Fit:
    """Walk outwards from the mode and sum the posterior's moments. Returns the best point met.

    Over points at `offset` from the mode, by the trapezium rule:

        weight = step * exp((best.loss - loss) / (2 * temper))
        total, first, second = the sums of weight, weight * offset and weight * offset^2
        DELAY = mode.delay + first / total
        SPREAD^2 = second / total - (first / total)^2
    """
    width = max(model.pulse_width, 1.0)
    first_step = min(1.2 / math.sqrt(mode.delay_weight), width / 4)
    # A fit that is worse than noise explains widens its own posterior.
    temper = max(1.0, mode.chi_square / len(pixel.boundaries) / 1.5)
    best = mode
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
            if (
                far.loss > best.loss + _NEGLIGIBLE_LOSS * temper
                or abs(far.delay - mode.delay) > model.span / 4
            ):
                break
            if far.loss < near.loss + 0.5 * temper:
                step *= 1.4
            near = far
    mean = first / total
    result[DELAY] = mode.delay + mean
    result[SPREAD] = math.sqrt(max(second / total - mean**2, first_step**2 / 12))
    result[SIGNAL], result[BACKGROUND] = math.exp(best.log_signal), math.exp(best.log_background)
    return best
