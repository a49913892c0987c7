"""Two returns in a pixel, and a wall in fog."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..decoding.pipeline import decode
from ..display.charts import COLOURS, distinct, where
from ..display.figures import new_figure
from ..rivals.comparison import compare
from ..rivals.sizes import with_pixel
from ..simulation import simulate
from .plan import Outcome, Plan, gaussian

_FWHM_NS, _FOUND_M, _FOG_PEAK_M, _BINS = 1.0, 0.03, 0.7, 2048
_RIVALS = "zoom-32", "ewh-likelihood-full"  # whose decoders give one distance


class _Case(NamedTuple):
    near: float
    far: float = 0.0
    apart_m: float = 0.0
    fog: float = 0.0

    def __str__(self) -> str:
        if self.fog:
            return f"{self.near:g} in fog of {self.fog:g}"
        return (
            f"{self.near:g} + {self.far:g}, {self.apart_m:g} m apart" if self.far else f"{self.near:g} alone"
        )


_PLAIN = (_Case(1), _Case(0.5, 0.5, 3), _Case(0.5, fog=1), _Case(0, fog=1))
_MORE = (
    _Case(0.5, 0.5, 0.3),
    _Case(0.5, 0.5, 0.5),
    _Case(0.2, 0.8, 0.5),
    _Case(0.2, 0.8, 3),
    _Case(0.8, 0.2, 0.5),
    _Case(0.1, 0.1, 2),
    _Case(0.2, fog=1),
)


def _scene(case: _Case, near_m: Floats, range_m: float) -> Scene:
    """As impulse responses. Fog scatters back in proportion to z exp(-z / peak)."""
    path_m, pixel = (np.arange(_BINS) + 0.5) / _BINS * range_m, np.arange(len(near_m))
    fog = path_m * np.exp(-path_m / _FOG_PEAK_M)
    light = np.tile(case.fog * fog / fog.sum(), (len(near_m), 1))
    for strength, distance_m in (case.near, near_m), (case.far, near_m + case.apart_m):
        below, beyond = np.divmod(distance_m / range_m * _BINS - 0.5, 1)
        light[pixel, below.astype(int)] += strength * (1 - beyond)
        light[pixel, below.astype(int) + 1] += strength * beyond
    return replace(Scene.from_transients(light, light[0].sum(), 0.5 if case.fog else 1.0), apply_pulse=True)


def clutter(plan: Plan) -> Outcome:
    """How often every surface is found, for a pixel that keeps the whole period and one with a window."""
    runs, pixels = (
        plan.pick(100, 200, 1000),
        plan.pick(("paced",), ("paced", "focus"), ("gap", "paced", "focus", "scouts")),
    )
    cases = sorted(plan.pick(_PLAIN, _PLAIN, _PLAIN + _MORE), key=lambda case: (case.fog, bool(case.far)))
    rows = []
    for seed, case in plan.each(cases):
        near_m = np.random.default_rng(seed).uniform(3, 6, runs) + 2 * bool(case.fog)
        scene = _scene(case, near_m, SensorConfig().range_m)
        options: dict[str, Any] = {"seed": seed, "workers": plan.workers}
        rivals = compare(scene, _RIVALS, calibration=gaussian(_FWHM_NS), empty_pixels=0, **options)
        answers: dict[str, Any] = {name: (found_m, np.nan, np.nan) for name, found_m in rivals.items()}
        for pixel in pixels:
            capture = simulate(scene, with_pixel(SensorConfig(), pixel), gaussian(_FWHM_NS), **options)
            result = decode(capture, returns=2, workers=plan.workers)
            answers[pixel] = result.distance_m, result.second_distance_m, result.sigma_m
        for pixel in *pixels, *_RIVALS:
            first_m, second_m, sigma_m = answers[pixel]
            errors = np.abs(first_m - near_m), np.abs(second_m - near_m - case.apart_m)
            nearest, valid = np.fmin(errors[0], np.abs(first_m - near_m - case.apart_m)), np.isfinite(first_m)
            row = {
                "pixel": pixel,
                "case": str(case),
                "valid": valid.mean(),
                "second": np.isfinite(second_m).mean(),
            }
            row |= {"one_found": np.mean(nearest < _FOUND_M)}
            row |= {"all_found": np.mean(np.maximum(errors[0], errors[bool(case.far)]) < _FOUND_M)}
            within = np.sum(nearest < 2 * sigma_m) / max(valid.sum(), 1) if pixel in pixels else np.nan
            rows.append(row | {"within_2_sigma": within})

    figure, grid = new_figure(1, 2, (5.0, 5.4), sharey=True)
    for axes, column in zip(grid[0], ("valid", "all_found"), strict=True):
        for place, pixel in enumerate(drawn := distinct(rows, "pixel")):
            shares, height = [row[column] for row in where(rows, pixel=pixel)], 0.85 / len(drawn)
            middles = np.arange(len(cases)) + (place - (len(drawn) - 1) / 2) * height
            axes.barh(middles, shares, height, label=pixel, color=COLOURS[pixel])
        axes.set(
            xlabel="share valid" if column == "valid" else "share with every surface within 3 cm", xlim=(0, 1)
        )
    grid[0, 0].set_yticks(range(len(cases)), [str(case) for case in cases])
    grid[0, 0].invert_yaxis()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(drawn))
    return Outcome(rows, figure, {"fwhm_ns": _FWHM_NS, "fog_peak_m": _FOG_PEAK_M, "runs": runs})
