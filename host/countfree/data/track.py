"""Where an altimeter's frames lie."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError


@dataclass(frozen=True, eq=False)
class Track:
    """For each frame of an altimeter, the window of heights that its ticks cover, and its place.

    Attributes:
        top_m: the height of tick 0. Later ticks lie lower.
        span_m: from there to the end of the last tick. It stands for the period's unambiguous range.
        along_m: the distance of the frame's middle along the track, or NaN.
        latitude_deg: of that, or NaN.
        longitude_deg: of that, or NaN.
    """

    top_m: Floats
    span_m: Floats
    along_m: Floats
    latitude_deg: Floats
    longitude_deg: Floats

    def __post_init__(self) -> None:
        if len({np.shape(each) for each in columns_of(self).values()}) > 1 or np.ndim(self.top_m) != 1:
            raise ConfigError("a track must have one value of each kind for each frame")
        if not (np.isfinite([self.top_m, self.span_m]).all() and (self.span_m > 0).all()):
            raise ConfigError("a track's windows must have a top and a span above 0")

    def __getitem__(self, frames: Any) -> Self:
        return type(self)(*(values[frames] for values in columns_of(self).values()))


def columns_of(track: Track) -> dict[str, Floats]:
    return {field.name: getattr(track, field.name) for field in fields(track)}


def join_tracks(parts: Sequence[Track]) -> Track:
    return Track(*map(np.concatenate, zip(*(columns_of(part).values() for part in parts), strict=True)))
