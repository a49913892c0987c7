"""Every kind of surface, on sensors that the judge has not seen: is the decoder right, or else silent?"""

import warnings
from itertools import pairwise

import numpy as np

from countfree_emulator.common.wrapping import wrapped
from countfree_emulator.light.scene import MAX_FLUX

from ..decoding.fast import decode_fast
from ..decoding.idealised import with_glass
from ..decoding.instrument import Instrument
from ..decoding.world.sensors import COUNTS, WORLDS, Sensor, draw_sensor
from ..decoding.world.setup import Flaws, Setup
from ..decoding.world.surfaces import KINDS
from ..display.charts import draw_lines, where
from ..display.figures import new_figure
from ..io.settings import Settings
from ..notices import CountfreeWarning
from ..workers import Workers
from .plan import Outcome, Plan, Row

# Each cell draws its signal between two of these, and its level is the lower.
LEVELS = (0.01, 0.1, 1, 3, 10, 100, 1000, 50_000)
_WORST = 10
# A sensor with long frames gets fewer runs, so that a cell has about so many photons.
_PHOTONS_A_CELL, _LEAST_RUNS = 1e6, 10


def fresh_sensor(seed: int, settings: Settings | None = None) -> Sensor:
    """One of the world's, or that of `settings` in a background that is drawn unless they give it."""
    numbers, counts = np.random.default_rng(seed), np.array([COUNTS[each] for each in WORLDS["chips"]])
    if settings is None:
        return draw_sensor(str(numbers.choice(WORLDS["chips"], p=counts / counts.sum())), numbers)
    calibration = settings.calibration()
    config = settings.config().for_pulse(calibration.pulse)
    source = "counted" if config.laser_off_settings.cycles else "fitted"
    setup = Setup(Instrument.of(config, calibration).uncalibrated, source, True)  # type: ignore[arg-type]
    return Sensor(setup, settings.get("background", 0.05 * 200 ** numbers.random()), MAX_FLUX, Flaws())


def cells_of(sensor: Sensor, seed: int, most_runs: int) -> list[Row]:
    """A cell is one surface in one light, at many distances.

    `wrong` is the share that is valid and beyond 5 sigma, or valid with no surface.
    """
    numbers, rows = np.random.default_rng([seed, 1]), []
    for low, high in pairwise(LEVELS):
        if (signal := low * (high / low) ** numbers.random()) > sensor.most_signal:
            break
        affordable = int(_PHOTONS_A_CELL / sensor.setup.cost(min(signal, 2), sensor.background))
        kinds = np.repeat(np.arange(len(KINDS)), min(max(affordable, _LEAST_RUNS), most_runs))
        pixels, truth = sensor.lit(kinds, np.full(len(kinds), signal), numbers, alike=True)
        found = decode_fast(with_glass(pixels), Workers(1))
        errors = np.fmin(
            *np.abs(wrapped(found.delay - np.array([truth.delay, truth.other]), pixels.config.ticks))
        )
        errors = np.nan_to_num(errors, nan=np.inf)
        shares = {
            "valid": found.valid,
            "wrong": errors > 5 * found.sigma,
            "within_2_sigma": errors < 2 * found.sigma,
            "within_2_sharp_sigma": errors < 2 * found.noise,
            "saturated": found.saturated,
        }
        for number, kind in enumerate(KINDS):
            own = {name: np.mean((each & found.valid)[kinds == number]) for name, each in shares.items()}
            cell = {"surface": kind, "level": 0 if kind == "none" else low, "signal": signal}
            rows.append(cell | {"sensor": _described(sensor)} | own)
    return rows


def summary_of(cells: list[Row]) -> list[Row]:
    """A row for each surface and level, over all sensors. The last three shares are of the valid pixels."""
    summary = []
    for surface, level in dict.fromkeys((cell["surface"], cell["level"]) for cell in cells):
        own = where(cells, surface=surface, level=level)
        mean = {name: np.mean([cell[name] for cell in own]) for name in list(own[0])[4:]}
        of_valid = {name: mean[name] / mean["valid"] if mean["valid"] else np.nan for name in list(mean)[2:]}
        worst = max(cell["wrong"] for cell in own)
        summary.append({"surface": surface, "level": level, "worst_cell": worst} | mean | of_valid)
    return summary


def _described(sensor: Sensor) -> str:
    instrument, config = sensor.setup.instrument, sensor.setup.config
    return (
        f"{config.kind}, {config.mode}, {config.bins} bins, {config.ticks} ticks, "
        f"dead for {config.dead_ticks}, a pulse of {instrument.pulse_ticks:.2g}, "
        f"{config.cycles:,} cycles, background {sensor.background:.2g} ({sensor.setup.background_source})"
    )


def envelope(plan: Plan) -> Outcome:
    sensors, runs = plan.pick(2, 6, 12 if plan.settings else 200), plan.pick(20, 50, 50)
    tasks = ((fresh_sensor(seed, plan.settings), seed, runs) for seed, _ in plan.each(range(sensors)))
    with warnings.catch_warnings(action="ignore", category=CountfreeWarning):
        cells = [cell for own in plan.workers.map(cells_of, tasks) for cell in own]
    rows, (figure, grid) = summary_of(cells), new_figure(1, 3, (5.4, 3.8))
    drawn = [row for row in rows if row["surface"] not in ("none", "fog")]
    for axes, column in zip(grid[0], ("valid", "wrong", "within_2_sigma"), strict=True):
        draw_lines(axes, drawn, "level", column, by="surface", log="x")
    columns = "valid", "wrong", "worst_cell", "within_2_sigma"
    lines = [f"{'surface':10}{'signal from':>12}" + "".join(f"{name:>16}" for name in columns)]
    for row in sorted(rows, key=lambda row: KINDS.index(row["surface"])):
        lines.append(
            f"{row['surface']:10}{row['level']:12g}" + "".join(f"{row[name]:16.2%}" for name in columns)
        )
    lines += ["", "The worst cells. Times are in ticks."]
    for cell in sorted(cells, key=lambda cell: -cell["wrong"])[:_WORST]:
        lines.append(
            f"{cell['wrong']:7.1%} wrong: {cell['surface']} at signal {cell['signal']:.3g}; {cell['sensor']}"
        )
    return Outcome(rows, figure, {"sensors": sensors, "runs": runs}, "\n".join(lines))
