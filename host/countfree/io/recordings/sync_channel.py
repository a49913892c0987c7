"""Timing photons against the laser's sync, where a time tagger recorded it as one more channel."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ...notices import notice
from .clocks import MacroClock, whole_ratio
from .laser_period import find_period_s
from .recording import Events, Recording
from .survey import survey

_MOST_DIVIDER = 1024


def steady_gap(gaps: Floats) -> float | None:
    """The step of which these gaps between syncs are whole multiples, if the shortest show one."""
    usual = float(np.quantile(gaps, 0.1, method="lower")) if len(gaps) > 1 else 0.0
    if not usual > 0 or np.mean(np.abs(gaps / usual - np.rint(gaps / usual)) < 0.1) <= 0.7:
        return None
    return float(gaps.sum() / np.rint(gaps / usual).sum())


class SyncCounter:
    """Counts syncs gap by gap, which follows a laser that drifts, and one whose syncs were thinned out."""

    def __init__(self, gap: float) -> None:
        self._gap = gap
        self._times: NDArray[Any] = np.empty(0, np.int64)
        self._counts = np.zeros(1, np.int64)

    def since_last(self, times: Floats | Longs, syncs: Floats | Longs) -> tuple[Longs, Floats]:
        """The count of the sync before each time, and the time since it: NaN before the first."""
        self._times = np.concatenate([self._times[-1:], syncs])
        if not len(self._times):
            return np.zeros(len(times), np.int64), np.full(len(times), np.nan)
        steps = np.rint(np.diff(self._times, prepend=self._times[0]) / self._gap).astype(np.int64)
        self._counts = self._counts[-1] + np.cumsum(steps)
        last = np.searchsorted(self._times, times, "right") - 1
        return self._counts[last.clip(min=0)], np.where(last < 0, np.nan, times - self._times[last])


def synchronised(recording: Recording, sync_channel: int) -> Recording:
    """The recording with its delays taken from the events on `sync_channel`, and without those."""
    own = recording.config

    def timed() -> Iterator[tuple[Events, Floats, Floats, Floats]]:
        """Each stretch, with the times of its events, of its syncs and of its markers."""
        origin = None
        for events in recording.events(own):
            if len(events.cycle):
                origin = int(events.cycle.min()) if origin is None else origin
                times = (events.cycle - origin) * own.period_s + events.delay_s
                syncs = np.sort(times[events.channel == sync_channel])
                yield events, times, syncs, (events.marker_cycle - origin).astype(float) * own.period_s

    first = next((stretch for stretch in timed() if len(stretch[2]) > 2), None)
    if first is None:
        raise ConfigError(
            f"it has no sync on channel {sync_channel}; its channels are "
            f"{survey(recording, own).channel_list}"
        )
    head, times, syncs, _ = first
    gap_s = steady_gap(np.diff(syncs)) or find_period_s(syncs)
    if gap_s is None or np.mean(np.abs((np.diff(syncs) / gap_s + 0.5) % 1 - 0.5) < 0.1) < 0.7:
        raise ConfigError(
            f"the events on its channel {sync_channel} are not periodic, so they are no laser's sync"
        )
    _, delays = SyncCounter(gap_s).since_last(times[head.channel != sync_channel], syncs)
    divider = _repeats(delays[np.isfinite(delays)][: 1 << 18] / gap_s % 1)
    if divider > 1:
        notice(
            f"the sync of {recording.path} comes every {format_time(float(f'{gap_s:.7g}'))}, and its photons "
            f"repeat {divider} times in that; taking it for a sync divided by {divider}"
        )

    def events(config: SensorConfig) -> Iterator[Events]:
        counter, pulses, early = SyncCounter(gap_s), whole_ratio(gap_s, config.period_s), 0
        clock = MacroClock(gap_s / (pulses or 1), config, counts_syncs=True)
        for stretch, times, syncs, marker_times in timed():
            count, since_s = counter.since_last(np.concatenate([marker_times, times]), syncs)
            later, delay_s = np.divmod(np.nan_to_num(since_s), gap_s / (pulses or 1))
            known, is_event = np.isfinite(since_s), np.arange(len(count)) >= len(marker_times)
            wanted = np.concatenate([np.zeros(len(marker_times), bool), stretch.channel != sync_channel])
            cycle, delay_s = clock.cycles(
                count * (pulses or 1) + later.astype(np.int64), delay_s, wanted & known
            )
            photon, marker = wanted & known, known & ~is_event
            early += int(np.sum(wanted & ~known))
            yield Events(
                cycle[photon],
                delay_s[photon],
                stretch.channel[photon[is_event]],
                None if stretch.pixel is None else stretch.pixel[photon[is_event]],
                # A late photon may seem to be past the next sync.
                max(clock.horizon - 1, 0),
                cycle[marker],
                stretch.marker_bits[marker[~is_event]],
            )
        if early:
            notice(f"{early:,} photons of {recording.path} come before its first sync, and are left out")

    period_s = float(f"{gap_s / divider:.12g}")
    notes = {**recording.notes, "sync_channel": str(sync_channel)}
    return replace(recording, events=events, period_s=period_s, absolute=False, notes=notes)


def _repeats(phases: Floats) -> int:
    """How often the photons' pattern repeats between syncs: its lowest strong harmonic."""
    counts = np.bincount((phases * 8 * _MOST_DIVIDER).astype(int), minlength=8 * _MOST_DIVIDER)
    power = np.abs(np.fft.rfft(counts)[1 : _MOST_DIVIDER + 1]) ** 2 / max(len(phases), 1)
    return int(np.argmax(power > max(power.max() / 8, 12))) + 1 if power.max() > 25 else 1
