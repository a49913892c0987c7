"""What a decoder made of a capture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .reasons import Reason

# The name of each map in files, and in Python.
MAP_NAMES = {
    "distance": "distance_m",
    "sigma": "sigma_m",
    "signal": "signal",
    "background": "background",
    "reflectance": "reflectance",
    "misfit": "misfit",
    "valid": "valid",
    "reason": "reason",
    "saturated": "saturated",
    "second_distance": "second_distance_m",
    "second_sigma": "second_sigma_m",
    "second_signal": "second_signal",
    "width": "width_m",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Maps of shape (frames, rows, cols). All but `background` and `misfit` are NaN where `valid` is false.

    Attributes:
        distance_m: along the ray, within the unambiguous range.
        sigma_m: the distance's standard error. Only the decoders `fast` and `learned` know it.
        signal: laser arrivals a cycle.
        background: ambient arrivals a cycle.
        reflectance: signal times distance squared, over the calibration's `white_signal`.
        misfit: the `fast` fit's chi-square for each boundary. A true model gives about 0.6. NaN where
            that fit was not made.
        valid: whether the pixel holds a return that the model explains.
        reason: 0 where valid, and else why not, as a `Reason`.
        saturated: where the return is so bright that `signal` is a lower bound, and `sigma_m` is widened.
        second_distance_m: with `returns=2`, that of a farther surface, or NaN. Else None.
        second_sigma_m: likewise.
        second_signal: likewise.
        width_m: the blur of the return beyond the pulse, as an FWHM. It is 0 where none is seen, and NaN
            where it was not fitted. `distance_m` is the middle of a wide return.
    """

    distance_m: NDArray[np.float64]
    sigma_m: NDArray[np.float64]
    signal: NDArray[np.float64]
    background: NDArray[np.float64]
    reflectance: NDArray[np.float64]
    misfit: NDArray[np.float64]
    valid: NDArray[np.bool_]
    reason: NDArray[np.uint8] = None  # type: ignore[assignment]
    saturated: NDArray[np.bool_] = None  # type: ignore[assignment]
    second_distance_m: NDArray[np.float64] | None = None
    second_sigma_m: NDArray[np.float64] | None = None
    second_signal: NDArray[np.float64] | None = None
    width_m: NDArray[np.float64] = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        (frames, rows, cols), valid = self.valid.shape, self.valid
        text = f"<Result: {frames:,} frame(s) of {rows} x {cols} pixels, {valid.mean():.1%} valid"
        if valid.any():
            text += f"; distance {self.distance_m[valid].min():.4g} to {self.distance_m[valid].max():.4g} m"
        if np.isfinite(self.sigma_m).any():
            text += f", median sigma {np.nanmedian(self.sigma_m) * 1e3:.2g} mm"
        return text + ">"

    def __post_init__(self) -> None:
        if self.reason is None:
            object.__setattr__(
                self, "reason", np.where(self.valid, Reason.VALID, Reason.UNKNOWN).astype(np.uint8)
            )
        if self.saturated is None:
            object.__setattr__(self, "saturated", np.zeros_like(self.valid))
        if self.width_m is None:
            object.__setattr__(self, "width_m", np.full(self.valid.shape, np.nan))


def result_maps(result: Result) -> dict[str, NDArray[Any]]:
    maps = {stored: getattr(result, name) for stored, name in MAP_NAMES.items()}
    return {stored: values for stored, values in maps.items() if values is not None}
