"""The tables and the scratch space of the `fast` decoder."""

import functools
import threading

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.schedule import stages_of

from .model import FLUX_NODES, GAIN_NODES, LOG_GAIN_LOW, LOG_GAIN_STEP, ORDER, Model, Scratch

_PHASES_PER_PULSE_WIDTH = 10
_PACED_HALF_OCTAVES = 20
_TABLE_BYTES = 96 << 20

_of_thread = threading.local()


@functools.lru_cache(maxsize=8)
def model_of(
    config: SensorConfig, pulse: Pulse, windowed: bool = False, gate_ticks: tuple[int, int] | None = None
) -> Model:
    design, width = plain_design(config), pulse.fwhm_s / config.tick_s
    phases = int(np.clip(np.ceil(_PHASES_PER_PULSE_WIDTH / width), 1, 32))
    by_phase = pulse_flux(config, pulse, np.arange(phases + 1) / phases)
    overlap, lag = _memories(config)
    first, span = (0, design.window_ticks) if windowed else gate_ticks or (0, config.ticks)
    start_values = np.array(design.window_values[:-1] if windowed else design.start_values)
    return Model(
        ticks=config.ticks,
        dead_ticks=config.dead_ticks,
        span=span,
        gated=windowed and config.mode == "gated",
        synchronous=config.mode == "synchronous",
        pulse_by_phase=by_phase,
        pulse_cumulative=np.pad(by_phase.cumsum(axis=1), ((0, 0), (1, 0))),
        pulse_width=width,
        start_values=(start_values / 2.0**design.fraction_bits - first).clip(0, span),
        overlap=overlap,
        lag=lag,
        own_noise=1.0 if config.rule == "markov" else 0.0,
        resolution=2.0**-design.readout_fraction_bits if config.settings.dither else 1.0,
    )


def _memories(config: SensorConfig) -> tuple[Floats, Floats]:
    """Run the schedule on linearised binners, each an exponential average of the photons."""
    last_gain = np.exp(LOG_GAIN_LOW + LOG_GAIN_STEP * np.arange(GAIN_NODES))
    overlap, lag, begun = np.zeros((GAIN_NODES, GAIN_NODES)), np.ones(GAIN_NODES), 0.0
    for end, factor in _steps_over_time(config):
        gain = last_gain * factor
        share, both = end - begun, gain[:, None] + gain
        overlap = overlap * np.exp(-both * share) - np.outer(gain, gain) / both * np.expm1(-both * share)
        lag, begun = lag * np.exp(-gain * share), end
    return overlap, lag


def _steps_over_time(config: SensorConfig) -> list[tuple[float, float]]:
    """For each stage, the share of the exposure by its end, and its step as a multiple of the last."""
    if config.rule == "paced":
        return [
            (2 ** (-half / 2), 2 ** (0.75 * (half + 0.5) / 2)) for half in range(_PACED_HALF_OCTAVES, -1, -1)
        ]
    stages = stages_of(plain_design(config), config.settings)
    return [
        (stage.end_cycle / config.cycles, 2.0 ** (stage.exponent - stages[-1].exponent)) for stage in stages
    ]


def scratch_for(model: Model) -> Scratch:
    """The calling thread's scratch space. It keeps one for whole periods, and one for windows."""
    kind = "window" if model.span < model.ticks else "period"
    if getattr(_of_thread, kind, [None])[0] is not model:
        setattr(_of_thread, kind, (model, _new_scratch(model)))
    return getattr(_of_thread, kind)[1]


def _new_scratch(model: Model) -> Scratch:
    binners, table_shape = len(model.start_values), (len(model.pulse_by_phase), model.ticks + 1, 3)
    slots = max(_TABLE_BYTES // (4 * int(np.prod(table_shape))), 32)
    band = np.zeros((ORDER + binners, ORDER + 1))
    band[:, 0] = 1
    return Scratch(
        slot_of_node=np.full((FLUX_NODES, FLUX_NODES), -1, np.int32),
        slots_used=np.zeros(1, np.int32),
        tables=np.empty((slots, *table_shape), np.float32),
        log_rates=np.empty((slots, table_shape[0], 3)),
        rows=np.zeros((ORDER + binners + 1, 4)),
        density=np.zeros(binners),
        whitener=np.zeros((binners, ORDER + 1)),
        band=band,
        block=np.zeros((ORDER + 1, ORDER + 1)),
        start_error=np.zeros(binners),
        gain_node=np.zeros(binners, np.int64),
        sums=np.zeros((2, model.span + 1 if model.gated else 0, 4)),
        ordered=np.zeros(binners + 2),
        mass=np.linspace(0, 1, binners + 2),
    )
