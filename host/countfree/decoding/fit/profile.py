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
from .synthesis import synthesise

_SIGNAL_PRIOR_WEIGHT = 1 / 2.0**2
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
    log_signal: float
    log_background: float
    chi_square: float
    delay_step: float  # Gauss-Newton's next step
    delay_weight: float  # inverse variance, from the local slopes


@compiled(inline=True)
def tabulated(log_flux: float) -> float:
    """Within the tables, even for NaN: compiled code checks no index."""
    return min(log_flux, LOG_FLUX_HIGH) if log_flux > LOG_FLUX_LOW else LOG_FLUX_LOW


@compiled(fastmath=True, allocates=False)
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
    log_signal, log_background = start.log_signal, start.log_background
    # A start with no signal is the hypothesis of no return, and stays so.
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
        # The density of the registers, as against that of their quantiles, favours hypotheses that
        # put light where boundaries are. Half of it is already in the noise, which grows with it.
        jacobian, log_jacobian = 1.0, 0.0
        for binner in range(binners):
            r = s = b = z = 0.0
            for tap in range(ORDER + 1):
                weight, row = whitener[np.uint64(binner), tap], np.uint64(binner + tap)
                r, s = r + weight * rows[row, RESIDUAL], s + weight * rows[row, BY_SIGNAL]
                b, z = b + weight * rows[row, BY_BACKGROUND], z + weight * rows[row, BY_DELAY]
            rr, rs, rb, rz, ss = rr + r * r, rs + r * s, rb + r * b, rz + r * z, ss + s * s
            sb, sz, bb, bz, zz = sb + s * b, sz + s * z, bb + b * b, bz + b * z, zz + z * z
            jacobian *= scratch.density[np.uint64(binner)] * model.span + _LEAST_DENSITY
            if binner & 31 == 31:  # before the product can overflow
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
        next_signal = tabulated(log_signal + taken * more_signal) if signal_weight else log_signal
        next_background = tabulated(log_background + taken * more_background)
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
