"""Scenes that need no files."""

from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse


class Surfaces(NamedTuple):
    distance_m: Floats
    reflectance: Floats  # albedo times the cosine of incidence


def _rays(rows: int, cols: int, half_width: float) -> Floats:
    """Unit vectors, shape (rows, cols, 3): x right, y down, z ahead."""
    row, col = np.mgrid[:rows, :cols]
    scale = 2 * half_width / cols
    rays = np.stack(
        [(col - (cols - 1) / 2) * scale, (row - (rows - 1) / 2) * scale, np.ones((rows, cols))], axis=-1
    )
    return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))


def room(rows: int = 180, cols: int = 240) -> Surfaces:
    """Two balls, a crate and a pole in a room with a chequered floor, from 2.5 to 8 m away."""
    rays = _rays(rows, cols, 0.5)
    distance, shade = np.full((rows, cols), np.inf), np.zeros((rows, cols))

    def put(reach: Floats, normal: Floats, albedo: Floats | float) -> None:
        nearer = (reach > 0) & (reach < distance)
        distance[nearer] = reach[nearer]
        shade[nearer] = (albedo * np.abs(np.sum(rays * normal, axis=-1)))[nearer]

    with np.errstate(divide="ignore", invalid="ignore"):
        for axis, place, albedo in (2, 7.0, 0.8), (0, -2.4, 0.7), (0, 2.8, 0.7):
            put(place / rays[..., axis], np.eye(3)[axis], albedo)
        reach = 1.2 / rays[..., 1]
        tiles = np.floor(rays[..., 0] * reach / 0.7) + np.floor(rays[..., 2] * reach / 0.7)
        put(reach, np.eye(3)[1], np.where(tiles % 2, 0.9, 0.45))
        for centre, radius, albedo in ((-0.75, 0.55, 3.8), 0.65, 0.85), ((0.45, 0.85, 2.9), 0.35, 0.3):
            along = rays @ centre
            reach = along - np.sqrt(along**2 - np.dot(centre, centre) + radius**2)
            put(reach, (rays * reach[..., None] - centre) / radius, albedo)
        for low, high, albedo in (
            ((0.7, -0.1, 4.6), (1.9, 1.2, 5.6), 0.6),
            ((0.05, -3.0, 5.4), (0.13, 1.2, 5.5), 0.7),
        ):
            crossings = np.sort([low / rays, high / rays], axis=0)
            reach = crossings[0].max(axis=-1)
            put(
                np.where(reach < crossings[1].min(axis=-1), reach, np.nan),
                np.eye(3)[crossings[0].argmax(axis=-1)],
                albedo,
            )
    return Surfaces(distance, shade)


def corner(
    config: SensorConfig, pulse: Pulse, rows: int, cols: int, bounces: int = 4
) -> tuple[Floats, Floats]:
    """Two matt walls at a right angle, lit from the camera, with their inter-reflection.

    Returns the distances, and transients of shape (rows, cols, ticks) by time-resolved radiosity:
    at each harmonic of the laser, a patch passes light to another with the phase of their distance.
    """
    albedo, depth_m, half_height_m, side = 0.8, 5.0, 2.0, 14
    normals = np.array([[1.0, 0.0, -1.0], [-1.0, 0.0, -1.0]]) / np.sqrt(2)

    def on_walls(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return np.stack([x, y, depth_m - np.abs(x)], axis=-1), normals[(x > 0).astype(int)]

    half_width_m = 2.0
    x, y = np.meshgrid(
        (np.arange(2 * side) + 0.5 - side) / side * half_width_m,
        (2 * np.arange(side) + 1 - side) / side * half_height_m,
    )
    patches, patch_normals = on_walls(x.ravel(), y.ravel())
    area_m2 = np.sqrt(2) * half_width_m / side * 2 * half_height_m / side
    rays = _rays(rows, cols, 0.4).reshape(-1, 3)
    distance = depth_m / (rays[:, 2] + np.abs(rays[:, 0]))
    points, point_normals = on_walls(rays[:, 0] * distance, rays[:, 1] * distance)

    def lit(places: Floats, facing: Floats) -> tuple[Floats, Floats]:
        reach = np.linalg.norm(places, axis=1)
        return albedo * -np.sum(places * facing, axis=1) / reach**3, reach

    def passed_to(places: Floats, facing: Floats) -> tuple[Floats, Floats]:
        """The albedo times the form factor from each patch, as a disc, and the distance to it."""
        apart = patches[None] - places[:, None]
        reach = np.linalg.norm(apart, axis=2)
        cosines = np.einsum("ijk,ik->ij", apart, facing).clip(min=0) * np.einsum(
            "ijk,jk->ij", -apart, patch_normals
        ).clip(min=0)
        return albedo * cosines / np.maximum(reach, 1e-9) ** 2 * area_m2 / (np.pi * reach**2 + area_m2), reach

    (source, source_m), (between, between_m) = lit(patches, patch_normals), passed_to(patches, patch_normals)
    seen, seen_m = passed_to(points, point_normals)
    spectrum = np.empty((len(points), config.ticks // 2 + 1), complex)
    for harmonic in range(spectrum.shape[1]):
        phase = -1j * np.pi * harmonic / config.range_m
        direct, transfer = source * np.exp(phase * source_m), between * np.exp(phase * between_m)
        radiosity = direct
        for _ in range(bounces - 1):
            radiosity = direct + transfer @ radiosity
        spectrum[:, harmonic] = (seen * np.exp(phase * seen_m)) @ radiosity * np.exp(phase * distance)
    scattered = np.fft.irfft(spectrum * np.fft.rfft(pulse_flux(config, pulse, 0.0)), config.ticks).clip(min=0)
    first = pulse_flux(config, pulse, distance / config.range_m * config.ticks, lit(points, point_normals)[0])
    return distance.reshape(rows, cols), (first + scattered).reshape(rows, cols, -1)
