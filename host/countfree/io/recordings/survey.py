"""A first pass over a recording: its channels, its length and its scan."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import ConfigError, FileError, named
from countfree_emulator.config import SensorConfig

from ...notices import notice
from ..formats.read_errors import reading
from .recording import Events, Recording


@dataclass(frozen=True)
class Survey:
    photons_by_channel: dict[int, int]
    first_cycle: int
    cycles: int
    marker_cycle: Longs
    marker_bits: Longs

    @property
    def photons(self) -> int:
        return sum(self.photons_by_channel.values())

    @property
    def channel_list(self) -> str:
        return ", ".join(
            f"{channel} ({count:,} photons)" for channel, count in self.photons_by_channel.items()
        )


def events_of(recording: Recording, config: SensorConfig) -> Iterator[Events]:
    """The recording's events, with any failure to read them as a `FileError`."""
    with reading(recording.path, f"a sound {recording.kind} file"):
        horizon = 0
        for events in recording.events(config):
            if len(events.cycle) and (events.cycle.min() < horizon or not events.delay_s.min() >= 0):
                raise ConfigError("its times are negative or run backwards: copy or export it again")
            horizon = events.horizon
            yield events


def survey(recording: Recording, config: SensorConfig) -> Survey:
    counts: Counter[int] = Counter()
    unused_markers = 0
    first_cycle, horizon, markers = None, 0, [np.empty((2, 0), np.int64)]
    for events in events_of(recording, config):
        channels, numbers = np.unique(events.channel, return_counts=True)
        counts.update(dict(zip(channels.tolist(), numbers.tolist(), strict=True)))
        if len(events.cycle):
            first_cycle = int(events.cycle.min()) if first_cycle is None else first_cycle
            # A delay can carry a photon past the last record's cycle.
            last_cycle = events.cycle[-1] + events.delay_s[-1] / config.period_s
            horizon = max(horizon, int(min(last_cycle, 2.0**62)))
        horizon = max(horizon, events.horizon)
        if recording.raster:
            markers.append(np.stack([events.marker_cycle, events.marker_bits]))
        else:
            unused_markers += len(events.marker_bits)
    if unused_markers:
        notice(
            f"{recording.path} has {unused_markers:,} markers but no image size to go with them, so it "
            "is read as one pixel"
        )
    marker_cycle, marker_bits = np.concatenate(markers, axis=1)
    return Survey(dict(sorted(counts.items())), first_cycle or 0, horizon + 1, marker_cycle, marker_bits)


def chosen_channel(recording: Recording, found: Survey, channel: int | None) -> int:
    """`channel` if it has photons; without one, the lowest that has."""
    if not found.photons:
        raise FileError(f"{recording.path} holds no photons, on any channel: check the measurement")
    if channel is None:
        channel = min(found.photons_by_channel)
        if len(found.photons_by_channel) > 1:
            notice(
                f"using channel {channel} of {recording.path}; choose with {named('channel')} from "
                f"{found.channel_list}"
            )
    if channel not in found.photons_by_channel:
        raise FileError(
            f"{recording.path} has no photons on channel {channel}; its channels are {found.channel_list}"
        )
    return channel


def on_channel(events: Events, channel: int) -> Events:
    chosen = events.channel == channel
    if chosen.all():
        return events
    pixel = None if events.pixel is None else events.pixel[chosen]
    return events._replace(
        cycle=events.cycle[chosen],
        delay_s=events.delay_s[chosen],
        channel=events.channel[chosen],
        pixel=pixel,
    )


def first_photons(recording: Recording, config: SensorConfig, channel: int, enough: int) -> Iterator[Events]:
    """One channel's events, up to the stretch that brings its photons to `enough`."""
    for everything in events_of(recording, config):
        yield (events := on_channel(everything, channel))
        if (enough := enough - len(events.cycle)) <= 0:
            return
