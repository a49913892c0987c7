"""One pixel's boundaries beside the transients that were fitted to them, and their paths, ready to draw."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.common.checks import whole_number
from countfree_emulator.emulator import Exposure
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Photons

from ..data.capture import Capture, at_own_span, register_arrays, ticks_of_registers, truth_by_frame
from ..data.reasons import meaning_of
from ..data.result import Result
from ..decoding.fit.forward import perceived_transient, true_transient
from ..decoding.pixels import pixels_of

_PATH_POINTS = 500


@dataclass(frozen=True)
class PixelFit:
    """The transients are photons a tick and cycle. `window` marks the ticks of a lock, if there is one."""

    edges_ns: Floats
    boundaries_ns: Floats
    arriving: Floats
    detected: Floats
    window: Bools | None
    peak_span_ns: tuple[float, float]
    verdict: str


def verdict_on(result: Result, row: int, col: int) -> str:
    """One pixel of a result's first frame, in words."""
    place = 0, row, col
    if not result.valid[place]:
        return f"no distance ({meaning_of(result.reason[place])}), background {result.background[place]:.3g}"
    text = (
        f"{result.distance_m[place]:.4f} m"
        if result.height_m is None
        else f"height {result.height_m[place]:.3f} m"
    )
    if np.isfinite(sigma_m := result.sigma_m[place]):
        text += f" \N{PLUS-MINUS SIGN} {sigma_m * 1e3:.1f} mm"
    if np.isfinite(signal := result.signal[place]):
        text += (
            f", signal at least {signal:.3g} (saturated)"
            if result.saturated[place]
            else f", signal {signal:.3g}"
        )
    seconds_m = result.second_distance_m if result.height_m is None else result.second_height_m
    if seconds_m is not None and np.isfinite(seconds_m[place]):
        text += f", a second return at {seconds_m[place]:.3f} m"
    return f"{text}, background {result.background[place]:.3g}"


def fit_pixel(capture: Capture, result: Result, row: int, col: int) -> PixelFit:
    """`result` is what a decoder made of `capture`, which has one frame."""
    row, col = (
        whole_number(name, index, 0, size - 1)
        for name, index, size in zip(("row", "col"), (row, col), capture.shape[1:], strict=True)
    )
    capture, place = at_own_span(capture), (0, row, col)
    registers = {name: values[place][None, None, None] for name, values in register_arrays(capture).items()}
    pixel, config = replace(capture, truth=None, histograms=None, **registers), capture.config
    light = np.nan_to_num([result.signal[place], result.background[place]])
    flux = true_transient(config, capture.calibration, result.distance_m[place], light[0], light[1])
    ns_per_tick = config.tick_s * 1e9
    seen = pixels_of(pixel, None)
    locked = bool(seen.locked.item())
    inside = (np.arange(config.ticks) - seen.origin_ticks) % config.ticks < config.window.ticks
    awake = inside if seen.gated.item() else np.ones(config.ticks, bool)

    verdict = verdict_on(result, row, col) + config.window.story(pixel)
    reach_ticks = max(4 * capture.calibration.pulse.fwhm_s / config.tick_s, 6, 0.6 * inside.sum() * locked)
    peak_tick = flux.argmax() + 0.5
    return PixelFit(
        edges_ns=np.arange(config.ticks + 1.0) * ns_per_tick,
        boundaries_ns=pixel.boundary_ticks.ravel() * ns_per_tick,
        arriving=flux,
        detected=np.where(awake, perceived_transient(config, flux * awake), np.nan),
        window=inside if locked else None,
        peak_span_ns=((peak_tick - reach_ticks) * ns_per_tick, (peak_tick + reach_ticks) * ns_per_tick),
        verdict=verdict,
    )


def binner_paths(
    capture: Capture, frame: int, row: int, col: int, number: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]] | None:
    """Simulate a pixel again from its seed and its frame's `number`.

    None unless that ends on the captured registers.
    """
    config, seed = capture.config, capture.notes.get("seed", "")
    if capture.truth is None or not seed.isdecimal():
        return None
    scene = Scene.flat(*(values[frame, row, col] for values in truth_by_frame(capture.truth, capture.shape)))
    source = PhotonSource(config, capture.calibration, seed=int(seed))
    photons = next(source.photons(scene, number, row * capture.shape[2] + col, blind_too=False))
    cycles = np.unique(np.linspace(0, config.cycles, _PATH_POINTS).astype(np.int64))
    exposure, fed, path = Exposure(config, 1), 0, []
    for cycle, stop in zip(cycles, np.searchsorted(photons.cycle, cycles), strict=True):
        exposure.feed(Photons(np.array([0, stop - fed]), photons.cycle[fed:stop], photons.tick[fed:stop]))
        now = exposure.registers_after(int(cycle))
        path.append(ticks_of_registers(config, now.boundaries, now.window_start)[0])
        fed = stop
    if not np.array_equal(now.boundaries[0], capture.boundaries[frame, row, col]):
        return None
    return cycles, np.array(path)
