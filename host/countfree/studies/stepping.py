"""How binners should step, and how the paper's optimiser converges."""

from dataclasses import replace
from itertools import product
from typing import Any

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene
from countfree_emulator.schedule import Schedule

from ..decoding.pipeline import decode
from ..display.figures import new_figure
from ..simulation import simulate
from .charts import draw_lines, where
from .plan import Outcome, Plan, Row, figures_of, gaussian, spread_wall

_RULES: dict[str, dict[str, Any]] = {
    "gap": {},
    "proportional": {"rule": "proportional"},
    "constant step": {"rule": "proportional", "schedule": Schedule(1)},
    "markov": {"rule": "markov"},
}
_NEIGHBOURS: dict[str, dict[str, Any]] = {
    "gap, no dither": {"dither": False},
    "gap, 5 stages": {"schedule": Schedule(32, 5, 2, 8)},
    "gap, 7 stages": {"schedule": Schedule(32, 7, 2, 8)},
    "gap, 4 doublings": {"schedule": Schedule(32, 6, 4, 8)},
    "gap, 4 halvings": {"schedule": Schedule(32, 6, 2, 4)},
    "proportional, 16 ticks, 10 stages": {
        "rule": "proportional",
        "schedule": Schedule(16, 10),
        "dither": False,
    },
}


def _error(plan: Plan, config: SensorConfig, light: tuple[float, float, float], runs: int, seed: int) -> Row:
    signal, background, fwhm_ns = light
    scene = spread_wall(config, signal, background, runs, seed)
    capture = simulate(scene, config, gaussian(fwhm_ns), seed=seed, workers=plan.workers)
    return figures_of(
        decode(capture, background=background, workers=plan.workers).distance_m,
        scene.distance_m,
        config.range_m,
    )


def stepping(plan: Plan) -> Outcome:
    """The default stepping among its rivals and its neighbours, in bright light and in faint."""
    runs, rows = plan.pick(150, 300, 2000), []
    rules = plan.pick({name: _RULES[name] for name in ("gap", "proportional")}, _RULES, _RULES | _NEIGHBOURS)
    lights = [(1.0, 5.0, 0.25), (1.0, 0.2, 0.25), (1.0, 0.2, 2.5), (1.0, 5.0, 2.5), (0.05, 0.2, 0.25)][
        : plan.pick(1, 3, 5)
    ]
    for _, (name, light) in plan.each(product(rules, lights)):
        # One seed, so that every rule gets the same photons.
        found = _error(plan, SensorConfig(laser_off_cycles=0, **rules[name]), light, runs, plan.seed + 1)
        rows.append(
            {"method": name, **dict(zip(("signal", "background", "fwhm_ns"), light, strict=True)), **found}
        )

    figure, grid = new_figure(1, 2, (6.5, 4.2))
    cells = [
        row | {"light": f"{row['signal']:g} / {row['background']:g}\n{row['fwhm_ns']} ns"} for row in rows
    ]
    for axes, column, log in zip(grid[0], ("rmse_m", "valid"), ("y", ""), strict=True):
        draw_lines(axes, cells, "light", column, log=log, only=list(_RULES))
        axes.set_xlabel("signal / background, and FWHM")
    return Outcome(rows, figure, {"rules": rules, "runs": runs})


def convergence(plan: Plan) -> Outcome:
    """Error against exposure for each stepping rule, and the paper's dual loss against NLL alone."""
    runs, exposures = (
        plan.pick(150, 200, 1000),
        plan.pick((250, 2500), (250, 1000, 2500), (100, 250, 500, 1000, 2500, 10_000)),
    )
    rules, rows = list(_RULES)[:: plan.pick(3, 1, 1)], []
    for seed, (name, cycles) in plan.each(product(rules, exposures)):
        config = SensorConfig(cycles=cycles, laser_off_cycles=0, **_RULES[name])
        cell = {
            "part": "exposure",
            "method": name,
            "cycles": cycles,
            "background": 1.0,
            "distance_share": "uniform",
        }
        rows.append(cell | _error(plan, config, (1.0, 1.0, 0.25), runs, seed))

    config, simplex_runs = SensorConfig(), plan.pick(6, 12, 100)
    shares, backgrounds = (
        plan.pick((0.25,), (0.25, 0.5), (0.25, 0.5)),
        plan.pick((2.0,), (0.2, 2.0), (0.2, 0.5, 1.0, 2.0)),
    )
    for seed, (share, background) in plan.each(product(shares, backgrounds)):
        scene = Scene.flat(share * config.range_m, 2.0, background, simplex_runs)
        capture = simulate(
            scene, replace(config, laser_off_cycles=0), gaussian(2.5), seed=seed, workers=plan.workers
        )
        for loss in "dual", "nll":
            result = decode(capture, "paper", background=background, loss=loss, workers=plan.workers)
            cell = {
                "part": "loss",
                "method": loss,
                "cycles": config.cycles,
                "background": background,
                "distance_share": share,
            }
            rows.append(cell | figures_of(result.distance_m, scene.distance_m))

    figure, grid = new_figure(1, 2, (5.4, 3.8))
    draw_lines(
        grid[0, 0], where(rows, part="exposure"), "cycles", "rmse_m", title="stepping rules, fast decoder"
    )
    losses = [
        row | {"method": f"{row['method']}, at {row['distance_share']} of the range"}
        for row in where(rows, part="loss")
    ]
    draw_lines(grid[0, 1], losses, "background", "rmse_m", title="losses of the paper's decoder")
    settings = {
        "exposure": {"signal": 1.0, "fwhm_ns": 0.25, "runs": runs},
        "loss": {"sensor": config, "signal": 2.0, "fwhm_ns": 2.5, "runs": simplex_runs},
    }
    return Outcome(rows, figure, settings)
