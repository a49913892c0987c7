"""Synthesis for a pixel whose SPAD sleeps outside its window.

Such a transient does not shift with the delay, so no table serves. But the window is short, and the
recurrence is run over it directly. In running sums c of the detections, with a dead time of L ticks
beyond whole periods of B, and a window of W:

    c[x+1] = c[x] + p[x] * (1 - (c[x] - c[x-L]) - (c[W] - c[x+B-L]))

The last term is the window before, where its dead time reaches so far. Slopes ride along with c.
"""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .model import BY_BACKGROUND, BY_DELAY, BY_SIGNAL, ORDER, RESIDUAL, Model, Scratch

_MOST_ROUNDS = 60
_SETTLED = 1e-5


@compiled(fastmath=True, allocates=False)
def behind_gate(
    model: Model, scratch: Scratch, boundaries: Floats, shift: int, phase: int, blend: float,
    log_signal: float, log_background: float,
) -> None:  # fmt: skip
    span, binners, rows = model.span, len(boundaries), scratch.rows
    periods, lag = divmod(model.dead_ticks, model.ticks)
    sums, before = scratch.sums[0], scratch.sums[1]
    reaches_on = lag > model.ticks - span
    if reaches_on:
        before[:] = 0.0
    for _ in range(_MOST_ROUNDS):
        _pass_over(
            model, sums, before, lag, shift, phase, blend, math.exp(log_signal), math.exp(log_background)
        )
        if not reaches_on:
            break
        change = 0.0
        for tick in range(span + 1):
            change = max(change, abs(sums[tick, RESIDUAL] - before[tick, RESIDUAL]))
            for column in range(4):
                before[tick, column] = (before[tick, column] + sums[tick, column]) / 2
        if change < _SETTLED * sums[span, RESIDUAL]:
            break
    total = max(sums[span, RESIDUAL], 1e-300)
    per_total = 1 / total
    for binner in range(binners):
        left = min(int(boundaries[binner]), span - 1)
        along, row = boundaries[binner] - left, ORDER + binner
        rise = (sums[left + 1, RESIDUAL] - sums[left, RESIDUAL]) * per_total
        share = sums[left, RESIDUAL] * per_total + along * rise
        rows[row, RESIDUAL], scratch.density[binner] = share - (binner + 1) / (binners + 1), rise
        for column in range(1, 4):
            slope = sums[left, column] + along * (sums[left + 1, column] - sums[left, column])
            rows[row, column] = (slope - share * sums[span, column]) * per_total
    # Whole periods of dead time lower the rate and leave the shape alone.
    rows[-1, RESIDUAL] = math.log(total / (1 + periods * total))
    for column in range(1, 4):
        rows[-1, column] = sums[span, column] * per_total / (1 + periods * total)


@compiled(inline=True)
def _pass_over(
    model: Model, sums: Floats, before: Floats, lag: int, shift: int, phase: int, blend: float,
    signal: float, background: float,
) -> None:  # fmt: skip
    ticks, span, pulse = model.ticks, model.span, model.pulse_by_phase
    ambient, phases = background / ticks, len(pulse) - 1
    dark = math.exp(-ambient)
    count = by_signal = by_background = by_delay = 0.0
    for tick in range(span):
        place = np.uint64(tick - shift + ticks * (tick < shift))
        rise = pulse[phase + 1, place] - pulse[phase, place]
        lit = signal * (pulse[phase, place] + blend * rise)
        miss = dark * math.exp(-lit) if lit > 1e-12 else dark
        fire = 1 - miss if lit + ambient > 1e-6 else lit + ambient
        freed = np.uint64(max(tick - lag, 0))
        blind, blind_by_signal = count - sums[freed, RESIDUAL], by_signal - sums[freed, BY_SIGNAL]
        blind_by_background = by_background - sums[freed, BY_BACKGROUND]
        blind_by_delay = by_delay - sums[freed, BY_DELAY]
        earlier = tick + ticks - lag
        if earlier < span:
            blind += before[span, RESIDUAL] - before[earlier, RESIDUAL]
            blind_by_signal += before[span, BY_SIGNAL] - before[earlier, BY_SIGNAL]
            blind_by_background += before[span, BY_BACKGROUND] - before[earlier, BY_BACKGROUND]
            blind_by_delay += before[span, BY_DELAY] - before[earlier, BY_DELAY]
        waiting = (1 - blind) * miss
        count += fire * (1 - blind)
        by_signal += waiting * lit - fire * blind_by_signal
        by_background += waiting * ambient - fire * blind_by_background
        by_delay += waiting * signal * rise * phases - fire * blind_by_delay
        after = np.uint64(tick + 1)
        sums[after, RESIDUAL], sums[after, BY_SIGNAL] = count, by_signal
        sums[after, BY_BACKGROUND], sums[after, BY_DELAY] = by_background, by_delay
