"""The one camera model: a centred pinhole with square pixels, and a horizontal field of view."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number


def rays_of(shape: tuple[int, ...], fov_deg: float) -> Floats:
    """Each pixel's point at z = 1, shape (3, rows, cols): x right, y down, z ahead."""
    (rows, cols), angle = shape, math.radians(real_number("the field of view (degrees)", fov_deg, 1e-6, 179))
    row, col = np.indices(shape)
    per_pixel = math.tan(angle / 2) / (cols / 2)
    return np.stack([(col - (cols - 1) / 2) * per_pixel, (row - (rows - 1) / 2) * per_pixel, np.ones(shape)])


def along_rays(z_m: Floats, fov_deg: float | None) -> Floats:
    """Distance along each ray, from z-depth. With no field of view the map is that already."""
    return z_m if fov_deg is None else z_m * np.linalg.norm(rays_of(z_m.shape, fov_deg), axis=0)
