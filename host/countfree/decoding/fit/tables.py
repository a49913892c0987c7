"""The tables and the scratch space of the `fast` decoder."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import FWHM_PER_SIGMA

from ..coarse_timer import stretched_pulse
from ..instrument import Instrument
from ..kinds import steps_of
from .model import FLUX_NODES, GAIN_NODES, LOG_GAIN_LOW, LOG_GAIN_STEP, ORDER, Model, Scratch

_PHASES_PER_PULSE_WIDTH = 12
# Each level of blur makes a return so much wider than the last, up to twelve times the pulse.
WIDTH_RATIO, _BLURS = 1.25, 12
_TABLE_BYTES, _SMOOTH_KNOTS = 96 << 20, 128

_MOST_IDLE = 2 * (os.cpu_count() or 1)  # for each core, one for whole periods and one for windows

_idle: list[tuple[Model, Scratch]] = []
_lending = threading.Lock()


@functools.lru_cache(maxsize=8)
def model_of(instrument: Instrument, windowed: bool = False, gated: bool = False) -> Model:
    config, design, pulse = instrument.config, plain_design(instrument.config), instrument.pulse
    if instrument.cell_ticks > 1:
        pulse = stretched_pulse(config, pulse, instrument.cell_ticks)
    first, span = (0, design.window_ticks) if windowed else instrument.recorded_ticks
    cycle, width = instrument.cycle_round(span), pulse.fwhm_s / config.tick_s
    blurs = instrument.blur_ticks(WIDTH_RATIO ** np.arange(_BLURS))
    blurs = blurs[blurs <= min(span, cycle.ticks / 3)]
    widths = np.hypot(width, blurs)
    phases = np.ceil(_PHASES_PER_PULSE_WIDTH / widths).clip(1, 32).astype(np.int64)
    by_phase = np.concatenate(
        [
            pulse_flux(
                cycle, pulse.blurred(blur * config.tick_s / FWHM_PER_SIGMA), np.arange(count + 1) / count
            )
            for blur, count in zip(blurs, phases, strict=True)
        ]
    )
    (overlap, lag), is_knot = _memories(config), _knots(by_phase.max(axis=0), config)
    start_values = np.array(design.window_values[:-1] if windowed else design.start_values)
    knots = np.append(np.flatnonzero(is_knot), cycle.ticks).astype(float)
    return Model(
        ticks=cycle.ticks,
        period_ticks=config.ticks,
        dead_ticks=config.dead_ticks,
        spads=config.spads,
        spad_dead_ticks=config.spad_dead_ticks,
        span=span,
        gated=gated,
        synchronous=config.mode == "synchronous",
        pulse_by_phase=by_phase,
        pulse_cumulative=np.pad(by_phase.cumsum(axis=1), ((0, 0), (1, 0))),
        first_row=np.cumsum(phases + 1) - phases - 1,
        phases=phases,
        widths=widths,
        knots=knots,
        knots_a_tick=1 / np.diff(knots),
        knot_of_tick=np.cumsum(is_knot, dtype=np.int32) - 1,
        start_values=(start_values / 2.0**design.fraction_bits - first).clip(0, span),
        overlap=overlap,
        lag=lag,
        plain_steps=design.window.confines,
        own_noise=steps_of(config).own_noise,
        resolution=2.0**-design.readout_fraction_bits if config.settings.dither else 1.0,
    )


def _knots(pulse: Floats, config: SensorConfig) -> Bools:
    """Every tick where a return lies or the SPAD wakes from it, and a few between, where all is smooth."""
    dead_ticks = config.dead_ticks, *[config.spad_dead_ticks] * (config.spads > 1)
    wakings = {wakes * (each + 1) for each in dead_ticks for wakes in range(3)}
    sharp = [np.roll(pulse > 1e-12, waking + after) for waking in wakings for after in (-1, 1)]
    return np.any([*sharp, np.arange(len(pulse)) % max(len(pulse) // _SMOOTH_KNOTS, 1) == 0], axis=0)


def _memories(config: SensorConfig) -> tuple[Floats, Floats]:
    """Run the schedule on linearised binners, each an exponential average of the photons."""
    last_gain = np.exp(LOG_GAIN_LOW + LOG_GAIN_STEP * np.arange(GAIN_NODES))
    overlap, lag, begun = np.zeros((GAIN_NODES, GAIN_NODES)), np.ones(GAIN_NODES), 0.0
    for end, factor in steps_of(config).over_time():
        gain = last_gain * factor
        share, both = end - begun, gain[:, None] + gain
        overlap = overlap * np.exp(-both * share) - np.outer(gain, gain) / both * np.expm1(-both * share)
        lag, begun = lag * np.exp(-gain * share), end
    return overlap, lag


@contextlib.contextmanager
def scratch_for(model: Model) -> Iterator[Scratch]:
    """Lend scratch space to one thread. Its tables are kept for the next, which may be of another pool."""
    with _lending:
        place = next((place for place, (owner, _) in enumerate(_idle) if owner is model), None)
        scratch = _new_scratch(model) if place is None else _idle.pop(place)[1]
    yield scratch
    with _lending:
        _idle.insert(0, (model, scratch))
        del _idle[_MOST_IDLE:]


def _new_scratch(model: Model) -> Scratch:
    binners, table_shape = len(model.start_values), (len(model.knots), 4)
    slots = max(_TABLE_BYTES // (4 * int(np.prod(table_shape))), 256)
    lanes = -(-binners // 4) * 4
    band = np.zeros((ORDER + 1, ORDER + lanes))
    band[0] = 1
    return Scratch(
        slot_of_node=np.full((len(model.widths), FLUX_NODES, FLUX_NODES), -1, np.int32),
        slots_used=np.zeros(1, np.int32),
        tables=np.zeros((slots, *table_shape), np.float32),
        log_rates=np.zeros((slots, 4)),
        rows=np.zeros((ORDER + binners + 1, 4)),
        density=np.zeros(binners),
        whitener=np.zeros((ORDER + 1, lanes)),
        band=band,
        block=np.zeros((ORDER + 1, ORDER + 1, 4)),
        start_error=np.zeros(binners),
        gain_node=np.zeros(binners, np.int64),
        sums=np.zeros((2, model.span + 1 if model.gated else 0, 4)),
        ordered=np.zeros(binners + 2),
        mass=np.linspace(0, 1, binners + 2),
    )
