"""Trying a pixel, or a histogram, at the far end of a specification's range."""

import math
from dataclasses import dataclass, replace

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.light.flux import distance_m_of
from countfree_emulator.light.scene import Scene

from ..data.capture import Capture, pixel_kind
from ..data.scoring import errors_m
from ..decoding.fit.posterior import posterior_of
from ..decoding.pipeline import decode, pixels_of
from ..rivals.comparison import compare
from ..rivals.equi_depth import Countfree
from ..rivals.interface import Method
from ..rivals.likelihood import FullLikelihood
from ..rivals.partial_histograms import ZoomHistogram
from ..simulation import simulate
from ..workers import Workers
from .estimates import histogram_gates, pixel_gates, smallest_build
from .specification import Specification

# Above what the decoder's own calibration asks, which a search has no time to run.
_SURE_EVIDENCE = 40.0
_TASKS = 4


@dataclass(frozen=True)
class Candidate:
    """A pixel design, and how it did on emulated photons.

    Attributes:
        name: its kind and size.
        config: the sensor. A histogram has only its period, ticks, cycles and dead time.
        rmse_m: of the valid runs.
        valid: the share of `runs` that gave a distance.
        readout_bits: of one pixel in one frame.
        gate_equivalents: an estimate of one pixel's area, in flip-flops with clock gates.
        gate_equivalents_in_sram: for a histogram, with its counters in SRAM.
    """

    name: str
    config: SensorConfig
    rmse_m: float
    valid: float
    runs: int
    state_bits: int
    readout_bits: int
    gate_equivalents: float
    gate_equivalents_in_sram: float | None = None


def photons_a_run(spec: Specification, config: SensorConfig, every_arrival: bool = False) -> float:
    """What one pixel costs the emulator."""
    signal, background = spec.light(config.period_s)
    arrivals = min(signal, 4 * spec.calibration.pulse.fwhm_s / config.tick_s + 2) + background
    if not (every_arrival or config.mode == "gated"):
        arrivals /= 1 + arrivals * config.dead_ticks / config.ticks
    return max(arrivals, 0.05) * (config.cycles + config.laser_off_settings.cycles) + 4 * config.ticks


def try_pixel(
    spec: Specification,
    config: SensorConfig,
    runs: int,
    seed: int,
    workers: Workers,
    *,
    brightness: float = 1.0,
    nearness: float = 1.0,
    far_share: float = 1.0,
    fully: bool = False,
) -> Candidate:
    """`fully` decodes as a user would. Otherwise only the fit is made, and its verdict is strict."""
    scene = _wall(spec, config, -(-runs // _TASKS), seed, brightness, nearness, far_share)
    capture = simulate(scene, config, spec.calibration, frames=_TASKS, seed=seed, workers=workers)
    if fully:
        distance_m = decode(capture, workers=workers).distance_m
    else:
        frames = ((capture.frames(frame, frame + 1),) for frame in range(_TASKS))
        distance_m = np.array(list(workers.map(_fitted_m, frames)))[:, None]
    design, bits = smallest_build(config), Countfree("fast").bits(config)
    errors = errors_m(distance_m, scene.distance_m, config.range_m)
    return Candidate(_name_of(config, design), config, *_figures(errors), *bits, pixel_gates(design))


def _fitted_m(capture: Capture) -> Floats:
    fits = posterior_of(pixels_of(capture, None))
    delay = np.where(fits.decided & (fits.evidence > _SURE_EVIDENCE), fits.delay, np.nan)
    return distance_m_of(capture.config, capture.calibration, delay)


def try_histograms(
    spec: Specification, config: SensorConfig, runs: int, seed: int, workers: Workers, brightness: float
) -> list[Candidate]:
    """Zoom histograms and the full one. A wild answer of theirs counts as invalid, which flatters them."""
    plain = replace(config, mode="free-running", focus=False, window_ticks=None, rule="paced", schedule=None)
    zooms = {count: ZoomHistogram(count) for count in (8, 16, 32, 64) if count < config.ticks // 2}
    methods: dict[str, Method] = {f"zoom histogram, {count} counters": zoom for count, zoom in zooms.items()}
    methods[f"full histogram, {config.ticks:,} counters"] = FullLikelihood()
    scene, found = _wall(spec, config, runs, seed, brightness, 1.0, 0.5), []
    wild_m = max(10 * spec.accuracy_m, 3 * spec.calibration.pulse.fwhm_s / config.period_s * config.range_m)
    for name, distance_m in compare(
        scene, methods, plain, spec.calibration, seed=seed, workers=workers
    ).items():
        errors, bits = errors_m(distance_m, scene.distance_m, config.range_m), methods[name].bits(plain)
        gates = histogram_gates(bits.state, config.ticks if name.startswith("zoom") else 0)
        found.append(
            Candidate(
                name, plain, *_figures(np.where(np.abs(errors) < wild_m, errors, np.nan)), *bits, *gates
            )
        )
    return found


def _wall(
    spec: Specification,
    config: SensorConfig,
    pixels: int,
    seed: int,
    brightness: float,
    nearness: float,
    far_share: float,
) -> Scene:
    """`far_share` of the pixels lie in the last tenth of the range, the rest anywhere, in the same light."""
    signal, background = spec.light(config.period_s)
    shares = (np.random.default_rng(seed).random() + np.arange(pixels) * (math.sqrt(5) - 1) / 2) % 1
    spans = np.where(np.arange(pixels) < far_share * pixels, 0.1, 0.98)
    return Scene.flat(
        (1 - shares * spans) * spec.range_m / nearness, min(signal * brightness, 1e4), background
    )


def _figures(errors: Floats) -> tuple[float, float, int]:
    valid = errors[np.isfinite(errors)]
    return (
        float(np.sqrt(np.mean(valid**2))) if valid.size else math.nan,
        valid.size / errors.size,
        errors.size,
    )


def _name_of(config: SensorConfig, design: PixelDesign) -> str:
    return f"{pixel_kind(config)}, {config.bins} bins, {design.adders} adder{'s' * (design.adders > 1)}"


def affordable_runs(spec: Specification, config: SensorConfig, photons: float, least: int, most: int) -> int:
    return int(np.clip(photons / photons_a_run(spec, config), least, most))


def outcome_of(candidate: Candidate) -> str:
    if not candidate.valid:
        return "no distance"
    return f"RMSE {candidate.rmse_m * 1e3:.3g} mm, {candidate.valid:.1%} of {candidate.runs:,} runs valid"
