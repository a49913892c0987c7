"""Synthesis: the quantile that each boundary would be, were a hypothesis true."""

import math

import numpy as np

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
    Place,
    Scratch,
)
from .quads import put_quad, quad, quad_at
from .transient import any_of_several, settle

_NUDGE, _MOST_ROUNDS = 0.01, 600
_LEAST_SHARE = 1e-6


@compiled(inline=True)
def pulse_place(model: Model, delay: float, blur: int) -> Place:
    whole, phases = math.floor(delay), model.phases[blur]
    phase = min(max(int((delay - whole) * phases), 0), phases - 1)
    return Place(whole % model.ticks, blur, phase, (delay - whole) * phases - phase)


@compiled(allocates=False)
def synthesise(
    model: Model, scratch: Scratch, boundaries: Floats, place: Place, log_signal: float, log_background: float
) -> None:
    """Fill `scratch.rows` with F(boundary) - j/Q and its slopes, and `scratch.density` with F'.

    The last row takes the log of the detections a cycle.
    """
    if model.gated:
        behind_gate(model, scratch, boundaries, place, log_signal, log_background)
    elif model.synchronous:
        _first_photon(model, scratch, boundaries, place, log_signal, log_background)
    else:
        _free_running(model, scratch, boundaries, place, log_signal, log_background)


@compiled(inline=True)
def _free_running(
    model: Model, scratch: Scratch, boundaries: Floats, place: Place, log_signal: float, log_background: float
) -> None:
    """A free-running transient shifts with the delay, so one table serves every distance.

    The table is read at position = boundary - shift, for the nearest node of signal and background:

        cdf = early_cdf + blend * by_phase + more_signal * by_signal + more_background * by_background
        rows[j, RESIDUAL] = (cdf(boundary j) - cdf(0)) / inside - (j + 1) / Q

    `blend` is the delay's place between two phases, `more_*` the logs' distance from the node, and `inside`
    the share of detections within the window, or 1.
    """
    signal_node = int((log_signal - LOG_FLUX_LOW) / LOG_FLUX_STEP + 0.5)
    background_node = int((log_background - LOG_FLUX_LOW) / LOG_FLUX_STEP + 0.5)
    shift, blur, phase, blend = place
    slot = scratch.slot_of_node[blur, signal_node, background_node]
    if slot < 0:
        slot = _tabulate(model, scratch, blur, signal_node, background_node)
    more_signal = log_signal - LOG_FLUX_LOW - signal_node * LOG_FLUX_STEP
    more_background = log_background - LOG_FLUX_LOW - background_node * LOG_FLUX_STEP
    tables, rows, density = scratch.tables, scratch.rows, scratch.density
    ticks, binners, phases = model.ticks, len(boundaries), model.phases[blur]
    early, knots, windowed = slot + phase, len(model.knots), model.span < ticks
    start = quad(0.0, 0.0, 0.0, 0.0)
    for binner in range(-1, binners + windowed):
        edge = boundaries[np.uint64(binner)] if 0 <= binner < binners else float(model.span * (binner >= 0))
        position: float = edge - shift
        wraps = position < 0
        position += ticks * wraps
        knot = np.uint64(model.knot_of_tick[np.uint64(min(int(position), ticks - 1))])
        per_tick, left = model.knots_a_tick[knot], early * knots + np.int64(knot)
        along = (position - model.knots[knot]) * per_tick
        early_left, late_left = quad_at(tables, left), quad_at(tables, left + knots)
        early_rise, late_rise = (
            quad_at(tables, left + 1) - early_left,
            quad_at(tables, left + knots + 1) - late_left,
        )
        early_value = early_left + along * early_rise
        by_phase = late_left + along * late_rise - early_value
        value = early_value + blend * by_phase
        cdf = value[RESIDUAL] + more_signal * value[BY_SIGNAL] + more_background * value[BY_BACKGROUND]
        cdf -= wraps + (binner + 1) * (1 / (binners + 1))
        value = quad(cdf, value[BY_SIGNAL], value[BY_BACKGROUND], by_phase[RESIDUAL] * phases)
        if binner < 0:
            start = value
            continue
        put_quad(rows, ORDER + binner, value - start)
        if binner < binners:
            density[np.uint64(binner)] = (early_rise + blend * (late_rise - early_rise))[RESIDUAL] * per_tick

    rate = quad_at(scratch.log_rates, early)
    more_rate = more_signal * rate[BY_SIGNAL] + more_background * rate[BY_BACKGROUND]
    rate = rate + quad(blend * (scratch.log_rates[early + 1, 0] - rate[RESIDUAL]) + more_rate, 0.0, 0.0, 0.0)
    if windowed:
        # The last row now holds F at the window's end. Each quantile is a share of that.
        inside = max(rows[-1, RESIDUAL] + 1, _LEAST_SHARE)
        log_slopes = quad_at(rows, ORDER + binners) * quad(0.0, 1.0, 1.0, 1.0) * (1 / inside)
        for binner in range(binners):
            quantile = quad((binner + 1) * (1 / (binners + 1)), 0.0, 0.0, 0.0)
            share = (quad_at(rows, ORDER + binner) + quantile) * (1 / inside)
            put_quad(rows, ORDER + binner, share - quantile - share[RESIDUAL] * log_slopes)
            density[np.uint64(binner)] *= 1 / inside
        rate = rate + log_slopes + quad(math.log(inside), 0.0, 0.0, 0.0)
    put_quad(rows, ORDER + binners, rate)


@compiled()
def _tabulate(model: Model, scratch: Scratch, blur: int, signal_node: int, background_node: int) -> int:
    phases = model.phases[blur] + 1
    if scratch.slots_used[0] + phases > len(scratch.tables):
        scratch.slot_of_node[:] = -1
        scratch.slots_used[0] = 0
    slot = int(scratch.slots_used[0])
    scratch.slots_used[0] += phases
    scratch.slot_of_node[blur, signal_node, background_node] = slot

    # With no dead time ticks do not bear on each other, and those from one knot to the next make one step.
    by_knots, knots = model.dead_ticks == 0 and model.spads == 1, len(model.knots) - 1
    steps = knots if by_knots else model.ticks
    # Each phase has three cases: the node itself, more signal, and more background.
    fire, detections = np.empty((steps, 3 * phases)), np.empty((steps, 3 * phases))
    for case in range(3 * phases):
        signal = math.exp(LOG_FLUX_LOW + signal_node * LOG_FLUX_STEP + _NUDGE * (case % 3 == 1))
        background = math.exp(LOG_FLUX_LOW + background_node * LOG_FLUX_STEP + _NUDGE * (case % 3 == 2))
        signal /= model.spads
        ambient, pulse = (
            background / model.period_ticks / model.spads,
            model.pulse_by_phase[model.first_row[blur] + case // 3],
        )
        unlit = -math.expm1(-ambient)
        for step in range(steps):
            lit = pulse[int(model.knots[step]) if by_knots else step]
            chance = -math.expm1(-signal * lit - ambient) if lit else unlit
            fire[step, case] = chance / model.knots_a_tick[step] if by_knots else chance
    if model.spads > 1:
        settle(fire, model.spad_dead_ticks, detections, 1e-6, _MOST_ROUNDS)
        any_of_several(detections, model.spads, min(model.dead_ticks, model.spad_dead_ticks), fire)
    settle(fire, model.dead_ticks, detections, 1e-6, _MOST_ROUNDS)
    # `fire` is done with, and takes the detections up to the knot after each.
    passed = np.zeros(3 * phases)
    for step in range(steps):
        knot = step if by_knots else model.knot_of_tick[step]
        for case in range(3 * phases):
            passed[case] += detections[step, case]
            fire[knot, case] = passed[case]
    for case in range(3 * phases):
        row, column = slot + case // 3, case % 3
        base, scale = case - column, 1 / _NUDGE if column else 1.0
        own, less = scale / passed[case], scale / passed[base] * (column > 0)
        scratch.log_rates[row, column] = scale * math.log(passed[case] / (passed[base] if column else 1.0))
        scratch.tables[row, 0, column] = 0.0
        for knot in range(knots):
            scratch.tables[row, knot + 1, column] = own * fire[knot, case] - less * fire[knot, base]
    return slot


@compiled(allocates=False)
def _first_photon(
    model: Model, scratch: Scratch, boundaries: Floats, place: Place, log_signal: float, log_background: float
) -> None:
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
            lit, slope = pulse_before(model, left + edge, place)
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
def pulse_before(model: Model, edge: int, place: Place) -> tuple[float, float]:
    """The pulse's energy between the cycle's start and a tick edge, and its slope against the delay."""
    table, start, wraps = model.pulse_cumulative, model.ticks - place.shift, edge >= place.shift
    row, stop = model.first_row[place.blur] + place.phase, edge - place.shift if wraps else edge + start
    early = table[row, stop] - table[row, start] + wraps
    late = table[row + 1, stop] - table[row + 1, start] + wraps
    return max(early + place.blend * (late - early), 0.0), (late - early) * model.phases[place.blur]
