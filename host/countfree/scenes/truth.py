"""The truth to score against, from wherever a user has it, and the score of a result file."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import ConfigError, FileError
from countfree_emulator.common.units import parse_metres

from ..data.pinhole import Pinhole
from ..data.scoring import NO_SCORE, Score, is_known, pooled, score
from ..io.capture_file import capture_frames, capture_shape
from ..io.kinds import kind_of
from ..io.result_file import open_result
from .readers import open_depths
from .series import Series


def load_truth(
    source: StrPath, scale_m: float | None = None, *, variable: str | None = None, decimal: str | None = None
) -> tuple[NDArray[np.float64], float | None]:
    """The last two arguments of `score`, from a simulated capture, depth maps, or a number as text."""
    truths, range_m, _ = _open_truth(source, scale_m, variable, decimal)
    return next(truths.frames()) if truths.length == 1 else np.array(list(truths.frames())), range_m


def score_file(
    path: StrPath,
    truth: StrPath,
    scale_m: float | None = None,
    *,
    variable: str | None = None,
    decimal: str | None = None,
    z_fov_deg: float | None = None,
    z_intrinsics: Sequence[float] | None = None,
) -> tuple[Score, list[Score]]:
    """`score` of a result file, and of each of its frames, which are read in turn.

    `truth` is as for `load_truth`, and `z_fov_deg` and `z_intrinsics` as for `Scenes.from_depth`.
    """
    ((frames, *_), blocks), (truths, range_m, start_m) = (
        open_result(path),
        _open_truth(truth, scale_m, variable, decimal, Pinhole.of(z_fov_deg, z_intrinsics)),
    )
    try:
        if truths.length not in (1, frames):
            raise ConfigError(
                f"the truth has {truths.length:,} frames and the result {frames:,}: they do not "
                f"belong together"
            )
        wanted = truths.frames() if truths.length > 1 else repeat(next(truths.frames()))
        results = (frame for block in blocks() for frame in block)
        scores = [
            score(found, true, range_m, range_start_m=start_m) if is_known(true).any() else NO_SCORE
            for found, true in zip(results, wanted, strict=False)
        ]
        return pooled(scores), scores
    except ConfigError as error:
        raise FileError(f"{path} against {truth}: {error}") from None


def is_depth_map(source: StrPath) -> bool:
    """Or a folder or a pattern of them; and neither a capture nor a distance."""
    if isinstance(source, str) and not os.path.exists(source):
        with contextlib.suppress(ValueError):
            parse_metres(source, "the truth")
            return False
    return not os.path.isfile(source) or kind_of(source) != "capture"


def _open_truth(
    source: StrPath,
    scale_m: float | None,
    variable: str | None,
    decimal: str | None,
    camera: Pinhole | None = None,
) -> tuple[Series, float | None, float]:
    """Its frames; and a capture's unambiguous range, and where that starts."""
    if is_depth_map(source):
        return open_depths(source, scale_m, variable, decimal, camera)[0], None, 0.0
    if not os.path.exists(source):
        return Series(1, lambda: iter([np.array(parse_metres(source, "the truth"))])), None, 0.0
    capture = next(capture_frames(source))
    if capture.truth is None:
        raise FileError(f"{source} was not simulated, so it holds no truth: give a depth map or a distance")
    first_m = capture.truth.distance_m

    def frames() -> Iterator[NDArray[np.float64]]:
        if first_m.ndim == 2:
            return iter([first_m])
        return (frame for block in capture_frames(source) if block.truth for frame in block.truth.distance_m)

    series = Series(1 if first_m.ndim == 2 else capture_shape(source)[0], frames)
    return series, capture.config.range_m, capture.calibration.range_start_m
