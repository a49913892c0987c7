"""Decoding an altimeter's frames, each of which has a window of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from countfree_emulator.common.array_types import Floats

from ..data.capture import Capture, at_own_span
from ..data.result import Result, join_results
from ..data.track import Track


def neighbourhood(capture: Capture, first: int, stop: int, frames: int) -> slice:
    """Of all `frames`, those that a decoder must see to answer for `first` up to `stop`."""
    reach = int(capture.track is not None)
    return slice(max(first - reach, 0), min(stop + reach, frames))


def decode_track(capture: Capture, track: Track, decode: Callable[[Capture, Floats], Result]) -> Result:
    """`decode` gets the frames of each span in turn, with their `Pixels.rises`.

    It decodes twice, since the height at a frame's middle depends on the slope that its neighbours show.
    """
    groups = [np.flatnonzero(track.span_m == span_m) for span_m in np.unique(track.span_m)]
    top_m, rises = track.top_m[:, None, None], np.full((len(capture), 2), np.nan)
    for _ in "alone", "with neighbours":
        parts = [decode(at_own_span(capture[frames]), rises[frames]) for frames in groups]
        result = join_results(parts)[np.argsort(np.concatenate(groups))]
        falls_m = np.diff((result.distance_m - top_m).ravel(), prepend=np.nan, append=np.nan)
        rises = np.column_stack([falls_m[:-1], falls_m[1:]]) * capture.config.ticks / track.span_m[:, None]
    second_m = result.second_distance_m
    return replace(
        result,
        reflectance=np.full(capture.shape, np.nan),
        height_m=top_m - result.distance_m,
        second_height_m=None if second_m is None else top_m - second_m,
        along_track_m=track.along_m[:, None, None],
        latitude_deg=track.latitude_deg[:, None, None],
        longitude_deg=track.longitude_deg[:, None, None],
    )
