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

from .model import ORDER, RESIDUAL, Model, Place, Scratch
from .quads import put_quad, quad, quad_at

_MOST_ROUNDS = 60
_SETTLED = 1e-5


@compiled(allocates=False)
def behind_gate(
    model: Model, scratch: Scratch, boundaries: Floats, place: Place, log_signal: float, log_background: float
) -> None:
    span, binners, rows = model.span, len(boundaries), scratch.rows
    periods, lag = divmod(model.dead_ticks, model.ticks)
    sums, before = scratch.sums[0], scratch.sums[1]
    reaches_on = lag > model.ticks - span
    if reaches_on:
        before[:] = 0.0
    for _ in range(_MOST_ROUNDS):
        _pass_over(model, sums, before, lag, place, math.exp(log_signal), math.exp(log_background))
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
    model: Model, sums: Floats, before: Floats, lag: int, place: Place, signal: float, background: float
) -> None:
    ticks, span, pulse = model.ticks, model.span, model.pulse_by_phase
    ambient, phases = background / model.period_ticks, model.phases[place.blur]
    shift, phase, blend = place.shift, model.first_row[place.blur] + place.phase, place.blend
    dark = math.exp(-ambient)
    count = quad(0.0, 0.0, 0.0, 0.0)
    for tick in range(span):
        since = np.uint64(tick - shift + ticks * (tick < shift))
        rise = pulse[phase + 1, since] - pulse[phase, since]
        lit = signal * (pulse[phase, since] + blend * rise)
        miss = dark * math.exp(-lit) if lit > 1e-12 else dark
        fire = 1 - miss if lit + ambient > 1e-6 else lit + ambient
        blind = count - quad_at(sums, max(tick - lag, 0))
        if tick + ticks - lag < span:
            blind = blind + quad_at(before, span) - quad_at(before, tick + ticks - lag)
        waiting = (1 - blind[RESIDUAL]) * miss
        count = (
            count
            + quad(fire, waiting * lit, waiting * ambient, waiting * signal * rise * phases)
            - fire * blind
        )
        put_quad(sums, tick + 1, count)
