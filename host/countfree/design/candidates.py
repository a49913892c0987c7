"""Trying a pixel, or a histogram, at the far end of a specification's range."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.kinds.windows import NO_WINDOW
from countfree_emulator.light.sampling import emulation_cost
from countfree_emulator.light.scene import Scene

from ..data.scoring import errors_m
from ..decoding.pipeline import decode
from ..rivals.comparison import compare
from ..rivals.interface import Method, bits_of
from ..rivals.likelihood import FullLikelihood
from ..rivals.partial_histograms import ZoomHistogram
from ..simulation import simulate
from ..workers import Workers
from .estimates import histogram_gates, pixel_gates, smallest_build, zoom_gates
from .specification import Specification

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


class Trial(NamedTuple):
    """A wall in the light of the far end."""

    runs: int
    seed: int
    brightness: float = 1.0  # multiplies that signal
    nearness: float = 1.0  # divides the distances
    far_share: float = 1.0  # of the runs lie in the last tenth of the range, and the rest anywhere
    white: bool = False  # the wall is, whatever the given reflectance
    shade: float = 1.0  # divides the background


def _light(spec: Specification, config: SensorConfig, white: bool) -> tuple[float, float]:
    reflectance = spec.reflectances[-1 if white else 0]
    signal, background = spec.light_at(config.period_s, np.array(spec.range_m), reflectance)
    return float(signal), background


def photons_a_run(
    spec: Specification, config: SensorConfig, every_arrival: bool = False, white: bool = False
) -> float:
    """What one pixel costs the emulator."""
    return emulation_cost(config, spec.calibration.pulse, *_light(spec, config, white), every_arrival)


def try_pixel(spec: Specification, config: SensorConfig, trial: Trial, workers: Workers) -> Candidate:
    scene = _wall(spec, config, trial._replace(runs=-(-trial.runs // _TASKS)))
    capture = simulate(
        scene, config, spec.calibration, frames=_TASKS, seed=trial.seed, faults=spec.faults, workers=workers
    )
    distance_m = decode(capture, workers=workers).distance_m
    design, bits = smallest_build(config), bits_of(config)
    errors = errors_m(distance_m, scene.distance_m, config.range_m)
    return Candidate(_name_of(config, design), config, *_figures(errors), *bits, pixel_gates(design))


def for_histograms(config: SensorConfig) -> SensorConfig:
    """The same time base and SPADs. A histogram can ignore the counters of any glass, so it needs no gate."""
    unset: dict[str, Any] = dict.fromkeys(("schedule", "fraction_bits", "gate_s")) | NO_WINDOW
    return replace(config, mode="free-running", rule="paced", **unset)


def try_histograms(
    spec: Specification, config: SensorConfig, trial: Trial, workers: Workers
) -> list[Candidate]:
    """Zoom histograms and the full one, the smallest first. A wild answer of theirs counts as invalid, which
    flatters them.
    """
    plain = for_histograms(config)
    fwhm_ticks, scene = spec.calibration.pulse.fwhm_s / config.tick_s, _wall(spec, config, trial)
    full = f"full histogram, {config.ticks:,} counters"
    methods: dict[str, Method] = {full: FullLikelihood()}
    costs: dict[str, Any] = {
        full: (*methods[full].bits(plain), *histogram_gates(methods[full].bits(plain).state))
    }
    for method in _zooms(spec, plain):
        zoom = method.zoom(plain, fwhm_ticks)
        name = f"zoom, {zoom.counters} x {zoom.counter_bits} bits, {zoom.last_step + 1} steps"
        methods[name], costs[name] = method, (zoom.state_bits, zoom.readout_bits, *zoom_gates(zoom))
    wild_m, found = max(10 * spec.accuracy_m, 3 * fwhm_ticks / config.ticks * config.range_m), []
    for name, distance_m in compare(
        scene, methods, plain, spec.calibration, seed=trial.seed, empty_pixels=0, workers=workers
    ).items():
        errors = errors_m(distance_m, scene.distance_m, config.range_m)
        figures = _figures(np.where(np.abs(errors) < wild_m, errors, np.nan))
        found.append(Candidate(name, plain, *figures, *costs[name]))
    return sorted(found, key=lambda each: each.gate_equivalents)


def _zooms(spec: Specification, config: SensorConfig) -> list[ZoomHistogram]:
    """With counters from what the far end's return could fill, down to a sixteenth of that."""
    most_bits = max(int(min(sum(spec.light(config.period_s)), 1) * config.cycles).bit_length(), 6)
    return [
        ZoomHistogram(counters, counter_bits=bits)
        for counters in (4, 8, 16, 32, 64)
        for bits in range(max(most_bits - 4, 5), most_bits + 1)
        if counters < config.ticks // 2
    ]


def _wall(spec: Specification, config: SensorConfig, trial: Trial) -> Scene:
    signal, background = _light(spec, config, trial.white)
    runs = np.arange(trial.runs)
    shares = (np.random.default_rng(trial.seed).random() + runs * (math.sqrt(5) - 1) / 2) % 1
    spans = np.where(runs < trial.far_share * trial.runs, 0.1, 0.98)
    distance_m = (1 - shares * spans) * spec.range_m / trial.nearness
    distance_m = distance_m.clip(min=spec.near_m if config.gate_s else 0)
    return Scene.flat(distance_m, min(signal * trial.brightness, 1e4), background / trial.shade)


def _figures(errors: Floats) -> tuple[float, float, int]:
    valid = errors[np.isfinite(errors)]
    return (
        float(np.sqrt(np.mean(valid**2))) if valid.size else math.nan,
        valid.size / errors.size,
        errors.size,
    )


def _name_of(config: SensorConfig, design: PixelDesign) -> str:
    adders = f", {design.adders} adder{'s' * (design.adders > 1)}" * (not design.window.confines)
    return f"{config.kind}, {config.bins} bins{adders}"


def affordable_runs(spec: Specification, config: SensorConfig, photons: float, least: int, most: int) -> int:
    return int(np.clip(photons / photons_a_run(spec, config), least, most))


def outcome_of(candidate: Candidate) -> str:
    if not candidate.valid:
        return "no distance"
    return f"RMSE {candidate.rmse_m * 1e3:.3g} mm, {candidate.valid:.1%} of {candidate.runs:,} runs valid"


def size_of(candidate: Candidate) -> tuple[float, bool, float]:
    """A gate needs a SPAD that has one, so it loses a tie. So does a quicker timer."""
    return candidate.gate_equivalents, candidate.config.mode == "gated", -candidate.config.dead_time_s
