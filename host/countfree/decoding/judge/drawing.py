"""Sending sensors of the world through the emulator and the fits, into files that training reads."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from countfree_emulator.common.atomic import replacing
from countfree_emulator.photons import Registers

from ..idealised import idealised, with_glass
from ..pixels import Pixels
from ..proposals import PROPOSALS, propose
from ..records import Records, columns_of, records_of
from ..shadow import awake, dimmed
from ..world.sensors import COUNTS, WORLDS, Sensor, draw_sensor
from ..world.surfaces import TRUTH

_SEED, _PHOTONS_A_SENSOR, _LEAST_PIXELS, MOST_PIXELS = 0x10D6E, 3e6, 40, 700
# A few pixels get boundaries that no light gives, as from a broken link or a table in the wrong order.
_GARBLED_SHARE = 0.004


def sensor_of(family: str, number: int) -> tuple[Sensor, int, np.random.Generator]:
    """With the returns that are asked of it, and the stream that goes on to draw its pixels."""
    numbers = np.random.default_rng([_SEED, list(COUNTS).index(family), number])
    two = numbers.random() < {"recording": 0.55, "altimeter": 0.9, "track": 0.75}.get(family, 0.25)
    return draw_sensor(family, numbers), 1 + two, numbers


def draw(folder: Path, family: str, number: int) -> None:
    if (path := folder / f"{family}-{number}.npz").exists():
        return
    sensor, returns, numbers = sensor_of(family, number)
    cost = sensor.setup.cost(min(sensor.most_signal, 2), sensor.background)
    count = int(np.clip(_PHOTONS_A_SENSOR / cost, _LEAST_PIXELS, MOST_PIXELS))
    pixels, truth = sensor.seen(MOST_PIXELS if family in WORLDS["tracks"] else count, numbers)
    boundaries = pixels.readout.boundaries
    garbled = (numbers.random(len(pixels)) < _GARBLED_SHARE) & (pixels.config.bins >= 8)
    for row in np.flatnonzero(garbled):
        noise = numbers.integers(int(boundaries.max()) + 1, size=boundaries.shape[1])
        boundaries[row] = boundaries[row, ::-1] if row % 2 else noise
    truth.kind[garbled], truth.delay[garbled], truth.other[garbled] = -1, np.nan, np.nan
    if sensor.glass and (pixels := with_glass(pixels)).instrument.glass:
        pixels = _out_of_the_shadow(pixels, truth)
    beside = {"rises": pixels.rises, "glass": pixels.instrument.glass or None}
    arrays: dict[str, Any] = pixels.readout.arrays() | {k: v for k, v in beside.items() if v is not None}
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, truth=columns_of(truth), fits=columns_of(propose(pixels, returns)), **arrays)


def _out_of_the_shadow(pixels: Pixels, truth: Records) -> Pixels:
    """The ideal pixels, which are what the judge sees. Their truth replaces the real one."""
    ideal, instrument = idealised(pixels), pixels.instrument
    truth.background = dimmed(instrument, truth.background)
    for delay, signal in (truth.delay, truth.signal), (truth.other, truth.other_signal):
        signal *= awake(instrument, truth.background, delay)
        delay[:] = ideal.ideal_delay(delay)
    return ideal.pixels


def drawn(folder: Path, family: str, number: int) -> tuple[Sensor, int, Pixels, Records, Records]:
    """The sensor, the returns, the pixels, their proposals and their truth."""
    sensor, returns, _ = sensor_of(family, number)
    with np.load(folder / f"{family}-{number}.npz") as stored:
        arrays = dict(stored)
    truth, fits = records_of(arrays.pop("truth"), TRUTH), records_of(arrays.pop("fits"), PROPOSALS)
    given = truth.background.copy() if sensor.setup.background_source == "given" else None
    rises = arrays.pop("rises", None)
    instrument = replace(sensor.setup.instrument, glass=float(arrays.pop("glass", 0)))
    return sensor, returns, Pixels(instrument, Registers(**arrays), given, rises), fits, truth
