"""The forward model: from light to what a pixel with dead time perceives, in O(ticks)."""

import numpy as np
from numpy.typing import ArrayLike

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.flux import delay_ticks_of, pulse_flux

from .transient import any_of_several, settle_one

_MOST_ROUNDS = 400


def true_transient(
    config: SensorConfig, calibration: Calibration, distance_m: float, signal: float, background: float
) -> Floats:
    """Mean arrivals on each tick of a cycle, shape (ticks,). The two fluxes are arrivals a cycle."""
    delay_ticks = delay_ticks_of(config, calibration, distance_m)
    return np.asarray(
        pulse_flux(config, calibration.pulse, delay_ticks, signal)[0] + background / config.ticks
    )


def perceived_transient(config: SensorConfig, flux: ArrayLike) -> Floats:
    """Mean detections on each tick of a cycle, shape (ticks,), in the steady state under `flux`.

    With p = 1 - exp(-flux) and D ticks of dead time, a free-running pixel has, cyclically,

        d[k] = p[k] * (1 - sum(d[k-D .. k-1]))

    A synchronous one sees the first arrival of each cycle that it starts armed. For a gated one,
    give a flux that is zero outside its window. Of several SPADs each follows that recurrence in its share
    of the light, and then their timer does, with the chance that any of them fires.
    """
    flux = np.asarray(flux, np.float64)
    if flux.shape != (config.ticks,) or not flux.min() >= 0:
        raise ConfigError(f"the flux must be {config.ticks} numbers, none negative")
    fire = -np.expm1(-flux / config.spads)
    if config.mode == "synchronous":
        first = fire * np.exp(flux - np.cumsum(flux))
        return np.asarray(
            first / (1 + first @ ((np.arange(config.ticks) + config.dead_ticks) // config.ticks))
        )
    if config.spads > 1:
        each = _free_running(fire, config.spad_dead_ticks).reshape(-1, 1)
        any_of_several(
            each, config.spads, min(config.dead_ticks, config.spad_dead_ticks), fire.reshape(-1, 1)
        )
    return _free_running(fire, config.dead_ticks)


def _free_running(fire: Floats, dead_ticks: int) -> Floats:
    detections = np.empty(len(fire))
    if settle_one(fire, dead_ticks, detections, 1e-13, _MOST_ROUNDS):
        return detections
    return _solved(fire, dead_ticks, detections)


def _solved(fire: Floats, dead_ticks: int, guess: Floats) -> Floats:
    """At very high flux the recurrence rings for long. In running sums c of d it is a sparse system."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    ticks = len(fire)
    tick = np.arange(ticks)
    periods_back, earlier = np.divmod(tick - dead_ticks, ticks)
    # c[k+1] - c[k] + p[k] * (c[k] - c[k-D]) = p[k], where c[0] = 0 and c[k-B] = c[k] - c[B].
    columns = np.concatenate([tick + 1, tick, earlier, np.full(ticks, ticks)])
    weights = np.concatenate([np.ones(ticks), fire - 1, -fire, -fire * periods_back])
    system = coo_array((weights, (np.tile(tick, 4), columns))).tocsc()[:, 1:]
    # Ticks that always fire can make several steady states; the slight pull picks one.
    pull = 1e-14
    sums = spsolve((system + pull * eye_array(ticks)).tocsc(), fire + pull * np.cumsum(guess))
    return np.diff(sums, prepend=0).clip(min=0)


def armed_share(config: SensorConfig, detections: Floats) -> Floats:
    """How often each tick finds a free-running pixel armed, from its detections a cycle."""
    ticks, (periods, lag) = config.ticks, divmod(config.dead_ticks, config.ticks)
    passed = np.cumsum(np.concatenate([detections, detections], axis=-1), axis=-1)
    before = passed[..., ticks - 1 : -1] - passed[..., ticks - 1 - lag : 2 * ticks - 1 - lag]
    return np.asarray(1 - before - periods * detections.sum(axis=-1, keepdims=True))


def flux_from_detections(config: SensorConfig, detections: Floats) -> Floats:
    """The recurrence read backwards: the pile-up correction of detections a cycle, along the last axis."""
    # A tick that fired whenever it was armed is given half a miss in an exposure, to stay finite.
    misses = (armed_share(config, detections) - detections).clip(min=0.5 / config.cycles)
    return np.asarray(np.log1p(detections / misses))


def edge_cdf(transient: Floats) -> Floats:
    """The share of a transient before each tick edge, shape (ticks + 1,)."""
    passed = np.concatenate([[0.0], np.cumsum(transient)])
    return np.asarray(passed / passed[-1])


def quantile_ticks(transient: Floats, bins: int) -> Floats:
    """Where an ideal equi-depth histogram has its boundaries, shape (bins - 1,)."""
    return np.asarray(
        np.interp(np.arange(1, bins) / bins, edge_cdf(transient), np.arange(len(transient) + 1))
    )


def markov_laws(transient: Floats, bins: int) -> Floats:
    """The stationary law of each of the paper's binners over 0 .. ticks, shape (bins - 1, ticks + 1).

    The chain is birth-death, so the law is a running product of up[i] / down[i + 1].
    """
    cdf, quantile = edge_cdf(transient).clip(1e-300, 1 - 1e-16), np.arange(1, bins)[:, None] / bins
    log_ratio = np.log(quantile / (1 - quantile)) + np.log1p(-cdf[:-1]) - np.log(cdf[1:])
    log_law = np.pad(np.cumsum(log_ratio, axis=1), ((0, 0), (1, 0)))
    law = np.exp(log_law - log_law.max(axis=1, keepdims=True))
    return np.asarray(law / law.sum(axis=1, keepdims=True))
