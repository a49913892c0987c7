"""The detections behind a simulated capture."""

from collections.abc import Iterator

import numpy as np

from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import detect
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.scene import Scene

from .data.capture import Arrays, joined
from .simulation import MAX_FRAMES, source_of, tell_of_sleep, tile_pixels

MAX_STAMPS = 1 << 27


def iter_stamps(
    scene: Scene,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    frame: int = 0,
    seed: int = 0,
    faults: Faults | None = None,
) -> Iterator[Arrays]:
    """`simulate_stamps`, a few whole pixels at a time."""
    source, step = source_of(scene, config, calibration, faults, seed), tile_pixels(scene)
    whole_number("frame", frame, 0, MAX_FRAMES - 1)
    tell_of_sleep(source.config)
    for first in range(0, scene.signal.size, step):
        for photons in source.photons(scene.tile(first, first + step), frame, first, blind_too=False):
            lit = (found := detect(source.config, photons)).cycle >= 0
            row, col = np.divmod((first + found.pixel[lit]).astype(np.int32), scene.shape[1])
            yield {"row": row, "col": col, "cycle": found.cycle[lit], "tick": found.tick[lit]}
            first += photons.pixels


def simulate_stamps(
    scene: Scene,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    frame: int = 0,
    seed: int = 0,
    faults: Faults | None = None,
) -> Arrays:
    """The detections behind one `frame` that `simulate` makes from this `seed`, with the laser on.

    They are the arrays `row`, `col`, `cycle` and `tick`, pixel by pixel and in time order.
    """
    parts, count = [], 0
    for part in iter_stamps(scene, config, calibration, frame=frame, seed=seed, faults=faults):
        parts.append(part)
        if (count := count + len(part["tick"])) > MAX_STAMPS:
            raise ConfigError(
                f"the frame has over {MAX_STAMPS:,} stamps: take them in pieces, by iter_stamps"
            )
    return joined(parts)
