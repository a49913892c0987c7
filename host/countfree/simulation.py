"""From a scene to a capture."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import length_hint

import numpy as np

from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.flux import is_sharper_than_pulse, true_distance_m
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Registers

from .backends import backend_named
from .data.capture import BLOCK_PIXELS, Capture, Truth, capture_of_registers, join_captures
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
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Capture:
    """Expose a sensor to a scene, or to each of several in turn, for `frames` frames each.

    The same `seed` gives the same registers for any `workers` and any `backend`: "emulator",
    "golden", "verilator" or "icarus".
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
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Iterator[Capture]:
    """`simulate`, a few whole frames at a time, so that more frames take no more memory."""
    config, calibration = config or SensorConfig(), calibration or Calibration()
    if gate := calibration.gate_s and calibration.gate_ticks(config):
        config = replace(config, gate_s=(gate[0] * config.tick_s, sum(gate) * config.tick_s))
    config = config.for_pulse(calibration.pulse)
    whole_number("frames", frames, 1, MAX_FRAMES)
    backend_named(backend)
    scenes = [scene] if isinstance(scene, Scene) else scene
    count, remaining, workers = length_hint(scenes, 1), iter(scenes), workers or Workers()
    if (first := next(remaining, None)) is None:
        raise ConfigError("there are no scenes to simulate")
    if first.white_signal:
        calibration = replace(calibration, white_signal=first.white_signal)
    source, shape = PhotonSource(config, calibration, faults or Faults(), seed), first.shape
    notes = {"source": "simulated", "seed": str(seed), **({"faults": repr(faults)} if faults else {})}
    pixels, done, warned = first.distance_m.size, 0, False
    block_frames = max(min(BLOCK_PIXELS // pixels, 1024), 1)

    for index, each in enumerate(chain([first], remaining)):
        if each.shape != shape:
            raise ConfigError(f"scene {index} has the shape {each.shape}, and the first {shape}")
        warned, step = warned or _warn_of_flaws(each, config, calibration), _TILE_PIXELS[backend]
        if each.transients is not None:
            step = min(step, max(_MOST_TILE_VALUES // each.transients.shape[2], 1))
        starts, numbers = range(0, pixels, step), range(index * frames, (index + 1) * frames)
        distance_m = np.concatenate([true_distance_m(config, each.tile(s, s + step)) for s in starts])
        truth = Truth(distance_m.reshape(shape), each.signal, each.background)
        tasks = ((source, backend, each.tile(s, s + step), frame, s) for frame in numbers for s in starts)
        tiles = workers.map(simulate_tile, tasks)
        for _ in range(0, frames, block_frames):
            parts = []
            for registers in islice(tiles, block_frames * len(starts)):
                parts.append(registers)
                done += len(registers.detections)
                progress(done, max(count, index + 1) * frames * pixels)
            yield capture_of_registers(config, calibration, Registers.joined(parts), shape, notes, truth)


def _warn_of_flaws(scene: Scene, config: SensorConfig, calibration: Calibration) -> bool:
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


def simulate_tile(source: PhotonSource, backend: str, tile: Scene, frame: int, first_pixel: int) -> Registers:
    run = backend_named(backend)
    batches = source.photons(tile, frame, first_pixel, blind_too=backend != "emulator")
    return Registers.joined([run(source.config, photons) for photons in batches])
