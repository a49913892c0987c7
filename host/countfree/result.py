"""What a decoder made of a capture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The name of each map in files, and in Python.
MAP_NAMES = {
    "distance": "distance_m",
    "sigma": "sigma_m",
    "signal": "signal",
    "background": "background",
    "reflectance": "reflectance",
    "misfit": "misfit",
    "valid": "valid",
}


@dataclass(frozen=True, eq=False)
class Result:
    """Maps of shape (frames, rows, cols). All but `background` and `misfit` are NaN where `valid` is false.

    Attributes:
        distance_m: along the ray, within the unambiguous range.
        sigma_m: the distance's standard error. Only the `fast` decoder knows it.
        signal: laser arrivals a cycle.
        background: ambient arrivals a cycle.
        reflectance: signal times distance squared, over the calibration's `white_signal`.
        misfit: the `fast` fit's chi-square for each boundary. A true model gives about 0.6.
        valid: whether the pixel holds a return that the model explains.
    """

    distance_m: NDArray[np.float64]
    sigma_m: NDArray[np.float64]
    signal: NDArray[np.float64]
    background: NDArray[np.float64]
    reflectance: NDArray[np.float64]
    misfit: NDArray[np.float64]
    valid: NDArray[np.bool_]


def result_maps(result: Result) -> dict[str, NDArray[Any]]:
    return {stored: getattr(result, name) for stored, name in MAP_NAMES.items()}
