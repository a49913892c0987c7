"""From a capture to a result, by any decoder. The default one takes three steps:

1. `proposals.propose`: each fit offers a candidate, and its evidence.
2. `judge` says which candidate is real, with its bias and its sigma, or why none is.
3. `_filtered` combines neighbours.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import flag, one_of, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY
from countfree_emulator.light.flux import distance_m_of

from ..data.capture import Capture, pool_of
from ..data.result import Result
from ..notices import Progress, silently
from ..workers import Workers, tiles_of
from .estimates import DELAY, NOISE, ODDS, SIGMA, SIGNAL, Estimates
from .fast import decode_fast
from .filters.neighbours import with_neighbours_evidence
from .filters.spatial import edge_filtered, median_filtered, median_of
from .fit.posterior import posteriors_of
from .idealised import to_true_time, with_glass
from .judge.answers import LEAST_SECOND_ODDS
from .learned.decoder import decode_learned
from .learned.selection import network_for, stored_network
from .pixels import Pixels, pixels_of
from .reference.narrowest import decode_narrowest, narrowest_bin_ticks
from .remarks import tell_of_glass, tell_of_short_frames
from .tracks import decode_track

METHODS = ("fast", "paper", "narrowest", "learned", "auto")
FILTERS = ("auto", "edge", "median", "none")
LOSSES = {
    "dual": ("boundary-mse", "nll"),
    "dual-quantile": ("quantile-mse", "nll"),
    "nll": ("nll",),
    "boundary-mse": ("boundary-mse",),
    "quantile-mse": ("quantile-mse",),
}

_PAPER_TILE_PIXELS, _RESULT_TILE_PIXELS = 16, 32_768


def decode(
    capture: Capture,
    method: str = "fast",
    *,
    background: ArrayLike | str | None = None,
    spatial_filter: str = "auto",
    loss: str = "dual",
    returns: int = 1,
    weights: StrPath | None = None,
    rough: bool = True,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Result:
    """Recover distance from a capture's registers.

    Args:
        method: "fast"; "learned", a network that trains itself once and is then far quicker; "paper"
            (the paper's Algorithm 1); "narrowest" (no compensation); or "auto", which is "learned" where
            the cache has a network for this sensor and light, and otherwise "fast".
        background: arrivals a cycle, a number or a (rows, cols) map, or "fit". Default: from the
            laser-off counts, or fitted if there are none.
        spatial_filter: for frames of more than one row and column: "edge" (needs a sigma), "median",
            "none", or "auto", which is "edge" for "fast", "median" for "paper", else "none".
        loss: for "paper": "dual", "dual-quantile", "nll", "boundary-mse" or "quantile-mse".
        returns: 2 gives both surfaces where "fast" finds two, the nearer first. 1 gives the plainer.
        weights: for "learned": a file to take the network from, or if there is none yet, to keep it in.
            Default: the user's cache, where one is found by the sensor and the light.
        rough: sigma allows for a slope, a roughness or an echo that the return may hide. Say False if the
            surfaces are known to be sharp. It changes no distance.
    """
    config, workers = capture.config, workers or Workers()
    one_of("method", method, METHODS)
    flag("rough", rough)
    one_of("loss", loss, LOSSES)
    one_of("the filter", spatial_filter, FILTERS)
    if spatial_filter == "edge" and method in ("paper", "narrowest"):
        raise ConfigError(f"the edge filter needs sigma, which {method} does not give: use the median")
    if whole_number("returns", returns, 1, 2) == 2 and method != "fast":
        raise ConfigError(f"{method} knows one return: decode two by fast")
    if method == "paper" and (config.window.registers or capture.calibration.gate_ticks(config)):
        raise ConfigError(
            "the paper's decoder knows no window: decode a capture with focus, scouts or a gate by fast"
        )
    if weights is not None and method != "learned":
        raise ConfigError(f"{named('weights')} applies only with {named('method', 'learned')}")
    if 1 in capture.shape[1:]:
        spatial_filter = "none"
    options = method, background, spatial_filter, loss, returns, weights, rough, workers, progress
    if capture.track is None:
        return _decoded(capture, None, *options)
    return decode_track(capture, capture.track, lambda part, rises: _decoded(part, rises, *options))


def _decoded(
    capture: Capture,
    rises: Floats | None,
    method: str,
    background: ArrayLike | str | None,
    spatial_filter: str,
    loss: str,
    returns: int,
    weights: StrPath | None,
    rough: bool,
    workers: Workers,
    progress: Progress,
) -> Result:
    pixels = replace(pixels_of(capture, background), rises=rises)
    if method not in ("paper", "narrowest"):
        (pixels,) = workers.local.map(with_glass, [(pixels,)])
    network = network_for(pixels, weights, workers, progress) if method == "learned" else None
    if method == "auto":
        method = "learned" if (network := stored_network(pixels)) else "fast"
    if spatial_filter == "auto":
        spatial_filter = {"fast": "edge", "paper": "median"}.get(method, "none")
    if network:
        estimates = decode_learned(pixels, network, workers, progress)
    elif method in ("fast", "learned"):
        estimates = decode_fast(pixels, workers, progress, returns)
    elif method == "paper":
        smoothed_over = capture.shape if spatial_filter == "median" else None
        estimates = _decode_paper(pixels, LOSSES[loss], smoothed_over, workers, progress)
    else:
        estimates = decode_narrowest(pixels)
    tell_of_short_frames(pixels, estimates)
    tell_of_glass(pixels, estimates)
    if pixels.instrument.tick_widths:
        to_true_time(pixels.instrument.tick_edges, estimates)
    estimates = _filtered(capture, pixels, estimates, spatial_filter, returns, workers.local)
    if not rough:
        estimates.sigma[:] = estimates.noise
        estimates.second[:, SIGMA:NOISE] = estimates.second[:, NOISE:SIGNAL]
    return _result_of(capture, pixels, estimates, returns, workers.local)


def _filtered(
    capture: Capture, pixels: Pixels, estimates: Estimates, name: str, returns: int, workers: Workers
) -> Estimates:
    shape, ticks, pool = capture.shape, capture.config.ticks, pool_of(capture)
    if name == "edge":
        estimates = with_neighbours_evidence(pixels, estimates, shape, pool)
    if returns == 2:
        estimates = _nearer_first(capture, estimates)
    if name == "edge":
        return edge_filtered(estimates, shape, ticks, pool > 1, workers)
    return median_filtered(estimates, shape, ticks) if name == "median" else estimates


def _result_of(
    capture: Capture, pixels: Pixels, estimates: Estimates, returns: int, workers: Workers
) -> Result:
    config, calibration = capture.config, capture.calibration
    metres_a_tick, (distance_m, reflectance) = config.range_m / config.ticks, np.empty((2, len(pixels)))
    valid, timer_m = estimates.valid, calibration.timing_error_s * METRES_PER_SECOND_OF_DELAY

    def finish(tile: slice) -> None:
        """In place, and in tiles, since for `learned` this would take as long as the decoding."""
        part, invalid = estimates[tile], ~valid[tile]
        part.background[pixels[tile].saturated], part.saturated[invalid] = np.nan, False
        for values in part.delay, part.sigma, part.noise, part.signal, part.width:
            values[invalid] = np.nan
        for values in part.sigma, part.noise, part.width:
            values *= metres_a_tick
        if timer_m:
            np.hypot(part.sigma, timer_m, out=part.sigma)
        distance_m[tile] = distance_m_of(config, calibration, part.delay)
        reflectance[tile] = part.signal * distance_m[tile] ** 2 / calibration.white_signal

    list(workers.map(finish, ((tile,) for tile in tiles_of(len(pixels), _RESULT_TILE_PIXELS, least=4096))))
    maps: list[NDArray[Any]] = [distance_m, estimates.sigma, estimates.signal, estimates.background]
    maps += [reflectance, estimates.misfit, valid, estimates.reason, estimates.saturated]
    if returns == 2:
        delay, sigma, _, signal, _ = estimates.second.T
        maps += [distance_m_of(config, calibration, delay), np.hypot(sigma * metres_a_tick, timer_m), signal]
    result = Result(*(values.reshape(capture.shape) for values in maps))
    return replace(
        result, width_m=estimates.width.reshape(capture.shape), noise_m=estimates.noise.reshape(capture.shape)
    )


def _nearer_first(capture: Capture, estimates: Estimates) -> Estimates:
    """Of the second returns, only those that are believed stay."""
    first = estimates.first
    second = np.where(estimates.second[:, [ODDS]] > LEAST_SECOND_ODDS, estimates.second, np.nan)
    first_m, second_m = (
        distance_m_of(capture.config, capture.calibration, e[:, [DELAY]]) for e in (first, second)
    )
    swapped = second_m < first_m
    delay, sigma, noise, signal, _ = np.where(swapped, second, first).T.copy()
    second = np.where(swapped, first, second)
    return replace(estimates, delay=delay, sigma=sigma, noise=noise, signal=signal, second=second)


def _decode_paper(
    pixels: Pixels,
    losses: tuple[str, ...],
    smoothed_over: tuple[int, int, int] | None,
    workers: Workers,
    progress: Progress,
) -> Estimates:
    from .reference.paper import fit_by_simplex

    ticks, usable = pixels.config.ticks, pixels.usable
    start = narrowest_bin_ticks(pixels.boundary_ticks, ticks)
    if smoothed_over:
        start = median_of(start, usable, smoothed_over, ticks)
    # The paper always has a passive capture. Without one, borrow the background that `fast` fits.
    if pixels.background_source == "fitted":
        background = next(workers.map(posteriors_of, [(pixels,)])).sharp.background
    else:
        background = pixels.background_prior.median

    fits = np.empty((len(pixels), 2))
    tiles = [slice(first, first + _PAPER_TILE_PIXELS) for first in range(0, len(pixels), _PAPER_TILE_PIXELS)]
    tasks = ((pixels[tile], start[tile], background[tile], losses) for tile in tiles)
    for tile, fitted in zip(tiles, workers.unthreaded.map(fit_by_simplex, tasks), strict=True):
        fits[tile] = fitted
        progress(min(tile.stop, len(pixels)), len(pixels))
    return replace(Estimates.blank(pixels), delay=fits[:, 0], signal=fits[:, 1], background=background)
