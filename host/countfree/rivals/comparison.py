"""Running several methods on the same photons."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Photons, Registers

from ..workers import Workers
from .equi_depth import PIXELS, Countfree, HierarchicalEdh, OracleEdh, SmoothedPedh
from .equi_width import Coates, FivePercentRule, Mchc
from .image_methods import DeePedh, Filtered, ImageMethod
from .interface import Arrivals, Method
from .likelihood import CoarseLikelihood, FullLikelihood
from .partial_histograms import FoldedHistogram, ZoomHistogram
from .sketches import CompressiveHistogram, HistogramLess, SplineSketch

PIXEL_METHODS: Mapping[str, Method] = MappingProxyType(
    {
        "fast": Countfree("fast"),
        "paper": Countfree("paper"),
        "narrowest": Countfree("narrowest"),
        "ewh-likelihood": CoarseLikelihood(),
        "mchc": Mchc(),
        "coates": Coates(),
        "five-percent": FivePercentRule(),
        "ewh-likelihood-full": FullLikelihood(),
        "mchc-full": Mchc(full=True),
        "coates-full": Coates(full=True),
        "five-percent-full": FivePercentRule(full=True),
        "histogram-less": HistogramLess(),
        "csph-fourier": CompressiveHistogram(),
        "csph-octaves": CompressiveHistogram(octaves=True),
        "spline-sketch": SplineSketch(),
        "oracle-edh": OracleEdh(),
        "hierarchical-edh": HierarchicalEdh(),
        "smoothed-pedh": SmoothedPedh(),
        **{pixel: Countfree("fast", pixel) for pixel in PIXELS},
        **{f"zoom-{counters}": ZoomHistogram(counters) for counters in (8, 16, 32)},
        "zoom-equal-state": ZoomHistogram("state"),
        "zoom-equal-readout": ZoomHistogram("readout"),
        "folded-equal-state": FoldedHistogram("state"),
        "folded-equal-readout": FoldedHistogram("readout"),
    }
)
METHODS: Mapping[str, Method] = MappingProxyType(
    {**PIXEL_METHODS, "fast-filtered": Filtered(), "deepedh": DeePedh()}
)

_TILE_PIXELS = 128


def compare(
    scene: Scene,
    methods: Mapping[str, Method | str] | Iterable[str] | str,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    seed: int = 0,
    workers: Workers | None = None,
) -> dict[str, Floats]:
    """Each method's distances in metres, shape (rows, cols), from the same arrivals.

    `methods` are names from `METHODS`, or a mapping from names of your choice to methods or to those names.
    Of those, only "fast-filtered" and "deepedh" use a pixel's neighbours.
    """
    config, calibration = config or SensorConfig(), calibration or Calibration()
    methods = _resolved(methods)
    if not isinstance(scene, Scene):
        raise ConfigError(
            f"compare takes one Scene, and not a {type(scene).__name__}: make one with Scene.flat"
        )
    if config.mode != "free-running" or not config.laser_off_settings.cycles:
        raise ConfigError(
            "a comparison needs a free-running sensor with laser-off cycles; each method picks its own mode"
        )
    starts = range(0, scene.distance_m.size, _TILE_PIXELS)
    tasks = (
        (dict(methods), config, calibration, scene.tile(start, start + _TILE_PIXELS), seed, start)
        for start in starts
    )
    tiles, found = list((workers or Workers()).map(_compare_tile, tasks)), {}
    for (name, method), parts in zip(methods.items(), zip(*tiles, strict=True), strict=True):
        if isinstance(method, ImageMethod):
            found[name] = method.of_image(config, calibration, Registers.joined(parts), scene.shape)
        else:
            found[name] = np.concatenate(parts, dtype=np.float64)
    return {name: distance_m.reshape(scene.shape) for name, distance_m in found.items()}


def _resolved(methods: Any) -> dict[str, Method]:
    if not isinstance(methods, Mapping):
        names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        if not all(isinstance(name, str) for name in names):
            raise ConfigError('give methods by name, as in ["fast"], or your own as {"mine": method}')
        methods = dict(zip(names, names, strict=True))
    found = {
        name: METHODS[one_of("method", each, tuple(METHODS))] if isinstance(each, str) else each
        for name, each in methods.items()
    }
    for name, method in found.items():
        if isinstance(method, type) or not callable(getattr(method, "estimate", None)):
            raise ConfigError(
                f"the method {name!r} must be an object with `estimate(arrivals)`, as `Method` describes, "
                "and not a function or a class"
            )
    return found


def _estimated(name: str, method: Method, arrivals: Arrivals, pixels: int) -> Floats:
    distances_m = np.asarray(method.estimate(arrivals))
    if distances_m.dtype.kind not in "fiu" or distances_m.size != pixels or distances_m.ndim == 0:
        raise ConfigError(
            f"the method {name!r} must give a distance for each of the {pixels} pixels of its arrivals, and "
            f"gave {distances_m.dtype} of the shape {distances_m.shape}"
        )
    return distances_m.ravel()


def _compare_tile(
    methods: dict[str, Method],
    config: SensorConfig,
    calibration: Calibration,
    tile: Scene,
    seed: int,
    first: int,
) -> list[Any]:
    # With no dead time, every arrival is a detection.
    source = PhotonSource(replace(config, dead_time_s=0), calibration, seed=seed)

    def draw(scene: Scene, stream: int) -> Photons:
        return Photons.joined(list(source.photons(scene, stream, first, blind_too=False)))

    def dimmed(transmission: Floats) -> Arrivals:
        dim = replace(tile, signal=tile.signal * transmission, background=tile.background * transmission)
        return Arrivals(config, calibration, draw(dim, 1))

    arrivals = Arrivals(config, calibration, draw(tile, 0), dimmed)
    return [
        method.registers(arrivals)
        if isinstance(method, ImageMethod)
        else _estimated(name, method, arrivals, tile.distance_m.size)
        for name, method in methods.items()
    ]
