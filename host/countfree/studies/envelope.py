"""Sensors, light and surfaces at random: is the decoder right, or else silent, wherever they fall?"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.light.faults import Faults
from countfree_emulator.light.pulse import FWHM_PER_SIGMA
from countfree_emulator.light.scene import Scene
from countfree_emulator.scouting import most_useful_scouts

from ..data.scoring import errors_m
from ..decoding.pipeline import decode
from ..display.figures import new_figure
from ..io.settings import Settings
from ..simulation import simulate
from ..workers import Workers
from .charts import draw_lines, where
from .plan import Outcome, Plan, Row

# Each cell draws its signal between two of these, and its level is the lower.
LEVELS = (0.01, 0.1, 1, 3, 10, 100, 1000, 50_000)
_KINDS: list[dict[str, Any]] = [
    *({"rule": rule} for rule in ("gap", "gap", "paced", "paced", "proportional", "markov")),
    *({"rule": rule, "mode": "synchronous"} for rule in ("gap", "paced")),
    *[{"focus": True}] * 3,
    {"mode": "gated"},
]
_SCOUTS, _SCOUTED_BINS, _SCOUTED_MODES = (
    (2, 4, 8, 16, 32),
    (4, 4, 4, 8, 16),
    ("free-running",) * 3 + ("gated",),
)
_WORST = 5


class Cell(NamedTuple):
    """Pixels of one sensor in one light, at distances over the whole period."""

    flags: dict[str, Any]
    level: float
    signal: float
    background: float
    times_as_wide: float
    seed: int


def draw_cells(seed: int, scouted: bool = False) -> list[Cell]:
    """One sensor and background, with no return, and with a sharp and a wide one at each level."""
    numbers = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** numbers.random():.3g}")

    period_ns, ticks = between(30, 2000), int(numbers.choice([128, 256, 500, 1024, 2048]))
    flags = {"period": f"{period_ns:g}ns", "ticks": ticks, "bins": int(numbers.choice([8, 12, 16, 32, 64]))}
    flags |= {"dead_time": f"{between(5, 100):g}ns", "fwhm": f"{between(0.7, 8) * period_ns / ticks:.3g}ns"}
    flags["cycles"], kind = int(between(200, 20_000)), _KINDS[numbers.integers(len(_KINDS))]
    if scouted:
        scouts, bins, mode = (
            each[numbers.integers(len(each))] for each in (_SCOUTS, _SCOUTED_BINS, _SCOUTED_MODES)
        )
        room = Settings(**flags, scouts=1).config()
        kind = {
            "scouts": min(scouts, most_useful_scouts(ticks, room.reach_ticks or 1)),
            "bins": bins,
            "mode": mode,
        }
    flags |= kind
    lights = [
        (low, between(low, high), wide) for low, high in pairwise(LEVELS) for wide in (1, between(1, 4))
    ]
    background = between(0.02, 30)
    return [
        Cell(flags, level, signal, background, wide, int(numbers.integers(2**31)))
        for level, signal, wide in [(0, 0, 1), *lights]
    ]


def measured(cell: Cell, runs: int, workers: Workers, rough: bool = False) -> Row:
    """`wrong` is the share that is valid and beyond 5 sigma, or valid with no return."""
    settings = Settings(**cell.flags)
    config, calibration = settings.config(), settings.calibration()
    jitter_ps = round(settings.get("fwhm") * math.sqrt(cell.times_as_wide**2 - 1) / FWHM_PER_SIGMA * 1e12)
    shares = np.random.default_rng(cell.seed).random(runs)
    shares[: runs // 10] = (shares[: runs // 10] - 0.5) * 4 * settings.get("fwhm") / config.period_s % 1
    scene = Scene.flat((shares * config.range_m * 1e6).astype(int) / 1e6, cell.signal, cell.background)
    capture = simulate(
        scene, config, calibration, seed=cell.seed, faults=Faults(jitter_ps / 1e12), workers=workers
    )
    result = decode(capture, workers=workers, rough=rough)
    sigmas = np.abs(errors_m(result.distance_m, scene.distance_m, config.range_m) / result.sigma_m).ravel()
    sigmas, valid = (
        np.nan_to_num(sigmas) if cell.signal else result.valid.ravel() * 99.0,
        result.valid.ravel(),
    )
    worst = int(sigmas.argmax())
    # A pixel's photons follow from the seed and its number, so the last of these is that very pixel.
    light = {"signal": cell.signal, "background": cell.background, "jitter": f"{jitter_ps}ps"}
    flags = (
        cell.flags | light | {"distance": scene.distance_m[0, worst], "pixels": worst + 1, "seed": cell.seed}
    )
    words = (
        f"--{name.replace('_', '-')}{'' if value is True else f' {value}'}" for name, value in flags.items()
    )
    return {
        "pixel": "scouts" if config.scouts else "others",
        "surface": "sharp" if cell.times_as_wide == 1 else "wide, with --rough" if rough else "wide",
        "level": cell.level,
        "valid": valid.mean(),
        "wrong": np.mean(sigmas > 5),
        "within_2_sigma": np.mean(sigmas[valid] < 2) if valid.any() else np.nan,
        "saturated": result.saturated.mean(),
        "median_sigma_m": np.median(result.sigma_m[result.valid]) if valid.any() else np.nan,
        "command": f"countfree simulate {' '.join(words)} -o c.h5 && "
        f"countfree decode c.h5{' --rough' * rough} -o r.csv",
    }


def summary_of(rows: list[Row]) -> list[Row]:
    """A row for scouts and for the other pixels, for each surface and level, over all sensors."""
    summary = []
    for pixel, surface, level in sorted({(row["pixel"], row["surface"], row["level"]) for row in rows}):
        cells = where(rows, pixel=pixel, surface=surface, level=level)
        valid, wrong, within, saturated = (
            np.nan_to_num([row[name] for row in cells])
            for name in ("valid", "wrong", "within_2_sigma", "saturated")
        )
        shares = {"valid": valid.mean(), "wrong": wrong.mean(), "worst_cell": wrong.max()}
        of_valid = {"within_2_sigma": within @ valid, "saturated": saturated.sum()}
        shares |= {name: total / max(valid.sum(), 1e-9) for name, total in of_valid.items()}
        summary.append({"pixel": pixel, "surface": surface, "level": level, **shares})
    return summary


def envelope(plan: Plan) -> Outcome:
    others, scouted = plan.pick((1, 1), (3, 1), (100, 100))
    sensors, runs, rows = others + scouted, plan.pick(100, 100, 200), []
    for seed, sensor in plan.each(range(sensors)):
        for cell in draw_cells(seed, sensor >= others):
            asked = (False, True) if cell.times_as_wide > 1 and cell.level >= 1 else (False,)
            rows += [{"sensor": sensor} | measured(cell, runs, plan.workers, rough) for rough in asked]
    summary, (figure, grid) = summary_of(rows), new_figure(2, 3, (5.4, 3.4))
    for own, pixel in zip(grid, ("scouts", "others"), strict=True):
        drawn = [row for row in where(summary, pixel=pixel) if row["level"]]
        for axes, column in zip(own, ("valid", "wrong", "within_2_sigma"), strict=True):
            draw_lines(axes, drawn, "level", column, by="surface", log="x", title=pixel)
    lines = [f"{'pixel':8}{'surface':20}" + "".join(f"{name:>16}" for name in list(summary[0])[2:])]
    for pixel, surface, level, *shares in (row.values() for row in summary):
        lines.append(f"{pixel:8}{surface:20}{level:16g}" + "".join(f"{share:16.2%}" for share in shares))
    for surface in dict.fromkeys(row["surface"] for row in summary):
        worst = sorted(where(rows, surface=surface), key=lambda row: -row["wrong"])[:_WORST]
        lines += [
            "",
            f"The worst cells with a surface that is {surface}. Each command's last pixel is its worst:",
        ]
        lines += [f"{row['wrong']:7.1%} wrong: {row['command']}" for row in worst]
    return Outcome(rows, figure, {"sensors": sensors, "runs": runs, "summary": summary}, "\n".join(lines))
