"""The paper's theory: its binners' stationary laws, and its losses."""

from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import delay_ticks_of
from countfree_emulator.light.scene import Scene

from ..decoding.fit.forward import markov_laws, perceived_transient, quantile_ticks, true_transient
from ..decoding.pixels import pixels_of
from ..decoding.reference.paper import Losses
from ..display.figures import PALETTE, new_figure
from ..simulation import simulate
from .plan import Outcome, Plan, Row, gaussian


def stationary(plan: Plan) -> Outcome:
    """Emulated markov binners against their analytical laws, and those laws' modes against the quantiles."""
    runs, light, calibration = plan.pick(500, 2000, 10_000), (5.25, 1.0, 1.0), gaussian(5.0)
    figure, grid = new_figure(1, 3, (5.0, 3.6))
    rows: list[Row] = []
    for axes, (seed, dead_time_ns) in zip(grid[0], plan.each((0, 75)), strict=False):
        config = SensorConfig(
            bins=8, dead_time_s=dead_time_ns * 1e-9, cycles=20_000, rule="markov", laser_off_cycles=0
        )
        finals = simulate(
            Scene.flat(*light, runs), config, calibration, seed=seed, workers=plan.workers
        ).boundaries[0, 0]
        laws = markov_laws(
            perceived_transient(config, true_transient(config, calibration, *light)), config.bins
        )
        states = np.arange(config.ticks + 1)
        for j, (values, law) in enumerate(zip(finals.T, laws, strict=True), start=1):
            empirical = np.bincount(values, minlength=len(law)) / runs
            axes.plot(states, empirical, color=PALETTE[5], lw=1.2, label="emulated" if j == 1 else None)
            axes.plot(states, law, "k:", lw=1, label="analytical" if j == 1 else None)
            distance = np.abs(np.cumsum(empirical - law)).max()
            spread = values.std() / np.sqrt(law @ states**2 - (law @ states) ** 2)
            rows.append(
                {
                    "part": "laws",
                    "dead_time_ns": dead_time_ns,
                    "binner": j,
                    "kolmogorov_distance": distance,
                    "spread_ratio": spread,
                }
            )
        axes.set(title=f"dead time {dead_time_ns} ns", xlabel="control value (ticks)", ylabel="probability")
        axes.legend()

    conditions = list(
        product(np.arange(1, 10) / 10, (1.0, 2.5, 5.0), (0, 25, 75), (0.1, 1.0), (2.0, 1.0, 0.5, 0.2))
    )
    offsets = []
    for share, fwhm_ns, dead_time_ns, signal, ratio in conditions:
        config = SensorConfig(ticks=500, dead_time_s=dead_time_ns * 1e-9)
        perceived = perceived_transient(
            config, true_transient(config, gaussian(fwhm_ns), share * config.range_m, signal, signal / ratio)
        )
        offsets.append(
            markov_laws(perceived, config.bins).argmax(axis=1) - quantile_ticks(perceived, config.bins)
        )
    for j, errors in enumerate(np.transpose(offsets), start=1):
        rows.append(
            {
                "part": "modes",
                "binner": j,
                "mean_mode_error_ticks": errors.mean(),
                "worst_mode_error_ticks": np.abs(errors).max(),
            }
        )
    grid[0, 2].boxplot(np.array(offsets), whis=(0, 100), manage_ticks=False)
    grid[0, 2].set(title=f"{len(conditions)} conditions", xlabel="binner", ylabel="mode - quantile (ticks)")
    settings = dict(zip(("distance_m", "signal", "background"), light, strict=True))
    return Outcome(
        rows,
        figure,
        {
            "laws": {**settings, "fwhm_ns": 5.0, "bins": 8, "cycles": 20_000, "runs": runs},
            "conditions": len(conditions),
        },
    )


def losses(plan: Plan) -> Outcome:
    """The landscapes of the paper's three losses, for one pixel."""
    config, calibration, points = SensorConfig(), gaussian(2.5), plan.pick(21, 41, 121)
    distance_m, signal, background = 7.5, 2.0, 2.0
    pixels = pixels_of(
        simulate(Scene.flat(distance_m, signal, background), config, calibration, seed=plan.seed), background
    )
    pixel = Losses(config, calibration.pulse, pixels.boundary_ticks[0], pixels.last_step_ticks[0], background)
    distances_m, signals = distance_m + np.linspace(-0.4, 0.4, points), np.linspace(0.5, 4.5, points)
    figure, grid = new_figure(1, 3, (4.6, 3.7))
    rows: list[Row] = []
    for axes, (_, name) in zip(grid[0], plan.each(("nll", "boundary-mse", "quantile-mse")), strict=True):
        landscape = np.array(
            [
                [pixel.named(name)((delay, s)) for delay in delay_ticks_of(config, calibration, distances_m)]
                for s in signals
            ]
        )
        rows += [
            {"method": name, "distance_m": distances_m[i], "signal": signals[j], "loss": loss}
            for (j, i), loss in np.ndenumerate(landscape)
        ]
        above = landscape - landscape.min()
        shading = axes.contourf(distances_m, signals, np.log10(above + 1e-3 * np.median(above)), 20)
        figure.colorbar(shading, label="log10 of the loss above its least")
        j, i = np.unravel_index(landscape.argmin(), landscape.shape)
        axes.plot(distance_m, signal, "w+", markersize=12, label="truth")
        axes.plot(distances_m[i], signals[j], "wo", fillstyle="none", label="least")
        axes.set(title=name, xlabel="distance (m)", ylabel="signal (arrivals a cycle)")
    grid[0, 0].legend(facecolor="0.7")
    return Outcome(
        rows,
        figure,
        {
            "sensor": config,
            "distance_m": distance_m,
            "signal": signal,
            "background": background,
            "fwhm_ns": 2.5,
        },
    )
