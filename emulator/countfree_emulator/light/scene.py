"""The light that reaches each pixel."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.array_types import Floats
from ..common.checks import agreed_bin_s, flag, real_number, whole_number
from ..common.errors import ConfigError, named

MAX_PIXELS = 1 << 26
MAX_FLUX = 1e6
MAX_TRANSIENT_BINS = 1 << 22


_CUBE_VALUES_AT_ONCE, _MOST_FOOTPRINT = 1 << 22, 64
# A patch holds an edge if a gap between its samples is over both these shares: of its distance and its depth.
_EDGE_OF_DISTANCE, _EDGE_OF_PATCH = 0.02, 0.4


class Transients(np.ndarray):
    """Transients that know their times. What is cut out of them, or computed from them, does not."""

    bin_s: float | None = None
    start_s: float = 0.0


def share_of_white(levels: NDArray[Any]) -> Floats:
    """The whole numbers of an 8-bit or 16-bit image, from 0 to 1."""
    return np.asarray(levels / (255 if levels.dtype.itemsize != 2 and levels.max() <= 255 else 65535))


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """A scene. Make one with `Scene.flat`, `Scene.from_depth` or `Scene.from_transients`.

    Attributes:
        distance_m: (rows, cols), along the ray. NaN where there is no surface, or a transient.
        signal: (rows, cols), mean laser arrivals a cycle.
        background: (rows, cols), mean ambient arrivals a cycle.
        transients: (rows, cols, bins), in place of a pulse at `distance_m`.
        transient_bin_s: the width of those bins; None if they span one period.
        white_signal: the signal of a white surface at 1 m, where the scene was lit that way.
        transient_start_s: when the transients' first bin begins.
        apply_pulse: whether the transients are responses to an impulse, which the pulse has yet to blur.
        patches: (rows, cols, samples, 2), where pixels have a footprint: the distance of each sample that a
            pixel sees, and its share of the signal. `distance_m` is then their mean, or NaN on an edge.
    """

    distance_m: Floats
    signal: Floats
    background: Floats
    transients: Any = None
    transient_bin_s: float | None = None
    white_signal: float | None = None
    transient_start_s: float = 0.0
    apply_pulse: bool = False
    patches: Floats | None = None

    def __post_init__(self) -> None:
        distance_m = _image("distance", self.distance_m)
        if np.any(distance_m < 0) or np.isinf(distance_m).any():
            raise ConfigError("a distance cannot be negative or infinite; NaN means no surface")
        object.__setattr__(self, "distance_m", distance_m)
        for name in "signal", "background":
            flux = _like(name, getattr(self, name), distance_m)
            for extreme in flux.min(), flux.max():
                real_number(f"{name} (arrivals a cycle)", extreme, 0, MAX_FLUX)
            object.__setattr__(self, name, flux)

    def __repr__(self) -> str:
        def span(values: Floats) -> str:
            return " to ".join(dict.fromkeys(f"{each:.3g}" for each in (values.min(), values.max())))

        known_m = self.distance_m[np.isfinite(self.distance_m)]
        seen = f"surfaces at {span(known_m)} m" if known_m.size else "no surface"
        seen = seen if self.transients is None else f"transients of {self.transients.shape[2]:,} bins"
        seen += "" if self.patches is None else f", {self.patches.shape[2]} samples each"
        light = f"signal {span(self.signal)}, background {span(self.background)}"
        return f"<Scene: {self.shape[0]} x {self.shape[1]} pixels; {seen}; {light}>"

    @classmethod
    def flat(cls, distance_m: ArrayLike, signal: float, background: float, pixels: int = 1) -> Self:
        """A list of equally lit pixels: `pixels` of them at one distance, or one for each distance."""
        distances = np.ravel(np.asarray(distance_m, float))
        if len(distances) == 1:
            distances = np.broadcast_to(distances, whole_number("pixels", pixels, 1, MAX_PIXELS))
        return cls(distances[None], np.asarray(signal), np.asarray(background))

    @classmethod
    def from_depth(
        cls,
        depth_m: ArrayLike,
        signal: float,
        background: float,
        reflectance: ArrayLike = 1.0,
        *,
        footprint: int = 1,
    ) -> Self:
        """Surfaces at `depth_m` (rows, cols), where 0, NaN and infinity mean none.

        `signal` is that of a white surface at 1 m, and falls with `reflectance` (0 to 1) and with
        the square of the depth. An image's uint8 or uint16 is scaled to that range. Every pixel gets
        the same `background`.

        With a `footprint` of N, each pixel sees N x N samples of the map, so the scene has N times fewer rows
        and columns. Its truth is their mean distance, weighted by their light. A pixel on an edge has two
        right answers, and so no truth.
        """
        depth = _image("depth", depth_m)
        depth = np.where(np.isfinite(depth) & (depth != 0), depth, np.nan)
        if (levels := np.asarray(reflectance)).ndim and levels.dtype in (np.uint8, np.uint16):
            reflectance = share_of_white(levels)
        albedo = _like("reflectance", reflectance, depth)
        if not np.all((albedo >= 0) | np.isnan(depth)):
            raise ConfigError("reflectance must be a number, 0 or more, wherever there is a surface")
        signal = real_number("signal (arrivals a cycle)", signal, 0, 1e12)
        lit = np.nan_to_num(signal * albedo / depth**2).clip(max=MAX_FLUX)
        if whole_number("the footprint", footprint, 1, min(*depth.shape, _MOST_FOOTPRINT)) == 1:
            return cls(depth, lit, np.asarray(background), white_signal=signal or None)
        depth, lit = patches_of(depth, footprint), patches_of(lit, footprint)
        shares = lit / lit.sum(axis=2, keepdims=True).clip(min=1e-300)
        patches, truth = np.stack([depth, shares], axis=3), _mean_distance_m(depth, shares)
        return cls(
            truth, lit.mean(axis=2), np.asarray(background), white_signal=signal or None, patches=patches
        )

    @classmethod
    def from_transients(
        cls,
        cube: Any,
        signal: float,
        background: float,
        normalize: bool = True,
        bin_s: float | None = None,
        *,
        apply_pulse: bool = False,
    ) -> Self:
        """Transients of shape (rows, cols, bins), (pixels, bins) or (bins,).

        They span one period, unless `bin_s` gives the width of a measured histogram's bins.
        `cube` is read in pieces, so it may be memory-mapped. Each pixel gets `signal` arrivals a
        cycle; without `normalize` they keep their relative brightness and their mean gets that.
        A measured histogram holds the laser's pulse already. A rendered one needs `apply_pulse`.
        """
        own_bin_s, start_s = (cube.bin_s, cube.start_s) if isinstance(cube, Transients) else (None, 0.0)
        bin_s = agreed_bin_s(own_bin_s, bin_s, named("bin_s", key="transient_bin"))
        cube = cube if hasattr(cube, "shape") else np.asarray(cube)
        if not 1 <= len(cube.shape) <= 3 or cube.dtype.kind not in "fiub" or 0 in cube.shape:
            raise ConfigError(
                f"transients are numbers of shape (rows, cols, bins), not {cube.dtype} of shape {cube.shape}"
            )
        if len(cube.shape) < 3:
            cube = np.asarray(cube)[(None,) * (3 - len(cube.shape))]
        rows, cols, bins = cube.shape
        whole_number("the number of pixels", rows * cols, 1, MAX_PIXELS)
        step = max(_CUBE_VALUES_AT_ONCE // whole_number("a transient's bins", bins, 1, MAX_TRANSIENT_BINS), 1)
        energy = np.empty(rows * cols)
        for start in range(0, rows * cols, step):
            piece = _pixels_of(cube, start, min(start + step, rows * cols))
            sound = np.isfinite(piece).all(axis=1) & (piece >= 0).all(axis=1)
            if not sound.all():
                row, col = divmod(start + int(sound.argmin()), cols)
                raise ConfigError(
                    f"the transient at row {row}, column {col} has a negative or non-finite value: "
                    "set such bins to 0"
                )
            energy[start : start + step] = piece.sum(axis=1)
        share = energy > 0 if normalize or not energy.any() else energy / energy.mean()
        lit = real_number("signal (arrivals a cycle)", signal, 0, MAX_FLUX) * share.reshape(rows, cols)
        bin_s = None if bin_s is None else real_number("a transient's bin (s)", bin_s, 1e-15, 1)
        return cls(
            np.broadcast_to(np.nan, (rows, cols)),
            np.asarray(lit),
            np.asarray(background),
            cube,
            bin_s,
            transient_start_s=start_s,
            apply_pulse=flag("apply_pulse", apply_pulse),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.distance_m.shape[0], self.distance_m.shape[1]

    def tile(self, start: int, stop: int) -> "Scene":
        """Pixels `start` to `stop`, counted row by row, as a list of pixels held in memory."""
        stop = min(stop, self.distance_m.size)
        maps = (self.distance_m, self.signal, self.background)
        distance_m, signal, background = (values.flat[start:stop][None] for values in maps)
        transients = None if self.transients is None else _pixels_of(self.transients, start, stop)[None]
        patches = None if self.patches is None else _pixels_of(self.patches, start, stop)[None]
        return replace(
            self,
            distance_m=distance_m,
            signal=signal,
            background=background,
            transients=transients,
            patches=patches,
        )


def patches_of(image: Floats, side: int) -> Floats:
    """Squares of an image, shape (rows, cols, side * side). Rows and columns that fill none are left out."""
    rows, cols = (size // side for size in image.shape)
    squares = image[: rows * side, : cols * side].reshape(rows, side, cols, side)
    return squares.swapaxes(1, 2).reshape(rows, cols, -1)


def _mean_distance_m(depth_m: Floats, shares: Floats) -> Floats:
    mean_m = np.sum(np.nan_to_num(depth_m) * shares, axis=2)
    gaps_m = np.nan_to_num(np.diff(np.sort(depth_m, axis=2), axis=2))
    edge = gaps_m.max(axis=2) > np.maximum(_EDGE_OF_DISTANCE * mean_m, _EDGE_OF_PATCH * gaps_m.sum(axis=2))
    return np.where(edge | (mean_m == 0), np.nan, mean_m)


def _pixels_of(cube: Any, start: int, stop: int) -> Floats:
    cols = cube.shape[1]
    pieces = [
        cube[row, max(start - row * cols, 0) : min(stop - row * cols, cols)]
        for row in range(start // cols, (stop - 1) // cols + 1)
    ]
    return np.concatenate(pieces, dtype=np.float64)


def _image(name: str, values: ArrayLike) -> Floats:
    array = np.atleast_2d(np.asarray(values))
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise ConfigError(f"{name} must be numbers of shape (rows, cols), not {array.dtype} of {array.shape}")
    whole_number("the number of pixels", array.size, 1, MAX_PIXELS)
    return array.astype(np.float64, copy=False)


def _like(name: str, values: ArrayLike, image: Floats) -> Floats:
    array = np.asarray(values, np.float64)
    if array.ndim and np.atleast_2d(array).shape != image.shape:
        raise ConfigError(f"{name} has shape {array.shape} but the depth has {image.shape}: make them alike")
    return np.broadcast_to(array, image.shape)
