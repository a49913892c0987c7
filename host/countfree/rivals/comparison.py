"""Running several methods on the same photons."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.sampling import PhotonSource, emulation_cost
from countfree_emulator.light.scene import MAX_PIXELS, Scene
from countfree_emulator.photons import Photons

from ..data.capture import capture_of_arrays, joined, register_arrays
from ..data.result import Result
from ..notices import Progress, silently
from ..simulation import source_of, truth_of, warn_of_flaws
from ..workers import Workers
from .catalogue import methods_of
from .interface import Arrivals, Decoder, Method, bits_of
from .sizes import with_pixel
from .sweeps import cases_of, combinations, taken_by
from .table import Comparison, scores_of

Methods = dict[str, Method]
_TILE_PIXELS, _TILE_PHOTONS, _EMPTY_COLS = 128, 2e7, 25


def compare(
    scene: Scene | Callable[..., Scene],
    methods: Mapping[str, Method | str] | Iterable[str] | str,
    config: SensorConfig | Callable[..., SensorConfig] | None = None,
    calibration: Calibration | Callable[..., Calibration] | None = None,
    *,
    seed: int | Callable[..., int] = 0,
    faults: Faults | Callable[..., Faults] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    found_within_m: float | None = None,
    empty_pixels: int = 500,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Comparison:
    """Give several methods the photons that `simulate` draws from this `seed`, and score them.

    Args:
        methods: names from `METHODS`, or a mapping from names of your choice to methods or to those names.
            "fast", "learned" and "fast-filtered" decode the sensor's own pixel. Any other has its own, and
            "mchc:64" gives it 64 bins.
        sweep: values for `signal`, `background`, `seed`, a sensor's key of `Settings`, or a field of
            `config`, `calibration` or `faults`. Every combination is run. For anything else, give in place
            of the scene or of those a function, which gets the values that its parameters name.
        found_within_m: a surface counts as found if its error is less. Default: a thirtieth of the range.
        empty_pixels: false alarms are also counted on up to so many copies of pixels, with no return.
    """
    methods, swept, workers = methods_of(methods), combinations(sweep or {}), workers or Workers()
    parts: dict[str, Any] = {"scene": scene, "config": config or SensorConfig(), "seed": seed}
    parts |= {"calibration": calibration or Calibration(), "faults": faults or Faults()}
    within_m = found_within_m and real_number("the error that counts as found (m)", found_within_m, 1e-9, 1e9)
    whole_number("empty_pixels", empty_pixels, 0, MAX_PIXELS)
    for case in cases_of(parts, swept) if len(swept) > 1 else ():
        source_of(**case)  # so that a wrong value is known before the long work
    comparison = Comparison(list(swept[0]))
    for index, (values, case) in enumerate(zip(swept, cases_of(parts, swept), strict=True)):
        source, own = source_of(**case), case["scene"]
        warn_of_flaws(own, source.config, source.calibration)

        def within_case(done: int, total: int, index: int = index) -> None:
            progress(index * total + done, len(swept) * total)

        found, dark = _answers(methods, source, own, 0, workers, within_case), _emptied(own, empty_pixels)
        in_the_dark = _answers(methods, source, dark, 2, workers, silently) if dark else {}
        truth = truth_of(own, source.config)
        for name, answer in found.items():
            scores = scores_of(answer, in_the_dark.get(name, [[]])[0], truth, source, within_m or 0)
            comparison._add({"method": name} | values | scores | _bits(methods[name], source), answer[0])
    return comparison


def _bits(method: Any, source: PhotonSource) -> dict[str, Any]:
    bits: Any = method.bits(source.config) if hasattr(method, "bits") else (np.nan, np.nan)
    if isinstance(method, Decoder):  # a window's size follows the pulse
        own = with_pixel(source.config, method.pixel, method.bins)
        bits = bits_of(own.for_pulse(source.calibration.pulse))
    return {"state_bits": bits[0], "readout_bits": bits[1]}


def _emptied(scene: Scene, most_pixels: int) -> Scene | None:
    """A small image, with backgrounds from all over the scene."""
    rows, cols = scene.shape
    if not (most_pixels and scene.background.any()):
        return None
    cols = min(cols, most_pixels, max(most_pixels // rows, _EMPTY_COLS))
    shape = min(rows, most_pixels // cols), cols
    places = (np.linspace(0, n - 1, few).astype(int) for n, few in zip(scene.shape, shape, strict=True))
    return Scene(np.full(shape, np.nan), np.zeros(shape), scene.background[np.ix_(*places)])


def _answers(
    methods: Methods, source: PhotonSource, scene: Scene, frame: int, workers: Workers, tell: Progress
) -> dict[str, Floats]:
    """Each method's distances and sigmas, shape (2, rows, cols)."""
    light, tiles, found = (scene.signal.max(), scene.background.max()), [], {}
    cost = emulation_cost(source.config, source.calibration.pulse, *light, every_arrival=True)
    starts = range(0, scene.signal.size, int(np.clip(_TILE_PHOTONS / cost, 1, _TILE_PIXELS)))
    tasks = ((methods, source, scene.tile(s, s + starts.step), frame, s) for s in starts)
    for tile in workers.map(_of_tile, tasks):
        tiles.append(tile)
        tell(len(tiles) * len(methods), 2 * len(starts) * len(methods))
    for (name, method), parts in zip(methods.items(), zip(*tiles, strict=True), strict=True):
        if isinstance(method, Decoder):
            arrays = joined([{k: row[0, 0] for k, row in register_arrays(part).items()} for part in parts])
            capture = capture_of_arrays(parts[0].config, source.calibration, arrays, scene.shape, {})
            answer = method.decode(capture, **taken_by(method.decode, {"workers": workers}))
            parts = (_checked(name, answer, scene.signal.size),)
        found[name] = np.hstack(parts).reshape(2, *scene.shape)
        tell(len(starts) * (len(methods) + len(found)), 2 * len(starts) * len(methods))
    return found


def _of_tile(methods: Methods, source: PhotonSource, tile: Scene, frame: int, first: int) -> list[Any]:
    def draw(scene: Scene, stream: int) -> Arrivals:
        photons = Photons.joined(list(source.photons(scene, stream, first, blind_too=True)))
        return Arrivals(source.config, source.calibration, photons, dimmed)

    def dimmed(share: Floats) -> Arrivals:
        return draw(replace(tile, signal=tile.signal * share, background=tile.background * share), frame + 1)

    arrivals = draw(tile, frame)
    return [
        arrivals.capture(method.pixel, method.bins)
        if isinstance(method, Decoder)
        else _checked(name, method.estimate(arrivals), tile.signal.size)
        for name, method in methods.items()
    ]


def _checked(name: str, answer: Any, pixels: int) -> Floats:
    pair = (answer.distance_m, answer.sigma_m) if isinstance(answer, Result) else answer
    distance_m, sigma_m = map(
        np.asarray, pair if isinstance(pair, tuple) and len(pair) == 2 else (pair, np.nan)
    )
    for values, sizes in (distance_m, [pixels] * bool(distance_m.ndim)), (sigma_m, [1, pixels]):
        if values.dtype.kind not in "fiu" or values.size not in sizes:
            raise ConfigError(
                f"the method {name!r} must give a distance, and perhaps a sigma, for each of its {pixels} "
                f"pixels, and gave {values.dtype} of the shape {values.shape}"
            )
    return np.array(np.broadcast_arrays(distance_m.ravel(), sigma_m.ravel()), np.float64)
