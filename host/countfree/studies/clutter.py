"""Two returns in a pixel, and a wall in fog."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene

from ..decoding.pipeline import decode
from ..display.figures import new_figure
from ..rivals.equi_depth import with_pixel
from ..simulation import simulate
from .charts import COLOURS, where
from .plan import Outcome, Plan, gaussian

_FWHM_NS, _FOUND_M, _FOG_PEAK_M, _BINS = 1.0, 0.03, 0.7, 2048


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
    for seed, (pixel, case) in plan.each(product(pixels, cases)):
        config = with_pixel(SensorConfig(), pixel)
        near_m = np.random.default_rng(seed).uniform(3, 6, runs) + 2 * bool(case.fog)
        capture = simulate(
            _scene(case, near_m, config.range_m), config, gaussian(_FWHM_NS), seed=seed, workers=plan.workers
        )
        result = decode(capture, returns=2, workers=plan.workers)
        assert result.second_distance_m is not None
        errors = np.abs([result.distance_m - near_m, result.second_distance_m - near_m - case.apart_m])
        nearest = np.fmin(errors[0], np.abs(result.distance_m - near_m - case.apart_m))
        rows.append(
            {
                "pixel": pixel,
                "case": str(case),
                "valid": result.valid.mean(),
                "second": np.isfinite(result.second_distance_m).mean(),
                "one_found": np.mean(nearest < _FOUND_M),
                "all_found": np.mean(errors[: 2 if case.far else 1].max(axis=0) < _FOUND_M),
                "within_2_sigma": np.sum(nearest < 2 * result.sigma_m) / max(result.valid.sum(), 1),
            }
        )

    figure, grid = new_figure(1, 2, (5.0, 4.2), sharey=True)
    for axes, column in zip(grid[0], ("valid", "all_found"), strict=True):
        for place, pixel in enumerate(pixels):
            shares = [row[column] for row in where(rows, pixel=pixel)]
            axes.barh(
                np.arange(len(cases)) + (place - (len(pixels) - 1) / 2) / 5,
                shares,
                0.2,
                label=pixel,
                color=COLOURS[pixel],
            )
        axes.set(
            xlabel="share valid" if column == "valid" else "share with every surface within 3 cm", xlim=(0, 1)
        )
    grid[0, 0].set_yticks(range(len(cases)), [str(case) for case in cases])
    grid[0, 0].invert_yaxis()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(pixels))
    return Outcome(rows, figure, {"fwhm_ns": _FWHM_NS, "fog_peak_m": _FOG_PEAK_M, "runs": runs})
