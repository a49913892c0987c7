"""Scenes from a user's files, in the light that the settings give."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, FileError
from countfree_emulator.light.scene import MAX_FLUX, Scene

from ..io.settings import Settings
from .readers import load_disparity, load_transients, open_depths, open_reflectances
from .series import Series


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
    def from_depth(
        cls,
        settings: Settings,
        path: StrPath,
        scale_m: float | None = None,
        *,
        reflectance: StrPath | None = None,
        variable: str | None = None,
    ) -> "Scenes":
        """A depth map, a stack of shape (frames, rows, cols), or a folder of numbered maps.

        `reflectance` is one image, or as many as there are frames.
        """
        return cls._lit(
            settings, path, open_depths(path, scale_m, variable, settings.get("decimal")), reflectance
        )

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
    ) -> "Scenes":
        """One frame, as by `load_disparity`."""
        stereo = focal_px, baseline_m, offset_px, scale_px
        depth_m = load_disparity(path, *stereo, variable=variable, decimal=settings.get("decimal"))
        return cls._lit(settings, path, Series(1, lambda: iter([depth_m])), reflectance)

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
    ) -> "Scenes":
        """One frame, as by `Scene.from_transients`."""
        if settings.get("pulse_energy", settings.get("power")) is not None:
            raise ConfigError("a transient has no one distance for the lidar equation: give --signal")
        light = settings.light(1.0, settings.config().period_s)
        cube = load_transients(path, variable=variable, decimal=settings.get("decimal"))
        with _blaming(path):
            scene = Scene.from_transients(cube, *light, normalize, bin_s, apply_pulse=apply_pulse)
        return cls(1, lambda: iter([scene]))

    @classmethod
    def _lit(cls, settings: Settings, path: StrPath, depths: Series, reflectance: StrPath | None) -> "Scenes":
        images = open_reflectances(reflectance, settings.get("decimal")) if reflectance else None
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
                    scene = Scene.from_depth(depth_m, white, background, target * albedo)
                    if settings.get("ambient_lux"):  # sunlight comes off the same surfaces
                        scene = replace(scene, background=background * np.nan_to_num(albedo, nan=1.0))
                yield scene

        return cls(depths.length, frames)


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
