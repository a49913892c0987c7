"""A result as points: PLY, LAS and LAZ."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from countfree_emulator.common.errors import ConfigError

from ..data.pinhole import Pinhole
from ..data.result import Result

_INTENSITY_AN_ARRIVAL = 4096  # 16 bits then reach past the signal at which a pixel saturates
_FINEST_M, _FINEST_DEG, _MOST_STEPS = 1e-4, 1e-7, 2e9
_WGS_84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


def _on_the_globe(result: Result) -> bool:
    return result.latitude_deg is not None and bool(np.isfinite(result.latitude_deg).all())


def _points_of(result: Result, camera: Pinhole | None) -> dict[str, Any]:
    """A column for each property of the valid returns, the first returns first. No camera means a track."""
    layers: list[Any] = [(result.distance_m, result.height_m, result.signal, result.sigma_m)]
    if result.second_distance_m is not None:
        layers += [
            (result.second_distance_m, result.second_height_m, result.second_signal, result.second_sigma_m)
        ]
    distance_m, height_m, signal, sigma_m = map(np.array, zip(*layers, strict=True))
    found, reflected = result.valid & np.isfinite(distance_m), signal * distance_m**2
    xyz: Any = result.along_track_m, 0, height_m
    if _on_the_globe(result):
        xyz = result.longitude_deg, result.latitude_deg, height_m
    if camera:
        shape = result.valid.shape[1:]
        xyz = (distance_m * each for each in camera.rays(shape) / camera.distance_over_z(shape))
    columns = dict[str, Any](zip("xyz", xyz, strict=True), sigma=sigma_m, signal=signal)
    columns |= {"return_number": found.cumsum(axis=0), "number_of_returns": found.sum(axis=0)}
    columns["reflectance"] = result.reflectance * reflected / reflected[0].clip(min=1e-300)
    return {name: np.broadcast_to(each, found.shape)[found] for name, each in columns.items()}


def write_ply(draft: Path, result: Result, camera: Pinhole | None) -> None:
    from plyfile import PlyData, PlyElement

    kinds = [(name, "f4") for name in ("x", "y", "z", "reflectance", "sigma")]
    kinds += [("return_number", "u1")] * (result.second_distance_m is not None)
    points, stream = _points_of(result, camera), io.BytesIO()
    vertices = np.rec.fromarrays([points[name] for name, _ in kinds], dtype=kinds)
    PlyData([PlyElement.describe(vertices, "vertex")]).write(stream)
    draft.write_bytes(stream.getbuffer())


def write_las(draft: Path, result: Result, camera: Pinhole | None, compressed: bool) -> None:
    """LAS 1.4, with points of format 6."""
    import laspy

    points, header = _points_of(result, camera), laspy.LasHeader(version="1.4", point_format=6)
    if not np.isfinite(reach := np.abs([points[axis] for axis in "xyz"]).max(axis=1, initial=1)).all():
        raise ConfigError("the track's frames have no place, so they make no point cloud: write .csv")
    finest = [_FINEST_DEG if _on_the_globe(result) else _FINEST_M] * 2 + [_FINEST_M]
    header.scales, header.offsets = (
        np.maximum(finest, 10 ** np.ceil(np.log10(reach / _MOST_STEPS))),
        np.zeros(3),
    )
    header.generating_software, header.global_encoding.wkt = "countfree", True
    if _on_the_globe(result):
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_WGS_84))
    meanings = {"sigma": "standard error, in metres", "reflectance": "share of white"}
    header.add_extra_dims([laspy.ExtraBytesParams(name, "f4", text) for name, text in meanings.items()])
    cloud, stream = laspy.LasData(header), io.BytesIO()
    points["intensity"] = np.rint(np.nan_to_num(points.pop("signal")) * _INTENSITY_AN_ARRIVAL).clip(0, 65535)
    for name, values in points.items():
        setattr(cloud, name, values)
    # Through memory, since the compressor would report a full disk as an error of its own.
    cloud.write(stream, do_compress=compressed)
    draft.write_bytes(stream.getbuffer())
