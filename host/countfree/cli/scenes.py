"""The scene and the faults that a command's flags describe."""

from typing import Any

import countfree
from countfree_emulator.common.errors import ConfigError

from ..io.setting_keys import FAULTS
from ..io.setting_types import keywords_of
from ..io.settings import Settings
from .flags import TRANSIENTS, Flags
from .options import applies_only


def faults_of(settings: Settings, flags: Flags) -> "countfree.Faults":
    applies_only(settings.glass is not None, "--glass", "glass_distance")
    return countfree.Faults(**keywords_of(flags, FAULTS), **keywords_of(settings, FAULTS))


def camera_of(flags: Flags) -> dict[str, Any]:
    if flags.z_depth and flags.fov is None and flags.intrinsics is None:
        from ..data.pinhole import no_camera  # here, as it loads NumPy

        raise no_camera("--z-depth")
    return {"z_fov_deg": flags.fov, "z_intrinsics": flags.intrinsics}


def sources_in(settings: Settings, flags: Flags) -> int:
    return sum(
        each is not None for each in (settings.distance, flags.depth, flags.disparity, flags.transient)
    )


def scenes_of(settings: Settings, flags: Flags, pixels: int) -> "countfree.Scenes":
    if sources_in(settings, flags) != 1:
        raise ConfigError(
            "give the scene with exactly one of --distance, --depth, --disparity and --transient"
        )
    applies_only(settings.distance is not None, "--distance", "pixels")
    applies_only(settings.distance is None, "a scene in a file", "variable")
    applies_only(settings.distance is None or settings.pulse, "a scene or a pulse in a file", "decimal")
    maps: dict[str, Any] = {"reflectance": flags.reflectance, "variable": flags.variable}
    maps |= {"footprint": 1 if flags.footprint is None else flags.footprint} | camera_of(flags)
    if flags.transient:
        options: dict[str, Any] = keywords_of(flags, TRANSIENTS) | {"variable": flags.variable}
        return countfree.Scenes.from_transients(settings, options.pop("transient"), **options)
    if flags.depth:
        return countfree.Scenes.from_depth(settings, flags.depth, flags.depth_scale, **maps)
    if not flags.disparity:
        return countfree.Scenes.wall(settings, settings.get("distance"), pixels)
    if flags.focal is None or flags.baseline is None:
        raise ConfigError("a disparity map needs --focal and --baseline")
    pixels_of = flags.disparity_offset or 0.0, 1.0 if flags.disparity_scale is None else flags.disparity_scale
    return countfree.Scenes.from_disparity(
        settings, flags.disparity, flags.focal, flags.baseline, *pixels_of, **maps
    )
