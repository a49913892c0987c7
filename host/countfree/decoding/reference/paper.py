"""The decoder of Sadekar, Goyal, Maier and Ingle: their Algorithm 1, on our O(ticks) forward model."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse

from ..background import passive_flux
from ..fit.forward import edge_cdf, markov_laws, perceived_transient, quantile_ticks
from ..pixels import Pixels

# Offsets from a quantile at which a binner's law is summed: fine near it, and reaching any tick.
_SPREAD = np.sinh(np.linspace(-12, 12, 121)) / np.sinh(12)
_FAINTEST = 1e-12


class Losses:
    """The paper's three losses for one pixel, as functions of (delay in ticks, signal)."""

    def __init__(
        self, config: SensorConfig, pulse: Pulse, boundaries: Floats, last_steps: Floats, background: float
    ) -> None:
        self._config, self._pulse = config, pulse
        self._boundaries, self._last_steps = boundaries, last_steps
        self._per_tick = max(background, _FAINTEST) / config.ticks
        self._quantiles = np.arange(1, config.bins) / config.bins

    def named(self, name: str) -> Callable[[Sequence[float]], float]:
        return {"boundary-mse": self.boundary_mse, "quantile-mse": self.quantile_mse, "nll": self.nll}[name]

    def boundary_mse(self, guess: Sequence[float]) -> float:
        synthesised = quantile_ticks(self._perceived(guess), self._config.bins)
        return float(np.mean((self._boundaries - synthesised) ** 2))

    def quantile_mse(self, guess: Sequence[float]) -> float:
        reached = np.interp(
            self._boundaries, np.arange(self._config.ticks + 1), edge_cdf(self._perceived(guess))
        )
        return float(np.mean((reached - self._quantiles) ** 2))

    def nll(self, guess: Sequence[float]) -> float:
        """Minus the log of each binner's stationary law at its register, summed.

        A proportional binner with a small step a has the law exp(-2 V / (a q (1 - q))), where V is
        the integral of F - q: the paper's chain, in the limit of small steps.
        """
        config, perceived = self._config, self._perceived(guess)
        if not config.stepping.fractional:
            laws = markov_laws(perceived, config.bins)[
                np.arange(config.bins - 1), self._boundaries.astype(int)
            ]
            return float(-np.log(laws.clip(min=1e-300)).sum())

        cdf, quantiles = edge_cdf(perceived), self._quantiles[:, None]
        area = np.concatenate([[0.0], np.cumsum(cdf[:-1] + cdf[1:]) / 2])
        grid = (quantile_ticks(perceived, config.bins)[:, None] + config.ticks * _SPREAD).clip(
            0, config.ticks
        )
        places = np.column_stack([grid, self._boundaries])
        tick = places.astype(int).clip(max=config.ticks - 1)
        along = places - tick
        potential = (
            area[tick] + along * (cdf[tick] + along * (cdf[tick + 1] - cdf[tick]) / 2) - quantiles * places
        )
        potential -= potential.min(axis=1, keepdims=True)
        energy = 2 * potential / (self._last_steps[:, None] * quantiles * (1 - quantiles))
        return float(np.sum(energy[:, -1] + np.log(np.trapezoid(np.exp(-energy[:, :-1]), grid, axis=1))))

    def _perceived(self, guess: Sequence[float]) -> Floats:
        delay, signal = guess
        flux = pulse_flux(self._config, self._pulse, delay, min(abs(signal), 1e3))[0] + self._per_tick
        return perceived_transient(self._config, flux)


def fit_by_simplex(pixels: Pixels, start_delay: Floats, background: Floats, losses: Sequence[str]) -> Floats:
    """Delay and signal, shape (n, 2), by Nelder-Mead on each of `losses` in turn."""
    config = pixels.config
    start_signal = (passive_flux(config, pixels.counts, config.cycles) - background).clip(
        0.1 * background + 1e-9, 20
    )
    fits = np.column_stack([start_delay, start_signal])
    rows = zip(pixels.boundary_ticks, pixels.last_step_ticks, background, pixels.usable, fits, strict=True)
    for boundaries, last_steps, ambient, usable, fit in rows:
        pixel = Losses(config, pixels.instrument.pulse, boundaries, last_steps, ambient)
        for name in losses if usable else ():
            options = {"maxiter": 500 if name == "nll" else 50}
            fit[:] = minimize(pixel.named(name), fit, method="Nelder-Mead", tol=1e-4, options=options).x
    fits[:, 1] = np.abs(fits[:, 1])
    return fits
