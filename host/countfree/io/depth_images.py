"""Distance as an image."""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError, named

from ..data.pinhole import Pinhole
from ..data.result import Result

PNG_SCALE_KEY = "depth_scale_m"
_PNG_MAX = 65535


class _Checked(io.BufferedWriter):
    """Given a file's descriptor, NumPy writes past Python, and does not report a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation


def _depths_m(result: Result, z_camera: Pinhole | None) -> Floats:
    """Given a camera, as z-depth."""
    return result.distance_m / (z_camera.distance_over_z(result.valid.shape[1:]) if z_camera else 1)


def write_png(draft: Path, result: Result, scale_m: float | None, z_camera: Pinhole | None) -> None:
    from PIL import Image, PngImagePlugin

    valid, distance_m = result.valid[0], np.nan_to_num(_depths_m(result, z_camera)[0])
    least_scale_m = max(float(distance_m.max()), 1e-9) / _PNG_MAX
    if scale_m is None:
        scale_m = max(0.001, 10.0 ** math.ceil(math.log10(least_scale_m)))
    if scale_m < least_scale_m or distance_m.min() < 0:
        raise ConfigError(
            f"distances from {distance_m.min():.4g} to {distance_m.max():.4g} m do not fit 16 bits of "
            f"{scale_m:g} m: give a larger {named('png_scale_m')}, or write .tif"
        )
    notes = PngImagePlugin.PngInfo()
    notes.add_text(PNG_SCALE_KEY, repr(scale_m))
    way = "camera's axis (z-depth)" if z_camera else "ray"
    notes.add_text("Description", f"Distance along the {way}, in units of {scale_m!r} m. 0 is invalid.")
    units = np.where(valid, np.rint(distance_m / scale_m).clip(min=1), 0).astype(np.uint16)
    Image.fromarray(units).save(draft, "PNG", pnginfo=notes)


def write_tiff(draft: Path, blocks: Iterator[Result], z_camera: Pinhole | None) -> None:
    """A page for each frame, in metres, NaN where invalid."""
    import tifffile

    with _Checked(io.FileIO(draft, "w")) as stream, tifffile.TiffWriter(stream) as tiff:
        for block in blocks:
            for frame in _depths_m(block, z_camera) if block.height_m is None else block.height_m:
                tiff.write(frame.astype(np.float32), photometric="minisblack", contiguous=True)
