"""Emulated registers with their truth, for training networks of one's own."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import MAX_FLUX, Scene

from ...data.capture import Arrays
from ...simulation import simulate_tile
from ...workers import Workers

Span = float | tuple[float, float]
_MOST_BATCH = 1 << 20


def iter_training_data(
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    distance_m: Span | None = None,
    signal: Span = (0.1, 10.0),
    background: Span = (0.1, 10.0),
    batch_size: int = 1024,
    batches: int | None = None,
    seed: int = 0,
    histograms: bool = False,
    workers: Workers | None = None,
) -> Iterator[tuple[Arrays, Arrays]]:
    """Batches of (registers, truth), each a dictionary of NumPy arrays with a row for each pixel.

    The registers are `boundaries`, `detections`, `laser_off_detections`, and those of any window, as in
    a `Capture`. The truth is `distance_m`, `signal` and `background`.

    Args:
        distance_m: a number, or (least, most) to draw evenly from. Default: the whole range.
        signal: arrivals a cycle: a number, or (least, most) to draw from evenly in the logarithm. A
            span that starts at 0 is drawn from evenly.
        background: likewise.
        batches: how many. Default: without end.
        seed: the same seed gives the same batches, for any `workers`.
        histograms: the registers also get `histograms`, the same detections counted on each tick.
    """
    calibration = calibration or Calibration()
    config = (config or SensorConfig()).for_pulse(calibration.pulse)
    source, start_m = PhotonSource(config, calibration, seed=seed), max(calibration.range_start_m, 0)
    spans = {
        "distance_m": _span(
            "distance (m)", (start_m, start_m + config.range_m) if distance_m is None else distance_m
        ),
        "signal": _span("signal", signal),
        "background": _span("background", background),
    }
    whole_number("batch_size", batch_size, 1, _MOST_BATCH)
    numbers = count() if batches is None else range(whole_number("batches", batches, 0, 2**62))
    tasks = ((source, spans, batch_size, number, histograms) for number in numbers)
    return (workers or Workers()).map(_batch, tasks)


def _span(name: str, given: Span) -> tuple[float, float]:
    ends = [real_number(name, each, 0, MAX_FLUX) for each in np.ravel(given).tolist()]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ConfigError(f"{name} must be a number, or (least, most), not {given!r}")
    return ends[0], ends[-1]


def _batch(
    source: PhotonSource, spans: dict[str, tuple[float, float]], size: int, number: int, histograms: bool
) -> tuple[Arrays, Arrays]:
    shares, truth = np.random.default_rng([source.seed, number]).random((len(spans), size)), {}
    for (name, (low, high)), share in zip(spans.items(), shares, strict=True):
        truth[name] = (
            low * (high / low) ** share if low and name != "distance_m" else low + (high - low) * share
        )
    return simulate_tile(source, "emulator", Scene(**truth), number, 0, histograms), truth
