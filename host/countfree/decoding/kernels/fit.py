"""Analysis: the posterior of one pixel's delay, with signal and background integrated out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.jit import compiled

from .model import (
    BY_BACKGROUND,
    BY_DELAY,
    BY_SIGNAL,
    LOG_FLUX_HIGH,
    LOG_FLUX_LOW,
    ORDER,
    RESIDUAL,
    Model,
    Scratch,
)
from .noise import weigh
from .synthesis import synthesise

Floats = NDArray[np.float64]

# Columns of the result: the fields of `Posterior`.
DELAY, SPREAD, SIGNAL, BACKGROUND, EVIDENCE, MARGIN, MISFIT, MISPLACED = range(8)

_SIGNAL_PRIOR_WEIGHT = 1 / 2.0**2
_LARGEST_LOG_STEP = 0.8
_NEGLIGIBLE_LOSS = 13.0
# A run of bins that holds no more of the light than this may be chance, so the next best is tried too.
_FAINT_SHARE = 0.15


class Pixel(NamedTuple):
    boundaries: Floats
    log_rate: float  # of detections a cycle
    rate_weight: float
    log_background: float  # the prior's mean
    background_weight: float  # the prior's inverse variance


class Fit(NamedTuple):
    loss: float  # -2 log posterior
    delay: float
    log_signal: float
    log_background: float
    chi_square: float
    delay_step: float  # Gauss-Newton's next step
    delay_weight: float  # inverse variance, from the local slopes


@compiled()
def fit_pixels(
    model: Model, scratch: Scratch, boundaries: Floats, last_steps: Floats, detections: Floats,
    counted: bool, background: Floats, background_weight: Floats, results: Floats,
) -> None:  # fmt: skip
    """Fit each pixel. The background's prior is log-normal, with this median and inverse variance.

    Unless `counted`, the detections are a guess, which sets the noise but is not fitted.
    """
    for index in range(len(boundaries)):
        rate = detections[index] / model.cycles
        # Dead time makes the count steadier than Poisson's; 1 % allows for a miscalibrated one.
        fano = max(1 - rate * model.dead_ticks / model.ticks, 0.1)
        pixel = Pixel(
            boundaries[index],
            math.log(rate),
            1 / (fano / detections[index] + 0.01**2) if counted else 1.0,
            _tabulated(math.log(max(background[index], 0.01 / model.cycles))),
            background_weight[index],
        )
        _fit_pixel(model, scratch, pixel, last_steps[index], detections[index], results[index])


@compiled(fastmath=True, allocates=False)
def _fit_pixel(
    model: Model, scratch: Scratch, pixel: Pixel, last_steps: Floats, detections: float, result: Floats
) -> None:
    boundaries, binners = pixel.boundaries, len(pixel.boundaries)
    _sort(model, scratch, boundaries)

    # No return at all: the hypothesis to beat, and the yardstick for where boundaries crowd.
    null = Fit(0.0, 0.0, LOG_FLUX_LOW, pixel.log_background, 0.0, 0.0, 0.0)
    synthesise(model, scratch, scratch.ordered[1:-1], 0.0, null.log_signal, null.log_background)
    for binner in range(binners):
        scratch.mass[binner + 1] = scratch.rows[ORDER + binner, RESIDUAL] + (binner + 1) / (binners + 1)
    first, count = _most_crowded(model, scratch, 0, 0)
    rival_first, rival_count = _most_crowded(model, scratch, first, count)

    for binner in range(binners):
        above = boundaries[binner + 1] if binner + 1 < binners else model.ticks
        below = boundaries[binner - 1] if binner else 0.0
        scratch.start_error[binner] = abs(boundaries[binner] - model.start_values[binner]) / model.ticks
        scratch.density[binner] = 2 / (binners + 1) / max(above - below, max(model.pulse_width, 1.0) / 4)
    weigh(model, scratch, last_steps, detections)
    best = _search_window(model, scratch, pixel, first, count)
    result[MARGIN] = np.inf
    if count <= _FAINT_SHARE * (binners + 1) and rival_count:
        rival = _search_window(model, scratch, pixel, rival_first, rival_count)
        apart = abs((rival.delay - best.delay + model.ticks / 2) % model.ticks - model.ticks / 2)
        if apart > model.ticks / (binners + 1) + model.pulse_width:
            result[MARGIN] = abs(rival.loss - best.loss)
        if rival.loss < best.loss:
            best = rival

    best = _descend(model, scratch, pixel, best, 3)
    _reweigh(model, scratch, pixel, best, last_steps, detections)
    best = _descend(model, scratch, pixel, _profile(model, scratch, pixel, best.delay, best), 4)
    best = _integrate(model, scratch, pixel, best, result)

    synthesise(model, scratch, boundaries, best.delay, best.log_signal, best.log_background)
    misplaced = 0.0
    for row in range(ORDER, ORDER + binners):
        misplaced += abs(scratch.rows[row, RESIDUAL] - scratch.rows[row - 1, RESIDUAL])
    result[MISPLACED] = (misplaced + abs(scratch.rows[ORDER + binners - 1, RESIDUAL])) / 2
    result[MISFIT] = best.chi_square / binners
    null = _profile(model, scratch, pixel, 0.0, null)
    result[EVIDENCE] = null.chi_square - best.chi_square


@compiled(inline=True)
def _tabulated(log_flux: float) -> float:
    return min(max(log_flux, LOG_FLUX_LOW), LOG_FLUX_HIGH)


@compiled(allocates=False)
def _sort(model: Model, scratch: Scratch, boundaries: Floats) -> None:
    """Insertion sort, because boundaries seldom cross."""
    ordered = scratch.ordered
    ordered[0], ordered[-1] = 0.0, model.ticks
    for binner in range(len(boundaries)):
        place = binner + 1
        while ordered[place - 1] > boundaries[binner]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = boundaries[binner]


@compiled(fastmath=True, allocates=False)
def _most_crowded(model: Model, scratch: Scratch, taken_first: int, taken_count: int) -> tuple[int, int]:
    """The run of bins, round the period, that holds most in excess of the background's share."""
    mass, bins = scratch.mass, len(scratch.mass) - 1
    least_mass = max(model.pulse_width, 1.0) / model.ticks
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
def _search_window(model: Model, scratch: Scratch, pixel: Pixel, first: int, count: int) -> Fit:
    """The best of a few delays at the boundaries of a run of bins."""
    ordered, bins = scratch.ordered, len(scratch.ordered) - 1
    share = min((count + 0.5) / bins, 0.95)
    log_background = pixel.log_background
    if pixel.background_weight < 1:
        log_background = _tabulated(log_background + math.log(1 - share))
    log_signal = max(pixel.log_rate + math.log(share), log_background + math.log(share / (1 - share)))
    start = Fit(np.inf, 0.0, _tabulated(min(log_signal, 1.0)), log_background, 0.0, 0.0, 0.0)
    best = start
    for point in range(5):
        edge = first + count * (point / 4 if count <= 4 else (point + 0.5) / 5)
        edge -= bins * (edge >= bins)
        delay = ordered[int(edge)] + (edge - int(edge)) * (ordered[int(edge) + 1] - ordered[int(edge)])
        fit = _profile(model, scratch, pixel, delay, best)
        if fit.loss < best.loss:
            best = fit
    return best


@compiled(fastmath=True, allocates=False)
def _descend(model: Model, scratch: Scratch, pixel: Pixel, best: Fit, most_steps: int) -> Fit:
    reach = max(0.5, model.pulse_width / 2)
    for _ in range(most_steps):
        step = min(max(best.delay_step, -reach), reach)
        if step * step * best.delay_weight < 0.3:
            break
        fit = _profile(model, scratch, pixel, best.delay + step, best)
        if fit.loss < best.loss:
            best = fit
        else:
            reach = abs(step) / 3
    return best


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
    """Walk outwards from the mode and sum the posterior's moments. Returns the best point met."""
    width = max(model.pulse_width, 1.0)
    first_step = min(1.2 / math.sqrt(mode.delay_weight), width / 4)
    # A fit that is worse than noise explains widens its own posterior.
    temper = max(1.0, mode.chi_square / len(pixel.boundaries) / 1.5)
    best = mode
    total = first = second = 0.0
    for direction in (-1.0, 1.0):
        near, step = mode, first_step
        for _ in range(40):
            far = _profile(model, scratch, pixel, near.delay + direction * step, near)
            if far.loss < best.loss:
                scale = math.exp((far.loss - best.loss) / (2 * temper))
                total, first, second, best = total * scale, first * scale, second * scale, far
            for fit in (near, far):
                weight = step * math.exp((best.loss - fit.loss) / (2 * temper))
                offset = fit.delay - mode.delay
                total, first, second = total + weight, first + weight * offset, second + weight * offset**2
            if (
                far.loss > best.loss + _NEGLIGIBLE_LOSS * temper
                or abs(far.delay - mode.delay) > model.ticks / 4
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


@compiled(fastmath=True, allocates=False)
def _profile(model: Model, scratch: Scratch, pixel: Pixel, delay: float, start: Fit) -> Fit:
    """The best signal and background at one delay, by Gauss-Newton steps from `start`."""
    rows, whitener, binners = scratch.rows, scratch.whitener, len(pixel.boundaries)
    log_signal, log_background = start.log_signal, start.log_background
    signal_weight = _SIGNAL_PRIOR_WEIGHT if log_signal > LOG_FLUX_LOW else 0.0
    fit = start
    for _ in range(4):
        synthesise(model, scratch, pixel.boundaries, delay, log_signal, log_background)
        # Sums of products of the whitened residual r and its slopes s, b and z.
        weight = math.sqrt(pixel.rate_weight)
        r, s = weight * (rows[-1, RESIDUAL] - pixel.log_rate), weight * rows[-1, BY_SIGNAL]
        b, z = weight * rows[-1, BY_BACKGROUND], weight * rows[-1, BY_DELAY]
        rr, rs, rb, rz, ss, sb, sz, bb, bz, zz = (
            r * r,
            r * s,
            r * b,
            r * z,
            s * s,
            s * b,
            s * z,
            b * b,
            b * z,
            z * z,
        )
        jacobian = 1.0
        log_jacobian = 0.0
        for binner in range(binners):
            r = s = b = z = 0.0
            for tap in range(ORDER + 1):
                weight, row = whitener[np.uint64(binner), tap], np.uint64(binner + tap)
                r, s = r + weight * rows[row, RESIDUAL], s + weight * rows[row, BY_SIGNAL]
                b, z = b + weight * rows[row, BY_BACKGROUND], z + weight * rows[row, BY_DELAY]
            rr, rs, rb, rz, ss = rr + r * r, rs + r * s, rb + r * b, rz + r * z, ss + s * s
            sb, sz, bb, bz, zz = sb + s * b, sz + s * z, bb + b * b, bz + b * z, zz + z * z
            jacobian *= scratch.density[np.uint64(binner)] * model.ticks + 0.05
            if binner & 31 == 31:
                log_jacobian += math.log(jacobian)
                jacobian = 1.0
        log_jacobian += math.log(jacobian)

        signal_offset, background_offset = (
            log_signal - min(pixel.log_rate, 0.0),
            log_background - pixel.log_background,
        )
        signal_prior = signal_weight * signal_offset**2
        rr += signal_prior + pixel.background_weight * background_offset**2
        rs, ss = rs + signal_weight * signal_offset, ss + (signal_weight if signal_weight else 1e30)
        rb, bb = rb + pixel.background_weight * background_offset, bb + pixel.background_weight
        determinant = max(ss * bb - sb * sb, 1e-12 * ss * bb)
        more_signal, more_background = (sb * rb - bb * rs) / determinant, (sb * rs - ss * rb) / determinant
        delay_weight = max(zz - (bb * sz * sz - 2 * sb * sz * bz + ss * bz * bz) / determinant, 1e-9)
        delay_step = -(rz + sz * more_signal + bz * more_background) / delay_weight

        length = max(abs(more_signal), abs(more_background))
        taken = min(1.0, _LARGEST_LOG_STEP / (length + 1e-30))
        next_signal = _tabulated(log_signal + taken * more_signal) if signal_weight else log_signal
        next_background = _tabulated(log_background + taken * more_background)
        ds, db = next_signal - log_signal, next_background - log_background
        loss = rr + 2 * (rs * ds + rb * db) + ss * ds * ds + 2 * sb * ds * db + bb * db * db
        log_signal, log_background = next_signal, next_background
        fit = Fit(
            loss - log_jacobian,
            delay,
            log_signal,
            log_background,
            loss - signal_prior,
            delay_step,
            delay_weight,
        )
        if max(abs(ds), abs(db)) < 0.25:
            break
    return fit
