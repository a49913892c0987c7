"""How binners should step, and how the paper's optimiser converges."""

from functools import partial
from typing import Any

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.scene import Scene
from countfree_emulator.schedule import Schedule

from ..decoding.pipeline import decode
from ..display.charts import draw_lines
from ..display.figures import new_figure
from ..rivals.interface import Decoder
from .plan import Outcome, Plan, gaussian, spread_wall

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


# Signal, background, and FWHM in ns.
_LIGHTS = (1.0, 5.0, 0.25), (1.0, 0.2, 0.25), (1.0, 0.2, 2.5), (1.0, 5.0, 2.5), (0.05, 0.2, 0.25)


def stepping(plan: Plan) -> Outcome:
    """The default stepping among its rivals and its neighbours, in bright light and in faint."""
    runs = plan.pick(150, 300, 2000)
    rules = plan.pick({name: _RULES[name] for name in ("gap", "proportional")}, _RULES, _RULES | _NEIGHBOURS)
    lights = {"{:g} / {:g}, {:g}".format(*each): each for each in _LIGHTS[: plan.pick(1, 3, 5)]}
    rows = plan.compare(
        lambda light: spread_wall(*lights[light][:2], runs, plan.seed),
        "fast",
        lambda stepping: SensorConfig(**rules[stepping]),
        lambda light: gaussian(lights[light][2]),
        sweep={"stepping": rules, "light": lights},
    ).rows
    figure, grid = new_figure(1, 2, (7.0, 4.2))
    for axes, column, log in zip(grid[0], ("rmse_m", "valid"), ("y", ""), strict=True):
        draw_lines(axes, rows, "light", column, "stepping", log=log, only=list(_RULES))
        axes.set_xlabel("signal / background, and FWHM in ns")
    return Outcome(rows, figure, {"rules": rules, "runs": runs})


def convergence(plan: Plan) -> Outcome:
    """Error against exposure for each stepping rule, and the paper's dual loss against NLL alone."""
    runs, simplex_runs, config = plan.pick(150, 200, 1000), plan.pick(6, 12, 100), SensorConfig()
    exposures = plan.pick((250, 2500), (250, 1000, 2500), (100, 250, 500, 1000, 2500, 10_000))
    by_exposure = plan.compare(
        spread_wall(1.0, 1.0, runs, plan.seed),
        "fast",
        lambda stepping, cycles: SensorConfig(cycles=cycles, **_RULES[stepping]),
        sweep={"stepping": list(_RULES)[:: plan.pick(3, 1, 1)], "cycles": exposures},
    ).rows
    backgrounds = plan.pick((2.0,), (0.2, 2.0), (0.2, 0.5, 1.0, 2.0))
    by_loss = plan.compare(
        lambda share: Scene.flat(share * config.range_m, 2.0, 1.0, simplex_runs),
        {loss: Decoder(partial(decode, method="paper", loss=loss)) for loss in ("dual", "nll")},
        calibration=gaussian(2.5),
        sweep={"share": plan.pick((0.25,), (0.25, 0.5), (0.25, 0.5)), "background": backgrounds},
        empty_pixels=0,
    ).rows
    figure, grid = new_figure(1, 2, (5.4, 3.8))
    draw_lines(grid[0, 0], by_exposure, "cycles", "rmse_m", "stepping", "stepping rules, fast decoder")
    losses = [row | {"method": f"{row['method']}, at {row['share']} of the range"} for row in by_loss]
    draw_lines(grid[0, 1], losses, "background", "rmse_m", title="losses of the paper's decoder")
    exposure = {"signal": 1.0, "background": 1.0, "fwhm_ns": 0.25, "runs": runs}
    loss = {"sensor": config, "signal": 2.0, "fwhm_ns": 2.5, "runs": simplex_runs}
    return Outcome(by_exposure + by_loss, figure, {"exposure": exposure, "loss": loss})
