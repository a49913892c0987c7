"""What a decoder made of a capture."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .frames import chosen_frames


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Maps of shape (frames, rows, cols). All but `background` and `misfit` are NaN where `valid` is false.

    `result[3]` and `result[10:20]` are results of those frames, and `len(result)` counts them.

    Attributes:
        distance_m: along the ray, within the unambiguous range.
        sigma_m: the distance's standard error, with what a slope or an echo could hide. Only the decoders
            `fast` and `learned` know it.
        signal: laser arrivals a cycle.
        background: ambient arrivals a cycle.
        reflectance: signal times distance squared, over the calibration's `white_signal`.
        misfit: the `fast` fit's chi-square for each boundary. A true model gives about 0.6. NaN where
            that fit was not made.
        valid: whether the pixel holds a return that the model explains.
        reason: 0 where valid, and else why not, as a `Reason`.
        saturated: where the return is so bright that `signal` is a lower bound, and `sigma_m` is widened.
        second_distance_m: with `returns=2`, that of a farther surface, or NaN. Else None.
        second_sigma_m: the standard error of that.
        second_signal: the farther surface's laser arrivals a cycle.
        width_m: the blur of the return beyond the pulse, as an FWHM. It is 0 where none is seen, and NaN
            where it was not fitted. `distance_m` is the middle of a wide return.
        height_m: for an altimeter, that of the surface. `distance_m` is then how far it lies below the top of
            the frame's window. Else None.
        second_height_m: for an altimeter with `returns=2`, that of a lower surface, or NaN. Else None.
        along_track_m: for an altimeter, where the frame's middle lies, valid or not, or NaN. Else None.
        latitude_deg: for an altimeter, of that, or NaN. Else None.
        longitude_deg: for an altimeter, of that, or NaN. Else None.
        noise_m: the part of `sigma_m` that a sharp surface has too. Only this part averages away. None in a
            result that was stored without it.
    """

    distance_m: NDArray[np.float64]
    sigma_m: NDArray[np.float64]
    signal: NDArray[np.float64]
    background: NDArray[np.float64]
    reflectance: NDArray[np.float64]
    misfit: NDArray[np.float64]
    valid: NDArray[np.bool_]
    reason: NDArray[np.uint8]
    saturated: NDArray[np.bool_]
    second_distance_m: NDArray[np.float64] | None = None
    second_sigma_m: NDArray[np.float64] | None = None
    second_signal: NDArray[np.float64] | None = None
    width_m: NDArray[np.float64] | None = None
    height_m: NDArray[np.float64] | None = None
    second_height_m: NDArray[np.float64] | None = None
    along_track_m: NDArray[np.float64] | None = None
    latitude_deg: NDArray[np.float64] | None = None
    longitude_deg: NDArray[np.float64] | None = None
    noise_m: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.valid)

    def __iter__(self) -> Iterator[Self]:
        return (self[frame] for frame in range(len(self)))

    def __getitem__(self, frames: Any) -> Self:
        chosen = chosen_frames(frames, len(self))
        return replace(
            self, **{MAP_NAMES[name]: values[chosen] for name, values in result_maps(self).items()}
        )

    def __repr__(self) -> str:
        (frames, rows, cols), valid = self.valid.shape, self.valid
        text = f"<Result: {frames:,} frame(s) of {rows} x {cols} pixels, {valid.mean():.1%} valid"
        if valid.any():
            name, values = (
                ("distance", self.distance_m) if self.height_m is None else ("height", self.height_m)
            )
            text += f"; {name} {values[valid].min():.4g} to {values[valid].max():.4g} m"
        if np.isfinite(self.sigma_m).any():
            text += f", median sigma {np.nanmedian(self.sigma_m) * 1e3:.2g} mm"
        return text + ">"


# The name of each map in files, and in Python.
MAP_NAMES = {each.name.removesuffix("_m").removesuffix("_deg"): each.name for each in fields(Result)}


def result_maps(result: Result) -> dict[str, NDArray[Any]]:
    maps = {stored: getattr(result, name) for stored, name in MAP_NAMES.items()}
    return {stored: values for stored, values in maps.items() if values is not None}


def join_results(parts: Sequence[Result]) -> Result:
    maps = [result_maps(part) for part in parts]
    return Result(**{MAP_NAMES[name]: np.concatenate([own[name] for own in maps]) for name in maps[0]})
