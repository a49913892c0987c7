"""A real or a skewed pulse at high flux."""

from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import FileError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.photons import Photons

from ..data.capture import capture_of_registers
from ..decoding.fit.forward import perceived_transient, true_transient
from ..decoding.pipeline import decode
from ..display.charts import draw_lines
from ..display.figures import new_figure
from ..io.recordings.recording import Recording
from ..io.recordings.survey import chosen_channel, first_photons, survey
from ..rivals.equi_width import Mchc
from ..rivals.interface import Arrivals
from .plan import Outcome, Plan, figures_of

_SIGNAL, _BACKGROUND = 1.0, 1.0
_PULSE_BIN_S = 16e-12


def real_pulse(plan: Plan) -> Outcome:
    """Distance error and KL divergence against dead time, from photons folded to high flux.

    Half of the photons give the pulse's shape. The others keep their delays, are dealt out at one
    a cycle, moved to a known distance, and mixed with simulated background.
    """
    base, random = SensorConfig(), np.random.default_rng(plan.seed)
    wanted = int(2 * plan.pick(8, 30, 200) * base.cycles * _SIGNAL)
    if plan.recording:
        delays_s = _recorded_delays(plan.recording, wanted, random)
    else:
        delays_s = random.normal(0, 0.15e-9, wanted) + random.exponential(0.6e-9, wanted)
    delays_s -= delays_s.min()
    samples = np.bincount((delays_s[::2] / _PULSE_BIN_S).astype(int))
    pulse = Pulse(samples.astype(float), _PULSE_BIN_S, -(samples.argmax() + 0.5) * _PULSE_BIN_S)
    runs = int(len(delays_s) // 2 // (base.cycles * _SIGNAL))
    truth_m = random.uniform(0.1, 0.9, runs) * base.range_m
    photons = _dealt(base, delays_s[1::2] + pulse.start_s, truth_m, random)
    calibrations = {
        "fast, measured pulse": Calibration(pulse),
        "fast, Gaussian pulse": Calibration(Pulse.gaussian(pulse.fwhm_s)),
    }

    rows = []
    for _, dead_time_ns in plan.each(plan.pick((21, 99), (21, 81, 99), (21, 48, 81, 89, 98, 99))):
        config = replace(base, dead_time_s=dead_time_ns * 1e-9)
        arrivals, registers = Arrivals(config, Calibration(pulse), photons), emulate(config, photons)
        perceived = arrivals.histograms()
        for method, calibration in calibrations.items():
            result = decode(
                capture_of_registers(config, calibration, registers, (1, runs), {}), workers=plan.workers
            )
            divergences = []
            for run in np.flatnonzero(result.valid):
                fitted = true_transient(
                    config,
                    calibration,
                    *(m[0, 0, run] for m in (result.distance_m, result.signal, result.background)),
                )
                true = true_transient(config, Calibration(pulse), truth_m[run], _SIGNAL, _BACKGROUND)
                divergences.append(
                    (
                        _divergence(perceived[run], perceived_transient(config, fitted)),
                        _divergence(true, fitted),
                    )
                )
            high, low = np.mean(divergences, axis=0) if divergences else (np.nan, np.nan)
            cell = {"method": method, "dead_time_ns": dead_time_ns}
            rows.append(
                cell | figures_of(result.distance_m, truth_m) | {"kl_perceived": high, "kl_true": low}
            )
        rows.append(
            {"method": "mchc", "dead_time_ns": dead_time_ns} | figures_of(Mchc().estimate(arrivals), truth_m)
        )

    kind = (
        "semi-synthetic: recorded delays, folded" if plan.recording else "simulated: a built-in skewed pulse"
    )
    figure, grid = new_figure(1, 3, (5.2, 3.4))
    draw_lines(grid[0, 0], rows, "dead_time_ns", "rmse_m", log="y")
    for axes, column in zip(grid[0, 1:], ("kl_perceived", "kl_true"), strict=True):
        draw_lines(axes, [row for row in rows if column in row], "dead_time_ns", column, log="y")
    figure.suptitle(kind)
    source = {"data": kind, "recording": plan.recording and plan.recording.path.name}
    return Outcome(
        rows, figure, {**source, "sensor": base, "signal": _SIGNAL, "background": _BACKGROUND, "runs": runs}
    )


def _recorded_delays(recording: Recording, wanted: int, random: np.random.Generator) -> Floats:
    """Up to `wanted` delays, turned round the recording's period so that the peak comes early in it."""
    config = recording.config
    channel = chosen_channel(recording, survey(recording, config), None)
    parts = [events.delay_s for events in first_photons(recording, config, channel, wanted)]
    delays_s = np.concatenate(parts)[:wanted]
    if len(delays_s) < (least := int(4 * SensorConfig.cycles * _SIGNAL)):
        raise FileError(
            f"{recording.path} has {len(delays_s):,} photons, and the study needs {least:,}: "
            "record for longer"
        )
    delays_s = delays_s + random.random(len(delays_s)) * (recording.resolution_s or 0)
    counts, edges = np.histogram(delays_s % config.period_s, 500)
    return np.asarray((delays_s - edges[counts.argmax()] + 0.2 * config.period_s) % config.period_s)


def _dealt(config: SensorConfig, offsets_s: Floats, truth_m: Floats, random: np.random.Generator) -> Photons:
    runs, lead = len(truth_m), config.laser_off_settings.cycles
    pixel = np.repeat(np.arange(runs), int(config.cycles * _SIGNAL))
    tick = np.floor(offsets_s[: len(pixel)] / config.tick_s + truth_m[pixel] / config.range_m * config.ticks)
    ambient = random.poisson(runs * (lead + config.cycles) * _BACKGROUND)
    return Photons.gather(
        runs,
        np.concatenate([pixel, random.integers(runs, size=ambient)]),
        np.concatenate(
            [random.integers(config.cycles, size=len(pixel)), random.integers(-lead, config.cycles, ambient)]
        ),
        np.concatenate([tick % config.ticks, random.integers(config.ticks, size=ambient)]),
    )


def _divergence(actual: Floats, modelled: Floats) -> float:
    return float(rel_entr(actual / actual.sum(), modelled / modelled.sum()).sum())
