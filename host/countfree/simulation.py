"""From a scene to a capture."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import length_hint

import numpy as np

from countfree_emulator.common.checks import flag, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import detect
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.flux import is_sharper_than_pulse, true_distance_m
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene

from .backends import backend_named
from .data.capture import (
    Arrays,
    Capture,
    Truth,
    capture_of_arrays,
    frames_a_block,
    histogram_type,
    join_captures,
    joined,
)
from .notices import Progress, notice, silently
from .workers import Workers

MAX_FRAMES = 1 << 30

# Tiles take a second or less, so that progress shows and Ctrl-C answers.
_TILE_PIXELS = {"emulator": 1024, "verilator": 16, "golden": 1, "icarus": 1}
_MOST_TILE_VALUES = 1 << 21


def simulate(
    scene: Scene | Iterable[Scene],
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    frames: int = 1,
    seed: int = 0,
    faults: Faults | None = None,
    backend: str = "emulator",
    histograms: bool = False,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Capture:
    """Expose a sensor to a scene, or to each of several in turn, for `frames` frames each.

    The same `seed` gives the same registers for any `workers` and any `backend`: "emulator",
    "golden", "verilator" or "icarus". With `histograms`, the capture also counts the same detections on
    each tick.
    """
    return join_captures(
        iter_simulate(
            scene,
            config,
            calibration,
            frames=frames,
            seed=seed,
            faults=faults,
            backend=backend,
            histograms=histograms,
            workers=workers,
            progress=progress,
        )
    )


def iter_simulate(
    scene: Scene | Iterable[Scene],
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    frames: int = 1,
    seed: int = 0,
    faults: Faults | None = None,
    backend: str = "emulator",
    histograms: bool = False,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Iterator[Capture]:
    """`simulate`, a few whole frames at a time, so that more frames take no more memory."""
    whole_number("frames", frames, 1, MAX_FRAMES)
    backend_named(backend)
    scenes = [scene] if isinstance(scene, Scene) else scene
    count, remaining, workers = length_hint(scenes, 1), iter(scenes), workers or Workers()
    if (first := next(remaining, None)) is None:
        raise ConfigError("there are no scenes to simulate")
    source, shape = source_of(first, config, calibration, faults, seed), first.shape
    config, calibration = source.config, source.calibration
    if flag("histograms", histograms):
        tell_of_sleep(config)
    notes = {"source": "simulated", "seed": str(seed), **({"faults": repr(faults)} if faults else {})}
    pixels, done, warned = first.distance_m.size, 0, False
    block_frames = min(frames_a_block(pixels, config.ticks * histograms), 1024)

    for index, each in enumerate(chain([first], remaining)):
        if each.shape != shape:
            raise ConfigError(f"scene {index} has the shape {each.shape}, and the first {shape}")
        warned, step = warned or warn_of_flaws(each, config, calibration), tile_pixels(each, backend)
        starts, numbers = range(0, pixels, step), range(index * frames, (index + 1) * frames)
        tasks = ((source, backend, each.tile(s, s + step), n, s, histograms) for n in numbers for s in starts)
        tiles, truth = workers.map(simulate_tile, tasks), truth_of(each, config)
        for _ in range(0, frames, block_frames):
            parts = []
            for arrays in islice(tiles, block_frames * len(starts)):
                parts.append(arrays)
                done += len(arrays["detections"])
                progress(done, max(count, index + 1) * frames * pixels)
            yield capture_of_arrays(config, calibration, joined(parts), shape, notes, truth)


def source_of(
    scene: Scene,
    config: SensorConfig | None,
    calibration: Calibration | None,
    faults: Faults | None,
    seed: int,
) -> PhotonSource:
    """With the sensor and the calibration as a capture of this scene has them."""
    config, calibration = config or SensorConfig(), calibration or Calibration()
    if gate := calibration.gate_s and calibration.gate_ticks(config):
        config = replace(config, gate_s=(gate[0] * config.tick_s, sum(gate) * config.tick_s))
    if scene.white_signal:
        calibration = replace(calibration, white_signal=scene.white_signal)
    return PhotonSource(config.for_pulse(calibration.pulse), calibration, faults or Faults(), seed)


def tile_pixels(scene: Scene, backend: str = "emulator") -> int:
    bins = 1 if scene.transients is None else scene.transients.shape[2]
    return min(_TILE_PIXELS[backend], max(_MOST_TILE_VALUES // bins, 1))


def truth_of(scene: Scene, config: SensorConfig) -> Truth:
    starts = range(0, scene.signal.size, tile_pixels(scene))
    distance_m = np.concatenate([true_distance_m(config, scene.tile(s, s + starts.step)) for s in starts])
    return Truth(distance_m.reshape(scene.shape), scene.signal, scene.background)


def tell_of_sleep(config: SensorConfig) -> None:
    if config.mode == "gated":
        notice("a gated SPAD sleeps outside its window, so these are the detections of one that never does")


def warn_of_flaws(scene: Scene, config: SensorConfig, calibration: Calibration) -> bool:
    if beyond := np.count_nonzero(scene.distance_m >= calibration.range_start_m + config.range_m):
        notice(
            f"{beyond:,} pixels lie beyond the unambiguous range of {config.range_m:.4g} m (the farthest "
            f"at {np.nanmax(scene.distance_m):.4g} m) and wrap round: check the depth's scale, or "
            "lengthen the period"
        )
    rendered = scene.transients is not None and not scene.apply_pulse
    if sharp := rendered and is_sharper_than_pulse(config, calibration.pulse, scene):
        notice(
            "the transients are sharper than the pulse that the decoder will assume: if they were "
            f"rendered, give {named('apply_pulse')}; if they were measured, give their own {named('fwhm')} "
            f"or {named('pulse')}"
        )
    return bool(beyond or sharp)


def simulate_tile(
    source: PhotonSource, backend: str, tile: Scene, frame: int, first_pixel: int, histograms: bool
) -> Arrays:
    run, config, parts = backend_named(backend), source.config, []
    for photons in source.photons(tile, frame, first_pixel, blind_too=backend != "emulator"):
        parts.append(run(config, photons).arrays())
        if histograms:
            parts[-1]["histograms"] = (
                detect(config, photons).histograms(config.ticks).astype(histogram_type(config))
            )
    return joined(parts)
