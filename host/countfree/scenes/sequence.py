"""Scenes from a user's files, in the light that the settings give."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError, FileError, named
from countfree_emulator.light.scene import MAX_FLUX, Scene, patches_of

from ..data.pinhole import Pinhole, along_rays
from ..io.settings import Settings
from ..notices import notice
from .folders import find_frames
from .readers import load_disparity, load_transients, open_depths, open_reflectances
from .series import Series

_MOST_ASPECT_ERROR, _MOST_WALLS = 0.02, 1_000_000


class Scenes:
    """One scene for each frame, for `simulate`. It has a length, and reads a frame only when it is reached.

    Make one with `Scenes.wall`, `Scenes.from_depth`, `Scenes.from_disparity` or `Scenes.from_transients`.
    Each takes the light from `settings`: `signal` and `background`, or the physical keys.
    """

    def __init__(self, length: int, frames: Callable[[], Iterator[Scene]]) -> None:
        self._length, self._frames = length, frames

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Scene]:
        return self._frames()

    @classmethod
    def wall(cls, settings: Settings, distance_m: ArrayLike, pixels: int = 1) -> "Scenes":
        """As `Scene.flat`. A physical laser's signal falls with each distance."""
        distances_m = [real_number("distance (m)", each, 0, 1e9) for each in np.ravel(distance_m).tolist()]
        period_s = settings.config().period_s
        signal, background = np.transpose([settings.light(each, period_s) for each in distances_m])
        scene = Scene.flat(distances_m, 1, background[0], pixels)
        if settings.get("pulse_energy", settings.get("power")) is not None:
            signal, scene = signal.clip(max=MAX_FLUX), replace(scene, white_signal=_white(settings) or None)
        scene = replace(scene, signal=np.broadcast_to(signal, scene.shape))
        return cls(1, lambda: iter([scene]))

    @classmethod
    def walls(cls, settings: Settings, pixels: int) -> "Scenes":
        """A wall for each pixel, from 5 to 95 % of the range."""
        shares = np.random.default_rng(0).uniform(0.05, 0.95, whole_number("pixels", pixels, 1, _MOST_WALLS))
        start_m = max(settings.get("range_start", 0.0), 0.0)
        return cls.wall(settings, start_m + np.sort(shares) * settings.config().range_m)

    @classmethod
    def from_depth(
        cls,
        settings: Settings,
        path: StrPath,
        scale_m: float | None = None,
        *,
        reflectance: StrPath | None = None,
        variable: str | None = None,
        z_fov_deg: float | None = None,
        z_intrinsics: Sequence[float] | None = None,
        footprint: int = 1,
    ) -> "Scenes":
        """A depth map, a stack of shape (frames, rows, cols), a folder of numbered maps, or a pattern.

        Args:
            reflectance: one image, or as many as there are frames. Default: a folder's own colour frames.
            z_fov_deg: the maps hold z-depth, as RGB-D sets do, from a camera of this horizontal field of
                view.
            z_intrinsics: in place of that, its fx, fy, cx and cy, in the map's pixels.
            footprint: each pixel sees so many rows and columns of a map, as for `Scene.from_depth`.
        """
        camera = Pinhole.of(z_fov_deg, z_intrinsics)
        depths, colours = open_depths(path, scale_m, variable, settings.get("decimal"), camera)
        return cls._lit(settings, path, depths, reflectance, colours, footprint)

    @classmethod
    def from_disparity(
        cls,
        settings: Settings,
        path: StrPath,
        focal_px: float,
        baseline_m: float,
        offset_px: float = 0.0,
        scale_px: float = 1.0,
        *,
        reflectance: StrPath | None = None,
        variable: str | None = None,
        z_fov_deg: float | None = None,
        z_intrinsics: Sequence[float] | None = None,
        footprint: int = 1,
    ) -> "Scenes":
        """One frame, as by `load_disparity`. The keywords are as for `from_depth`."""
        stereo, camera = (focal_px, baseline_m, offset_px, scale_px), Pinhole.of(z_fov_deg, z_intrinsics)
        depth_m = load_disparity(path, *stereo, variable=variable, decimal=settings.get("decimal"))
        return cls._lit(
            settings,
            path,
            Series(1, lambda: iter([along_rays(depth_m, camera)])),
            reflectance,
            [],
            footprint,
        )

    @classmethod
    def from_transients(
        cls,
        settings: Settings,
        path: StrPath,
        bin_s: float | None = None,
        *,
        normalize: bool = True,
        apply_pulse: bool = False,
        variable: str | None = None,
        start_s: float | None = None,
    ) -> "Scenes":
        """One frame, as by `Scene.from_transients`. `start_s` is when the first bin begins."""
        if settings.get("pulse_energy", settings.get("power")) is not None:
            raise ConfigError(
                f"a transient has no one distance for the lidar equation: give {named('signal')}"
            )
        light = settings.light(1.0, settings.config().period_s)
        cube = load_transients(path, variable=variable, decimal=settings.get("decimal"))
        with _blaming(path):
            scene = Scene.from_transients(cube, *light, normalize, bin_s, apply_pulse=apply_pulse)
        if start_s is not None:
            scene = replace(scene, transient_start_s=real_number("the transients' start (s)", start_s, -1, 1))
        return cls(1, lambda: iter([scene]))

    @classmethod
    def _lit(
        cls,
        settings: Settings,
        path: StrPath,
        depths: Series,
        reflectance: StrPath | None,
        colours: list[Path],
        footprint: int,
    ) -> "Scenes":
        images: Series | None
        if reflectance:
            images = open_reflectances(find_frames(reflectance, "colour").frames, settings.get("decimal"))
        else:
            images = _registered(colours, next(depths.frames()).shape) if colours else None
        if images and images.length not in (1, depths.length):
            raise FileError(
                f"{reflectance} has {images.length:,} frames and {path} has {depths.length:,}: give one "
                "image, or one for each frame"
            )
        white, background = _white(settings), settings.light(1.0, settings.config().period_s)[1]
        target = settings.get("target_reflectance", 1.0)

        def frames() -> Iterator[Scene]:
            albedos: Iterator[Floats | float] = repeat(1.0)
            if images:
                albedos = images.frames() if images.length > 1 else repeat(next(images.frames()))
            for depth_m, albedo in zip(depths.frames(), albedos, strict=False):
                with _blaming(path, reflectance):
                    scene = Scene.from_depth(depth_m, white, background, target * albedo, footprint=footprint)
                    if settings.get("ambient_lux"):  # sunlight comes off the same surfaces
                        shade = np.broadcast_to(np.nan_to_num(albedo, nan=1.0), depth_m.shape)
                        scene = replace(
                            scene, background=background * patches_of(shade, footprint).mean(axis=2)
                        )
                yield scene

        return cls(depths.length, frames)


def _registered(colours: list[Path], shape: tuple[int, ...]) -> Series | None:
    """A folder's own colour frames at the depth's size, if they show the same view."""
    from PIL import Image

    images = open_reflectances(colours, None)
    rows, cols = next(images.frames()).shape
    if abs(rows * shape[1] / (cols * shape[0]) - 1) > _MOST_ASPECT_ERROR:
        notice(f"{colours[0]} has another shape than the depth, so every surface is taken to be white")
        return None
    notice(f"the reflectance is the red of {colours[0]} and the frames after it; see {named('reflectance')}")

    def resized(image: Floats) -> Floats:
        return np.asarray(
            Image.fromarray(image.astype(np.float32)).resize((shape[1], shape[0]), Image.Resampling.BOX),
            np.float64,
        )

    return Series(
        images.length, lambda: (each if each.shape == shape else resized(each) for each in images.frames())
    )


def _white(settings: Settings) -> float:
    """The signal of a white surface at 1 m."""
    white = Settings(target_reflectance=1 if settings.get("target_reflectance") is not None else None)
    return (settings | white).light(1.0, settings.config().period_s)[0]


@contextlib.contextmanager
def _blaming(*files: StrPath | None) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise FileError(f"{' with '.join(str(file) for file in files if file)}: {error}") from None
