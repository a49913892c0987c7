"""Synthesis: the quantile that each boundary would be, were a hypothesis true."""

import math

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .gated import behind_gate
from .model import (
    BY_BACKGROUND,
    BY_DELAY,
    BY_SIGNAL,
    LOG_FLUX_LOW,
    LOG_FLUX_STEP,
    ORDER,
    RESIDUAL,
    Model,
    Scratch,
)
from .transient import settle

_NUDGE = 0.01
_LEAST_SHARE = 1e-6


@compiled(fastmath=True, allocates=False)
def synthesise(
    model: Model, scratch: Scratch, boundaries: Floats, delay: float, log_signal: float, log_background: float
) -> None:
    """Fill `scratch.rows` with F(boundary) - j/Q and its slopes, and `scratch.density` with F'.

    The last row takes the log of the detections a cycle.
    """
    phases = len(model.pulse_by_phase) - 1
    whole = math.floor(delay)
    phase = min(max(int((delay - whole) * phases), 0), phases - 1)
    blend = (delay - whole) * phases - phase
    shift = whole % model.ticks
    if model.gated:
        behind_gate(model, scratch, boundaries, shift, phase, blend, log_signal, log_background)
    elif model.synchronous:
        _first_photon(model, scratch, boundaries, shift, phase, blend, log_signal, log_background)
    else:
        _free_running(model, scratch, boundaries, shift, phase, blend, log_signal, log_background)


@compiled(inline=True)
def _free_running(
    model: Model, scratch: Scratch, boundaries: Floats, shift: int, phase: int, blend: float,
    log_signal: float, log_background: float,
) -> None:  # fmt: skip
    """A free-running transient shifts with the delay, so one table serves every distance.

    The table is read at position = boundary - shift, for the nearest node of signal and background:

        cdf = early_cdf + blend * by_phase + more_signal * by_signal + more_background * by_background
        rows[j, RESIDUAL] = (cdf(boundary j) - cdf(0)) / inside - (j + 1) / Q

    `blend` is the delay's place between two phases, `more_*` the logs' distance from the node, and `inside`
    the share of detections within the window, or 1.
    """
    signal_node = int((log_signal - LOG_FLUX_LOW) / LOG_FLUX_STEP + 0.5)
    background_node = int((log_background - LOG_FLUX_LOW) / LOG_FLUX_STEP + 0.5)
    slot = scratch.slot_of_node[signal_node, background_node]
    if slot < 0:
        slot = _tabulate(model, scratch, signal_node, background_node)
    more_signal = log_signal - LOG_FLUX_LOW - signal_node * LOG_FLUX_STEP
    more_background = log_background - LOG_FLUX_LOW - background_node * LOG_FLUX_STEP
    tables, rows, density = scratch.tables, scratch.rows, scratch.density
    ticks, binners, phases = model.ticks, len(boundaries), len(model.pulse_by_phase) - 1
    here, early, late = np.uint64(slot), np.uint64(phase), np.uint64(phase + 1)

    start_cdf = start_signal = start_background = start_delay = 0.0
    windowed = model.span < ticks
    for binner in range(-1, binners + windowed):
        edge = boundaries[np.uint64(binner)] if 0 <= binner < binners else float(model.span * (binner >= 0))
        position: float = edge - shift
        wraps = position < 0
        position += ticks * wraps
        left = np.uint64(min(int(position), ticks - 1))
        right, along = left + np.uint64(1), position - left
        early_rise = tables[here, early, right, 0] - tables[here, early, left, 0]
        late_rise = tables[here, late, right, 0] - tables[here, late, left, 0]
        early_cdf = tables[here, early, left, 0] + along * early_rise
        by_phase = tables[here, late, left, 0] + along * late_rise - early_cdf
        by_signal = _bilinear(tables, here, early, left, 1, blend, along)
        by_background = _bilinear(tables, here, early, left, 2, blend, along)
        cdf = early_cdf + blend * by_phase + more_signal * by_signal + more_background * by_background - wraps
        if binner < 0:
            start_cdf, start_delay, start_signal, start_background = cdf, by_phase, by_signal, by_background
            continue
        row = np.uint64(ORDER + binner)
        rows[row, RESIDUAL] = cdf - start_cdf - (binner + 1) * (1 / (binners + 1))
        rows[row, BY_SIGNAL] = by_signal - start_signal
        rows[row, BY_BACKGROUND] = by_background - start_background
        rows[row, BY_DELAY] = (by_phase - start_delay) * phases
        if binner < binners:
            density[np.uint64(binner)] = early_rise + blend * (late_rise - early_rise)
    inside = inside_by_signal = inside_by_background = inside_by_delay = 0.0
    if windowed:
        # The last row now holds F at the window's end. Each quantile is a share of that.
        inside = max(rows[-1, RESIDUAL] + 1, _LEAST_SHARE)
        inside_by_signal, inside_by_background = (
            rows[-1, BY_SIGNAL] / inside,
            rows[-1, BY_BACKGROUND] / inside,
        )
        inside_by_delay = rows[-1, BY_DELAY] / inside
        for binner in range(binners):
            row, quantile = np.uint64(ORDER + binner), (binner + 1) * (1 / (binners + 1))
            share = (rows[row, RESIDUAL] + quantile) / inside
            rows[row, RESIDUAL] = share - quantile
            rows[row, BY_SIGNAL] = rows[row, BY_SIGNAL] / inside - share * inside_by_signal
            rows[row, BY_BACKGROUND] = rows[row, BY_BACKGROUND] / inside - share * inside_by_background
            rows[row, BY_DELAY] = rows[row, BY_DELAY] / inside - share * inside_by_delay
            density[np.uint64(binner)] /= inside

    rates = scratch.log_rates
    by_signal, by_background = rates[slot, phase, 1], rates[slot, phase, 2]
    log_rate = rates[slot, phase, 0] + blend * (rates[slot, phase + 1, 0] - rates[slot, phase, 0])
    rows[-1, RESIDUAL] = log_rate + more_signal * by_signal + more_background * by_background
    rows[-1, RESIDUAL] += math.log(inside) if windowed else 0.0
    rows[-1, BY_SIGNAL], rows[-1, BY_BACKGROUND] = (
        by_signal + inside_by_signal,
        by_background + inside_by_background,
    )
    rows[-1, BY_DELAY] = inside_by_delay


@compiled(inline=True)
def _bilinear(
    tables: NDArray[np.float32], slot: np.uint64, phase: np.uint64, tick: np.uint64, column: int,
    blend: float, along: float,
) -> float:  # fmt: skip
    one = np.uint64(1)
    early = tables[slot, phase, tick, column]
    early += along * (tables[slot, phase, tick + one, column] - early)
    late = tables[slot, phase + one, tick, column]
    late += along * (tables[slot, phase + one, tick + one, column] - late)
    return early + blend * (late - early)


@compiled()
def _tabulate(model: Model, scratch: Scratch, signal_node: int, background_node: int) -> int:
    if scratch.slots_used[0] == len(scratch.tables):
        scratch.slot_of_node[:] = -1
        scratch.slots_used[0] = 0
    slot = int(scratch.slots_used[0])
    scratch.slots_used[0] += 1
    scratch.slot_of_node[signal_node, background_node] = slot

    ticks = model.ticks
    fire, detections, cdf = np.empty(ticks), np.empty(ticks), np.empty(ticks + 1)
    for phase in range(len(model.pulse_by_phase)):
        table, log_rates = scratch.tables[slot, phase], scratch.log_rates[slot, phase]
        for column in range(3):
            signal = math.exp(LOG_FLUX_LOW + signal_node * LOG_FLUX_STEP + _NUDGE * (column == 1))
            background = math.exp(LOG_FLUX_LOW + background_node * LOG_FLUX_STEP + _NUDGE * (column == 2))
            unlit = -math.expm1(-background / ticks)
            for tick in range(ticks):
                share = model.pulse_by_phase[phase, tick]
                fire[tick] = -math.expm1(-signal * share - background / ticks) if share else unlit
            settle(fire, model.dead_ticks, detections, 1e-6, 3000)
            rate, passed = detections.sum(), 0.0
            log_rates[column] = math.log(rate) if column == 0 else (math.log(rate) - log_rates[0]) / _NUDGE
            for tick in range(ticks + 1):
                if column == 0:
                    table[tick, 0] = cdf[tick] = passed
                else:
                    table[tick, column] = (passed - cdf[tick]) / _NUDGE
                passed += detections[min(tick, ticks - 1)] / rate
    return slot


@compiled(fastmath=True, allocates=False)
def _first_photon(
    model: Model, scratch: Scratch, boundaries: Floats, shift: int, phase: int, blend: float,
    log_signal: float, log_background: float,
) -> None:  # fmt: skip
    """A synchronous pixel sees a cycle's first photon, whose law has a closed form.

    With `lit` the pulse's energy before a time, and `ambient` the background's:

        any_photon = 1 - exp(-signal - background)
        cdf        = (1 - exp(-signal * lit - ambient)) / any_photon
        rate       = 1 / (1 / any_photon + lost_cycles + 1 - cdf(late_from))
    """
    ticks, binners, rows = model.ticks, len(boundaries), scratch.rows
    signal, background = math.exp(log_signal), math.exp(log_background)
    any_photon = -math.expm1(-signal - background)
    by_total = (1 - any_photon) / any_photon
    # From this tick on, a detection's dead time reaches into one more cycle.
    lost_cycles, late_from = model.dead_ticks // ticks, ticks - model.dead_ticks % ticks
    for binner in range(binners + 1):
        position = boundaries[binner] if binner < binners else float(late_from)
        left = min(int(position), ticks - 1)
        cdf = by_signal = by_background = by_delay = rise = 0.0
        for edge in range(2):
            weight = position - left if edge else left + 1 - position
            lit, slope = pulse_before(model, left + edge, shift, phase, blend)
            ambient = background * (left + edge) / ticks
            share = -math.expm1(-signal * lit - ambient) / any_photon
            waiting = 1 / any_photon - share
            cdf += weight * share
            rise = share - rise
            by_signal += weight * signal * (waiting * lit - share * by_total)
            by_background += weight * (waiting * ambient - background * share * by_total)
            by_delay += weight * waiting * signal * slope
        row = rows[ORDER + binner]
        if binner < binners:
            row[RESIDUAL], scratch.density[binner] = cdf - (binner + 1) / (binners + 1), rise
            row[BY_SIGNAL], row[BY_BACKGROUND], row[BY_DELAY] = by_signal, by_background, by_delay
        else:
            rate = 1 / (1 / any_photon + lost_cycles + 1 - cdf)
            row[RESIDUAL], row[BY_DELAY] = math.log(rate), rate * by_delay
            row[BY_SIGNAL] = rate * (signal * by_total / any_photon + by_signal)
            row[BY_BACKGROUND] = rate * (background * by_total / any_photon + by_background)


@compiled(inline=True)
def pulse_before(model: Model, edge: int, shift: int, phase: int, blend: float) -> tuple[float, float]:
    """The pulse's energy between the cycle's start and a tick edge, and its slope against the delay."""
    table, start, wraps = model.pulse_cumulative, model.ticks - shift, edge >= shift
    stop = edge - shift if wraps else edge + start
    early = table[phase, stop] - table[phase, start] + wraps
    late = table[phase + 1, stop] - table[phase + 1, start] + wraps
    return max(early + blend * (late - early), 0.0), (late - early) * (len(table) - 1)
