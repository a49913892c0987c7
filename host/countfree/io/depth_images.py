"""Distance as an image or a point cloud."""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from countfree_emulator.common.errors import ConfigError, named

from ..data.pinhole import rays_of
from ..data.result import Result

PNG_SCALE_KEY = "depth_scale_m"
_PNG_MAX = 65535


class _Checked(io.BufferedWriter):
    """Given a file's descriptor, NumPy writes past Python, and does not report a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation


def write_png(draft: Path, result: Result, scale_m: float | None) -> None:
    from PIL import Image, PngImagePlugin

    valid, distance_m = result.valid[0], np.nan_to_num(result.distance_m[0])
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
    notes.add_text("Description", f"Distance along the ray, in units of {scale_m!r} m. 0 is invalid.")
    units = np.where(valid, np.rint(distance_m / scale_m).clip(min=1), 0).astype(np.uint16)
    Image.fromarray(units).save(draft, "PNG", pnginfo=notes)


def write_tiff(draft: Path, blocks: Iterator[Result]) -> None:
    """A page for each frame, in metres, NaN where invalid."""
    import tifffile

    with _Checked(io.FileIO(draft, "w")) as stream, tifffile.TiffWriter(stream) as tiff:
        for block in blocks:
            for frame in block.distance_m if block.height_m is None else block.height_m:
                tiff.write(frame.astype(np.float32), photometric="minisblack", contiguous=True)


def write_ply(draft: Path, result: Result, fov_deg: float | None) -> None:
    """Valid pixels through a pinhole with square pixels: x right, y down, z ahead, in metres."""
    from plyfile import PlyData, PlyElement

    assert fov_deg is not None
    _, rows, cols = result.valid.shape
    layers = [(result.distance_m, result.reflectance, result.sigma_m)]
    if not (
        result.second_distance_m is None or result.second_signal is None or result.second_sigma_m is None
    ):
        scale = result.second_signal / result.signal * (result.second_distance_m / result.distance_m) ** 2
        layers.append((result.second_distance_m, result.reflectance * scale, result.second_sigma_m))
    distance_m, reflectance, sigma_m = np.stack(layers, axis=1)[:, :, 0]
    layer, row, col = found = np.nonzero(result.valid[0] & np.isfinite(distance_m))
    rays = rays_of((rows, cols), fov_deg)[:, row, col]
    points = rays / np.linalg.norm(rays, axis=0) * distance_m[found]
    columns = {
        "x": points[0],
        "y": points[1],
        "z": points[2],
        "reflectance": reflectance[found],
        "sigma": sigma_m[found],
    }
    kinds = [(name, "f4") for name in columns] + [("return_number", "u1")] * (len(layers) - 1)
    vertices = np.rec.fromarrays([*columns.values(), layer + 1][: len(kinds)], dtype=kinds)
    with _Checked(io.FileIO(draft, "w")) as stream:
        PlyData([PlyElement.describe(vertices, "vertex")]).write(stream)
