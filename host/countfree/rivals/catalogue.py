"""The built-in methods, by name."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.extras import require_extra

from ..data.capture import Capture
from ..decoding.pipeline import decode
from .equi_depth import HierarchicalEdh, OracleEdh, SmoothedPedh
from .equi_width import Coates, FivePercentRule, Mchc
from .interface import Decoder, Method, Rival
from .likelihood import CoarseLikelihood, FullLikelihood
from .partial_histograms import FoldedHistogram, ZoomHistogram
from .sizes import PIXELS
from .sketches import CompressiveHistogram, HistogramLess, SplineSketch


def _deepedh(capture: Capture) -> Any:
    require_extra("learn", "jax", "optax")
    from .deepedh import deepedh_distance_m

    return deepedh_distance_m(capture)


_unfiltered = partial(decode, spatial_filter="none")
_PEAKS: dict[str, Any] = {"mchc": Mchc, "coates": Coates, "five-percent": FivePercentRule}
_RIVALS: dict[str, Any] = {
    "ewh-likelihood": CoarseLikelihood(),
    **{name: kind() for name, kind in _PEAKS.items()},
    "ewh-likelihood-full": FullLikelihood(),
    **{f"{name}-full": kind(full=True) for name, kind in _PEAKS.items()},
    "histogram-less": HistogramLess(),
    "csph-fourier": CompressiveHistogram(),
    "csph-octaves": CompressiveHistogram(octaves=True),
    "spline-sketch": SplineSketch(),
    "oracle-edh": OracleEdh(),
    "hierarchical-edh": HierarchicalEdh(),
    "smoothed-pedh": SmoothedPedh(),
    "zoom-4": ZoomHistogram(4, counter_bits=10),
    **{f"zoom-{counters}": ZoomHistogram(counters) for counters in (8, 16, 32)},
    "zoom-equal-state": ZoomHistogram("state"),
    "zoom-equal-readout": ZoomHistogram("readout"),
    "folded-equal-state": FoldedHistogram("state"),
    "folded-equal-readout": FoldedHistogram("readout"),
}
METHODS: Mapping[str, Method] = MappingProxyType(
    {
        **{name: Decoder(partial(_unfiltered, method=name)) for name in ("fast", "learned")},
        **{name: Decoder(partial(_unfiltered, method=name), "gap") for name in ("paper", "narrowest")},
        **{pixel: Decoder(_unfiltered, pixel) for pixel in PIXELS},
        **{name: Rival(method) for name, method in _RIVALS.items()},
        "fast-filtered": Decoder(decode),
        "deepedh": Decoder(_deepedh, "gap"),
    }
)
_ONE_SIZE = "-full", "zoom-", "folded-", "histogram-less"


def methods_of(given: Any) -> dict[str, Method]:
    """From names, or from a mapping to methods or to names."""
    if not isinstance(given, Mapping):
        names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(isinstance(name, str) for name in names):
            raise ConfigError('give methods by name, as in ["fast"], or your own as {"mine": method}')
        given = dict(zip(names, names, strict=True))
    found = {name: _named(each) if isinstance(each, str) else each for name, each in given.items()}
    for name, method in found.items():
        if isinstance(method, type) or not callable(getattr(method, "estimate", None)):
            raise ConfigError(
                f"the method {name!r} must be an object with `estimate(arrivals)`, as `Method` describes, "
                "and not a function or a class. A function that decodes a capture goes in a `Decoder`"
            )
    return found


def _named(text: str) -> Any:
    name, sized, bins = text.partition(":")
    method: Any = METHODS[one_of("method", name, tuple(METHODS))]
    if sized and (any(part in name for part in _ONE_SIZE) or not bins.isdecimal() or len(bins) > 9):
        raise ConfigError(f"the method {text!r} has no such size: only bins can be chosen, as in mchc:64")
    return replace(method, bins=int(bins)) if sized else method
