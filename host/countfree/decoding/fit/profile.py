"""The best signal and background at one delay, and how well they fit."""

import math
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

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
from .noise import astray
from .quads import quad, quad_at
from .synthesis import pulse_place, synthesise

# The prior on log_signal is Gaussian below the rate of detections, and Cauchy's above: glare is rare, but
# has no bound. Its part in the loss is x^2 / 4, or 2 log(1 + x^2 / 8).
_SIGNAL_PRIOR_WEIGHT, _GLARE_SCALE = 1 / 2.0**2, 8.0
_LARGEST_LOG_STEP = 0.8
_LEAST_DENSITY = 0.05


class Pixel(NamedTuple):
    boundaries: Floats
    log_rate: float  # of detections a cycle
    rate_weight: float
    log_background: float  # the prior's mean
    background_weight: float  # the prior's inverse variance


class Fit(NamedTuple):
    loss: float  # -2 log posterior
    delay: float
    blur: int
    log_signal: float
    log_background: float
    chi_square: float
    delay_step: float  # Gauss-Newton's next step
    delay_weight: float  # inverse variance, from the local slopes
    signal_slope: float  # of the best log_signal against the delay


@compiled(inline=True)
def guess(delay: float, blur: int, log_signal: float, log_background: float) -> Fit:
    return Fit(np.inf, delay, blur, tabulated(log_signal), log_background, 0.0, 0.0, 0.0, 0.0)


@compiled(inline=True)
def tabulated(log_flux: float) -> float:
    """Within the tables, even for NaN: compiled code checks no index."""
    return min(log_flux, LOG_FLUX_HIGH) if log_flux > LOG_FLUX_LOW else LOG_FLUX_LOW


@compiled(allocates=False)
def profile(model: Model, scratch: Scratch, pixel: Pixel, delay: float, start: Fit) -> Fit:
    """The best signal and background at one delay, by Gauss-Newton steps from `start`.

    Let r be the whitened residuals, with the count's as one more, and s, b and z their slopes against
    log_signal, log_background and delay. Two letters name a sum of products: rs = sum(r * s), and so on.
    The priors add to rr, rs, ss, rb and bb. Each step solves

        [ss sb] [more_signal    ]     [rs]
        [sb bb] [more_background] = - [rb]

    and, with ds and db the part of that which is taken,

        loss         = rr + 2 (rs ds + rb db) + ss ds^2 + 2 sb ds db + bb db^2 - log_jacobian
        delay_weight = zz - [sz bz] inverse([ss sb; sb bb]) [sz bz]'
        delay_step   = -(rz + sz more_signal + bz more_background) / delay_weight
    """
    rows, whitener, binners = scratch.rows, scratch.whitener, len(pixel.boundaries)
    log_signal = tabulated(start.log_signal + min(max(start.signal_slope * (delay - start.delay), -1.5), 1.5))
    # A start with no signal is the hypothesis of no return, and stays so.
    log_background, lit = start.log_background, start.log_signal > LOG_FLUX_LOW
    fit, place = start, pulse_place(model, delay, start.blur)
    for _ in range(4):
        synthesise(model, scratch, pixel.boundaries, place, log_signal, log_background)
        row = math.sqrt(pixel.rate_weight) * (
            quad_at(rows, ORDER + binners) - quad(pixel.log_rate, 0.0, 0.0, 0.0)
        )
        with_r, with_s, with_b, squares = (
            row * row[RESIDUAL],
            row * row[BY_SIGNAL],
            row * row[BY_BACKGROUND],
            row * row,
        )
        # The density of the registers, as against that of their quantiles, favours hypotheses that
        # put light where boundaries are. Half of it is already in the noise, which grows with it.
        jacobian, log_jacobian = 1.0, 0.0
        for binner in range(binners):
            row = whitener[0, np.uint64(binner)] * quad_at(rows, binner)
            for tap in range(1, ORDER + 1):
                row = row + whitener[tap, np.uint64(binner)] * quad_at(rows, binner + tap)
            with_r, with_s = with_r + row * row[RESIDUAL], with_s + row * row[BY_SIGNAL]
            with_b, squares = with_b + row * row[BY_BACKGROUND], squares + row * row
            if not astray(model, pixel.boundaries[np.uint64(binner)]):
                jacobian *= scratch.density[np.uint64(binner)] * model.span + _LEAST_DENSITY
            if binner & 31 == 31:  # before the product can overflow
                log_jacobian += math.log(jacobian)
                jacobian = 1.0
        log_jacobian += math.log(jacobian)
        rr, rs, rb, rz = with_r[RESIDUAL], with_r[BY_SIGNAL], with_r[BY_BACKGROUND], with_r[BY_DELAY]
        ss, sb, sz = with_s[BY_SIGNAL], with_s[BY_BACKGROUND], with_s[BY_DELAY]
        bb, bz, zz = with_b[BY_BACKGROUND], with_b[BY_DELAY], squares[BY_DELAY]

        signal_offset, background_offset = (
            log_signal - min(pixel.log_rate, 0.0),
            log_background - pixel.log_background,
        )
        tail = max(signal_offset, 0.0) ** 2 / _GLARE_SCALE
        signal_weight = lit * _SIGNAL_PRIOR_WEIGHT / (1 + tail)
        signal_prior = (
            lit * _SIGNAL_PRIOR_WEIGHT * (_GLARE_SCALE * math.log1p(tail) if tail else signal_offset**2)
        )
        rr += signal_prior + pixel.background_weight * background_offset**2
        rs, ss = rs + signal_weight * signal_offset, ss + (signal_weight if signal_weight else 1e30)
        rb, bb = rb + pixel.background_weight * background_offset, bb + pixel.background_weight
        determinant = max(ss * bb - sb * sb, 1e-12 * ss * bb)
        more_signal, more_background = (sb * rb - bb * rs) / determinant, (sb * rs - ss * rb) / determinant
        delay_weight = max(zz - (bb * sz * sz - 2 * sb * sz * bz + ss * bz * bz) / determinant, 1e-9)
        delay_step = -(rz + sz * more_signal + bz * more_background) / delay_weight

        length = max(abs(more_signal), abs(more_background))
        taken = min(1.0, _LARGEST_LOG_STEP / (length + 1e-30))
        next_signal = tabulated(log_signal + taken * more_signal) if signal_weight else log_signal
        next_background = tabulated(log_background + taken * more_background)
        ds, db = next_signal - log_signal, next_background - log_background
        loss = rr + 2 * (rs * ds + rb * db) + ss * ds * ds + 2 * sb * ds * db + bb * db * db
        log_signal, log_background = next_signal, next_background
        slope = lit * (sb * bz - bb * sz) / determinant
        fit = Fit(
            loss - log_jacobian, delay, start.blur, log_signal, log_background, loss - signal_prior,
            delay_step, delay_weight, slope,
        )  # fmt: skip
        if max(abs(ds), abs(db)) < 0.25:
            break
    return fit
