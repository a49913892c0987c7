"""Decoding an altimeter's frames, each of which has a window of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.capture import Capture, at_own_span
from ..data.result import Result, join_results
from ..data.track import Track


def decode_track(capture: Capture, track: Track, decode: Callable[[Capture], Result]) -> Result:
    """`decode` gets the frames of each span in turn."""
    groups = [np.flatnonzero(track.span_m == span_m) for span_m in np.unique(track.span_m)]
    parts = [decode(at_own_span(capture[frames])) for frames in groups]
    result = join_results(parts)[np.argsort(np.concatenate(groups))]
    top_m, second_m = track.top_m[:, None, None], result.second_distance_m
    return replace(
        result,
        reflectance=np.full(capture.shape, np.nan),
        height_m=top_m - result.distance_m,
        second_height_m=None if second_m is None else top_m - second_m,
        along_track_m=track.along_m[:, None, None],
        latitude_deg=track.latitude_deg[:, None, None],
        longitude_deg=track.longitude_deg[:, None, None],
    )
