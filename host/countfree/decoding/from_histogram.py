"""What a recording's counts on each tick say of a sensor: where its glass is, and how wide its ticks are."""

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import FileError
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import tick_edges
from countfree_emulator.light.glass import gate_clear_of

from ..io.recordings.recording import Recording
from ..io.replay import in_time_order
from ..io.settings import Settings
from ..notices import notice

_GLASS_SIGMAS, _FLANK_SIGMAS = 7.0, 3.0
_LEAST_COUNTS_A_TICK, _WIDEST_TICK = 100, 3.0
# A ripple in the widths that is less than this is taken for chance, which would add up along the period.
_RIPPLE_SIGMAS = 3.0


def counts_by_tick(recording: Recording, config: SensorConfig, channel: int) -> NDArray[np.int64]:
    counts = np.zeros(config.ticks, np.int64)
    for _, tick, *_ in in_time_order(recording, config, channel):
        counts += np.bincount(tick, minlength=config.ticks)
    return counts


def gate_from(counts: NDArray[np.int64], config: SensorConfig, name: object) -> Settings:
    """The span that shuts out the one return of an empty scene, with a tick to spare on each side."""
    peak, ticks = int(counts.argmax()), config.ticks
    ends = []
    for way in -1, 1:
        # The ambient light differs on the two sides, since the return casts a shadow.
        side = counts[(peak + way * np.arange(ticks // 4 + 2)) % ticks]
        ambient = float(np.median(side))
        if counts[peak] < ambient + _GLASS_SIGMAS * np.sqrt(ambient + 1):
            raise FileError(f"{name} shows no return above its background, so the sensor needs no gate")
        ends.append(peak + way * int(np.argmax(side <= ambient + _FLANK_SIGMAS * np.sqrt(ambient))))
    start_s, stop_s = gate_clear_of(config, ends[0], ends[1] + 1)
    if (lost := 1 - (stop_s - start_s) / config.period_s) > 2 * (ends[1] + 1 - ends[0]) / ticks:
        notice(
            f"the return of {name} lies within the period, and a gate cannot wrap round, so {lost:.0%} of "
            "the range is lost. If that return is the glass, delay the sync until it is at the period's start"
        )
    return Settings(gate=[format_time(float(f"{each:.9g}")) for each in (start_s, stop_s)])


def widths_from(counts: NDArray[np.int64], recorded: slice, config: SensorConfig, name: object) -> Settings:
    """Steady light knows nothing of the timer, so a tick's share of it is its share of the period."""
    mean, widths = counts[recorded].mean(), np.ones(config.ticks)
    if mean < _LEAST_COUNTS_A_TICK:
        raise FileError(
            f"{name} has {mean:.3g} photons a tick, and widths need {_LEAST_COUNTS_A_TICK}, or far better "
            "10,000: record for longer"
        )
    widths[recorded] = np.diff(tick_edges(counts[recorded]))
    if widths.max() > _WIDEST_TICK:
        raise FileError(
            f"tick {widths.argmax()} of {name} has {widths.max():.3g} times the mean, as a return would: "
            "record with the laser off, and with ticks no finer than the timer's codes"
        )
    ripples, noise = np.fft.fft(widths - 1), np.sqrt(config.ticks / mean)
    kept = np.flatnonzero(np.abs(ripples) > _RIPPLE_SIGMAS * noise)
    ripples[np.setdiff1d(np.arange(config.ticks), kept)] = 0
    widths = (1 + np.fft.ifft(ripples).real).clip(min=0)
    # Each edge is a sum of widths, and is counted from the first.
    edge_variance = 2 * np.sum((noise / config.ticks / (2 * np.sin(np.pi * kept / config.ticks))) ** 2)
    error_s = float(f"{np.sqrt(edge_variance) * config.tick_s:.2g}")
    return Settings(
        ticks=config.ticks,
        tick_widths=np.round(widths / widths.mean(), 4).tolist(),
        timing_error=format_time(error_s),
    )
