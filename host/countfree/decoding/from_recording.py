"""Estimating a set-up's period, dead time, pulse and recorded span from a recording. Never its light."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import flag, real_number
from countfree_emulator.common.errors import ConfigError, FileError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import MAX_TICKS

from ..io.instruments.readers import as_recording
from ..io.recordings.clocks import whole_ratio
from ..io.recordings.laser_period import find_period_s
from ..io.recordings.recording import Recording
from ..io.recordings.span import find_gate_s
from ..io.recordings.survey import chosen_channel, first_photons, survey
from ..io.settings import Settings
from ..notices import notice
from .fit.forward import flux_from_detections
from .from_histogram import counts_by_tick, gate_from, widths_from

_MOST_PHOTONS = 1 << 23
_LEAST_PHOTONS = 200
_UNBINNED_BINS = 4096
_LEAST_RETURN_SIGMAS = 6.0


def calibrate(
    recording: Recording | StrPath,
    settings: Settings | None = None,
    *,
    channel: int | None = None,
    distance_m: float | None = None,
    empty: bool = False,
    flat: bool = False,
) -> Settings:
    """Estimate the settings for `replay` and `decode` from a free-running recording of one flat target.

    Args:
        settings: what is known already, such as the period, or the ticks of a table of ticks.
        distance_m: the target's distance, from which the time offset follows.
        empty: the recording is of a scene with nothing in range. Find only the `gate` that shuts out the
            cover glass.
        flat: it is of ambient light alone. Find only the `tick_widths`, and their `timing_error`.
    """
    if flag("empty", empty) + flag("flat", flat) + (distance_m is not None) > 1:
        raise ConfigError(
            f"{named('distance_m')}, {named('empty')} and {named('flat')} each need their own recording: "
            "give one"
        )
    settings = settings or Settings()
    recording = as_recording(recording, settings)
    config = settings.config(recording.config)
    channel = chosen_channel(recording, survey(recording, config), channel)
    if flat:
        first, span = settings.calibration(recording.calibration).gate_ticks(config) or (0, config.ticks)
        counts = counts_by_tick(recording, config, channel)
        return settings | widths_from(counts, slice(first, first + span), config, recording.path)
    if recording.absolute:
        config = _with_measured_period(recording, config, channel, settings.get("period", recording.period_s))
    elif (
        "sync_channel" in recording.notes
        and recording.period_s
        and whole_ratio(recording.period_s, config.period_s) == 1
    ):
        config = replace(config, period_s=recording.period_s)
    if empty:
        gate = gate_from(counts_by_tick(recording, config, channel), config, recording.path)
        return settings | Settings(period=format_time(config.period_s)) | gate
    cycle, delay_s, pixel = _photons(recording, config, channel)

    spread_out = "spreading" in recording.notes
    step_s = recording.resolution_s or _step_of(delay_s, config)
    dead_time_s = 0.0 if spread_out else _dead_time_s(cycle, delay_s, pixel, config, step_s)
    pixel_cycles = int(np.ptp(cycle) + 1) * (1 if recording.raster else len(np.unique(pixel)))
    gate_s = (
        recording.calibration.gate_s
        or settings.calibration().gate_s
        or find_gate_s(delay_s % config.period_s, config.period_s, step_s)
    )
    start_s, stop_s = gate_s or (0.0, 2 * config.period_s)
    flux, noise, bin_s, inside = _flux(
        delay_s % config.period_s, pixel_cycles, config, dead_time_s, step_s, (start_s, stop_s)
    )
    pulse, peak = _pulse(flux[inside], noise[inside], recording)
    peak += inside.start

    found = Settings(
        period=format_time(config.period_s),
        dead_time=format_time(float(f"{dead_time_s:.4g}")),
        pulse=[round(sample, 5) for sample in (pulse / pulse.max()).tolist()],
        pulse_bin=format_time(bin_s),
        channel=channel,
    )
    if gate_s:
        found |= Settings(
            gate_start=format_time(float(f"{start_s:.6g}")), gate_stop=format_time(float(f"{stop_s:.6g}"))
        )
    if distance_m is not None:
        flight_s = real_number("the distance (m)", distance_m, 0, 1e9) / METRES_PER_SECOND_OF_DELAY
        offset_s = (
            (peak + 0.5) * bin_s - flight_s + config.period_s / 2
        ) % config.period_s - config.period_s / 2
        found |= Settings(time_offset=format_time(float(f"{offset_s:.6g}")))
    return settings | found


def _photons(
    recording: Recording, config: SensorConfig, channel: int
) -> tuple[NDArray[np.int64], Floats, NDArray[np.int64]]:
    """The cycle, delay and pixel of the first few million photons."""
    parts = [
        (events.cycle, events.delay_s, np.zeros_like(events.cycle) if events.pixel is None else events.pixel)
        for events in first_photons(recording, config, channel, _MOST_PHOTONS)
    ]
    count = sum(len(cycle) for cycle, _, _ in parts)
    if count < _LEAST_PHOTONS:
        raise FileError(
            f"{recording.path} has {count} photons on channel {channel}, too few to calibrate: "
            "record for longer"
        )
    cycle, delay_s, pixel = (np.concatenate(column) for column in zip(*parts, strict=True))
    return cycle, delay_s, pixel


def _with_measured_period(
    recording: Recording, config: SensorConfig, channel: int, stated_s: float | None
) -> SensorConfig:
    """Absolute times are folded by the period, so even a millionth too much would smear the pulse."""
    cycle, delay_s, _ = _photons(recording, config, channel)
    period_s = find_period_s(np.sort((cycle - cycle.min()) * config.period_s + delay_s), near_s=stated_s)
    if period_s is None and stated_s is None:
        raise FileError(
            f"{recording.path} shows no laser period in its times: give {named('period_s')} or "
            f"{named('sync_channel')}"
        )
    if period_s and stated_s and abs(period_s / stated_s - 1) > 1e-6:
        notice(
            f"the times of {recording.path} repeat every {period_s * 1e9:.8g}ns, not "
            f"{format_time(stated_s)}; using that"
        )
    return replace(config, period_s=period_s or config.period_s)


def _step_of(delay_s: Floats, config: SensorConfig) -> float:
    """The grid on which the delays lie, or 0 if they fill the period more finely than matters."""
    steps = np.diff(np.unique(np.round(delay_s % config.period_s * 1e15))) * 1e-15
    return float(steps.min()) if len(steps) and steps.min() > config.period_s / MAX_TICKS else 0.0


def _dead_time_s(
    cycle: NDArray[np.int64], delay_s: Floats, pixel: NDArray[np.int64], config: SensorConfig, step_s: float
) -> float:
    """The edge below which there are no gaps between one pixel's photons, but for strays."""
    order = np.lexsort((delay_s, cycle, pixel))
    gaps = np.diff(cycle[order]) * config.period_s + np.diff(delay_s[order])
    gaps = np.sort(np.abs(gaps[np.diff(pixel[order]) == 0]))[:2000]
    if len(gaps) < 10:
        return 0.0
    crowded = gaps[4:] - gaps[:-4] < np.maximum(0.02 * gaps[:-4], 2 * step_s)
    return max(float(gaps[np.argmax(crowded)]) - step_s, 0.0)


def _flux(
    delay_s: Floats,
    pixel_cycles: int,
    config: SensorConfig,
    dead_time_s: float,
    step_s: float,
    gate_s: tuple[float, float],
) -> tuple[Floats, Floats, float, slice]:
    """Arrivals a cycle in each bin without pile-up, their errors, the bin's width and the recorded bins."""
    finest_s = config.period_s / _UNBINNED_BINS
    bin_s = step_s * np.ceil(finest_s / step_s) if step_s else finest_s
    bins = max(round(config.period_s / bin_s), 2)
    counts = np.bincount((delay_s / bin_s + 1e-6).astype(int), minlength=bins)[:bins]
    inside = slice(int(np.ceil(gate_s[0] / bin_s - 1e-6)), min(int(gate_s[1] / bin_s + 1e-6), bins))
    if 8 <= inside.stop - inside.start < bins:
        # Ambient light blinds the SPAD while the timer is not looking, too.
        ambient = np.median([part.mean() for part in np.array_split(counts[inside], 8)])
        counts = np.where(
            (np.arange(bins) >= inside.start) & (np.arange(bins) < inside.stop), counts, ambient
        )
    fine = SensorConfig(bins * bin_s, bins, 2, dead_time_s)
    flux = flux_from_detections(fine, counts / pixel_cycles)
    per_count = np.where(counts >= 1, flux / counts.clip(min=1), 1 / pixel_cycles)
    return flux, per_count * np.sqrt(counts + 1), float(bin_s), inside


def _pulse(flux: Floats, noise: Floats, recording: Recording) -> tuple[Floats, float]:
    """The return's samples, and the bin of their peak."""
    bins = len(flux)
    if bins < 8:
        raise FileError(f"the gate holds under 8 bins of {recording.path}: check {named('gate_s')}")
    # The darkest stretch is chosen on even bins and measured on odd ones, or chance would lower it.
    halves = [
        uniform_filter1d(flux[start : bins // 2 * 2 : 2], max(bins // 8, 1), mode="wrap") for start in (0, 1)
    ]
    floor = max(float(halves[1][halves[0].argmin()]), 0.0)
    # That floor is noisy too. Bins that it does not single out give a steadier one.
    dark = uniform_filter1d(flux - floor, max(bins // 64, 1), mode="wrap") < 3 * np.median(noise) / np.sqrt(
        max(bins // 64, 1)
    )
    floor = float(flux[dark].mean()) if dark.any() else floor
    excess = flux - floor
    significant = np.zeros(bins, bool)
    for width in 1, 4, 16, 64:
        if width == 1 or width <= bins // 32:
            error = np.sqrt(uniform_filter1d(noise**2, width, mode="wrap").clip(min=0) / width)
            significant |= uniform_filter1d(excess, width, mode="wrap") > 4.5 * error
    if not significant.any() or not _stands_out(flux, noise, floor):
        raise FileError(
            f"{recording.path} shows no return above its background: check the channel and the period"
        )
    lead = bins // 4
    shift = lead - int(np.where(significant, excess, 0).argmax())
    lit = np.flatnonzero(np.roll(significant, shift))
    pulse = np.roll(np.where(significant, excess, 0).clip(min=0), shift)[lit[0] : lit[-1] + 1]
    return np.pad(pulse, 1), (lead - shift) % bins


def _stands_out(flux: Floats, noise: Floats, floor: float) -> bool:
    """Whether a stretch of up to a sixteenth of the span is brighter than chance would make any."""
    for width in (2**power for power in range(max(len(flux) // 16, 1).bit_length())):
        error = np.sqrt(uniform_filter1d(noise**2, width, mode="wrap").clip(min=0) / width)
        if np.any(uniform_filter1d(flux - floor, width, mode="wrap") > _LEAST_RETURN_SIGMAS * error):
            return True
    return False
