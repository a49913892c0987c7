"""The one camera model: a pinhole with no distortion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named

from ..notices import notice

_MOST_OFF_CENTRE = 0.2  # of a frame. Further off, the intrinsics are probably of another size of image.


@dataclass(frozen=True)
class Pinhole:
    """By a horizontal field of view, with square pixels round the centre, or by OpenCV's fx, fy, cx, cy."""

    fov_deg: float | None
    intrinsics: Sequence[float] | None

    @classmethod
    def of(cls, fov_deg: float | None, intrinsics: Sequence[float] | None) -> Self | None:
        if intrinsics is None:
            if fov_deg is None:
                return None
            return cls(real_number("the field of view (degrees)", fov_deg, 1e-6, 179), None)
        if fov_deg is not None:
            raise ConfigError(f"{named('fov_deg')} and {named('intrinsics')} both give the camera: keep one")
        if np.shape(intrinsics) != (4,):
            raise ConfigError(f"the intrinsics are four numbers: fx, fy, cx and cy, not {intrinsics!r}")
        named_lows = zip(("fx", "fy", "cx", "cy"), intrinsics, (1e-3, 1e-3, -1e9, -1e9), strict=True)
        return cls(None, [real_number(f"{name} (pixels)", each, low, 1e9) for name, each, low in named_lows])

    def rays(self, shape: tuple[int, ...]) -> Floats:
        """Each pixel's point at z = 1, shape (3, rows, cols): x right, y down, z ahead."""
        (rows, cols), (row, col) = shape, np.indices(shape)
        middle, focal = (
            ((cols - 1) / 2, (rows - 1) / 2),
            cols / 2 / math.tan(math.radians(self.fov_deg or 90) / 2),
        )
        fx, fy, cx, cy = self.intrinsics or (focal, focal, *middle)
        if max((abs(cx - middle[0]) - 0.5) / cols, (abs(cy - middle[1]) - 0.5) / rows) > _MOST_OFF_CENTRE:
            notice(
                f"the principal point ({cx:g}, {cy:g}) is far from the middle of a frame {cols} wide and "
                f"{rows} high: the intrinsics must be in that frame's own pixels"
            )
        return np.stack([(col - cx) / fx, (row - cy) / fy, np.ones(shape)])

    def distance_over_z(self, shape: tuple[int, ...]) -> Floats:
        return np.asarray(np.linalg.norm(self.rays(shape), axis=0))


def along_rays(z_m: Floats, camera: Pinhole | None) -> Floats:
    """Distance along each ray, from z-depth. With no camera the map is that already."""
    return z_m if camera is None else z_m * camera.distance_over_z(z_m.shape)


def no_camera(what: str) -> ConfigError:
    return ConfigError(
        f"{what} needs the camera's horizontal field of view: give {named('fov_deg')} in degrees, or "
        f"{named('intrinsics')}"
    )
