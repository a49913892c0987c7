"""What the judge reads: a row of numbers without units for each candidate, the same for every sensor."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.jit import compiled
from countfree_emulator.common.wrapping import wrapped
from countfree_emulator.config import plain_design
from countfree_emulator.kinds.rules import RULES

from ..instrument import Instrument
from ..kinds import search_evidence
from ..pixels import Pixels
from ..records import Records
from ..refine.crowding import rank_at
from ..shadow import stretch, stretch_at_rank

Singles = NDArray[np.float32]

FITS = "sharp", "wide", "stronger", "weaker", "fogged", "sparse", "next_sparse", "faint", "next_faint"
# The judge is told how many bins lie between these times from a candidate, in widths of the pulse,
_EDGES = (0.12, 0.35, 0.7, 1.4, 3.0, 7.0, 20.0)
_EDGES_BOTH_WAYS = np.array([*(-edge for edge in reversed(_EDGES)), 0.0, *_EDGES])
# and how far away the boundaries are that have these places in line, before it and behind it.
_IN_LINE = np.array([-8, -5, -3, -2, -1, 0, 1, 2, 4, 7])
# An altimeter's is also told how many lie about these shares of the ground's rise in a frame.
_ALONG_THE_RISE = np.linspace(-0.9, 0.9, 13)
_PULSE_QUANTILES = 1e-5, 1e-3, 0.05, 0.25, 0.5, 0.75, 0.9, 0.99
# A richer fit that gains less than this offers no candidate.
_LEAST_GAIN = 3.0
# A surface may outshine a white one by so much, as wet or polished ones do.
_MOST_REFLECTANCE = 4.0


class Candidates(NamedTuple):
    """In the order of their pixels. An error is counted in `unit`s, of which a pulse's width has `reach`."""

    pixel: Longs
    fit: Longs
    delay: Floats
    signal: Floats
    background: Floats
    unit: Floats
    reach: Floats
    features: Singles


def _log(values: Any) -> Singles:
    return np.log(np.fmax(np.asarray(values, np.float32), np.float32(1e-9)))


def _soft(values: Any) -> Singles:
    """Linear near 0, and a logarithm far from it."""
    return np.arcsinh(np.asarray(values, np.float32))


def candidates_of(pixels: Pixels, fits: Records, returns: int, brightest: Floats | None = None) -> Candidates:
    """`brightest` is the most signal that each pixel could have. Default: that which a known white gives."""
    instrument, ticks, mixture = pixels.instrument, pixels.config.ticks, fits.mixture
    offered = [(mixture if name in (mixture.dtype.names or ()) else fits)[name] for name in FITS]
    delays, spreads, signals = (
        np.array([e[name] for e in offered]) for name in ("delay", "spread", "signal")
    )
    present = np.isfinite(delays + spreads) & (signals > 0)
    present[2:4] &= mixture.one - mixture.two > _LEAST_GAIN
    present[4] &= np.minimum(mixture.one, mixture.two + 2 * _LEAST_GAIN) - mixture.fog_and_one > _LEAST_GAIN
    pixel, fit = np.nonzero(present.T)
    width, delay, signal = max(instrument.width_ticks, 1.0), delays[fit, pixel], signals[fit, pixel]
    unit = np.hypot(spreads[fit, pixel].clip(max=ticks), 0.01 * width * (1 + signal.clip(max=3)))
    span, origin = pixels.span_ticks[pixel].astype(float), pixels.origin_ticks[pixel]
    place = wrapped(delay - origin - span / 2, ticks) + span / 2
    since_flash = (delay - instrument.flash_ticks - instrument.near_ticks + width) % ticks
    apart = np.where(present[:6, pixel], wrapped(delays[:6, pixel] - delay, ticks), np.nan)
    phase = np.float32(2 * np.pi) * (delay / instrument.cell_ticks % 1).astype(np.float32)
    evidence = np.array([np.zeros(len(pixels))] * 5 + [each.evidence for each in offered[5:]])[fit, pixel]
    most = _brightest(instrument, since_flash) if brightest is None else brightest[pixel]
    own = [
        *(fit == number for number in range(len(FITS))),
        *map(
            _log, (unit / width, signal, signal * (pixels.cycles / pixels.counts)[pixel], most.clip(4, 1e6))
        ),
        *(signal.clip(max=4), evidence, *_soft(apart / width), *_soft(apart[:2] / unit)),
        *(_soft(each / width) for each in (place, span - place, instrument.near_ticks + since_flash)),
        _soft(wrapped(apart[0] + pixels.config.dead_ticks + 1, ticks) / width),
        (since_flash + instrument.near_ticks).clip(max=ticks) / ticks,
        *(
            wave(turns * phase) * (instrument.cell_ticks / width)
            for wave in (np.cos, np.sin)
            for turns in (1, 2)
        ),
    ]
    around = np.empty((len(pixel), len(_EDGES_BOTH_WAYS) + len(_IN_LINE) + 3), np.float32)
    _around(
        pixels.ordered_ticks, pixel, place, span, float(ticks), width, pixels.config.dead_ticks + 1.0, around
    )
    shared = np.array([*_of_pixels(pixels, width), *_of_fits(pixels, fits, width)], np.float32).T[pixel]
    sensor = np.broadcast_to(_of_sensor(instrument.uncalibrated), (len(pixel), 26))
    features = np.hstack([np.array(own, np.float32).T, _soft(around), shared, sensor])
    if instrument.overhead:
        more = _of_slopes(pixels, pixel, place, width)
    else:
        of_spads = _of_spads(pixels, pixel, signal, apart[0], width)
        more = np.array([*of_spads, *_of_shadow(pixels, pixel, delay, place / span)], np.float32).T
    features = np.hstack([features, more])
    features[np.isnan(features)] = 0
    features = np.column_stack([features, np.full(len(pixel), returns - 1, np.float32)])
    background = np.where(np.isnan(fits.sharp.background), pixels.ambient, fits.sharp.background)[pixel]
    return Candidates(pixel, fit, delay, signal, background.clip(min=1e-12), unit, width / unit, features)


def _of_spads(pixels: Pixels, pixel: Longs, signal: Floats, to_sharp: Floats, width: float) -> list[Any]:
    """All 0 for one SPAD, whose dead time is the pixel's."""
    config = pixels.config
    waking, a_tick = config.spad_dead_ticks + 1, pixels.background_prior.median[pixel] / config.ticks
    lengths = waking / width, 10 * waking / config.ticks, wrapped(to_sharp + waking, config.ticks) / width
    light = (signal / config.spads).clip(max=4), _soft(10 * a_tick * waking / config.spads)
    several = np.full(len(pixel), config.spads > 1)
    return [several * each for each in (1, np.log(config.spads), *map(_soft, lengths), *light)]


def _of_shadow(pixels: Pixels, pixel: Longs, delay: Floats, rank: Floats) -> list[Any]:
    """All 0 with no glass. Boundaries that straggle in a shadow crowd once they are moved out of it."""
    instrument, ambient, step = pixels.instrument, pixels.ambient[pixel], 1 / pixels.config.bins
    if not instrument.glass:
        return [np.zeros(len(pixel))] * 6
    beside = [stretch_at_rank(instrument, ambient, rank + side * step) for side in (-1, 0, 1)]
    sizes = (np.full(len(pixel), each) for each in (1, _soft(instrument.glass)))
    return [*sizes, *map(_log, (stretch(instrument, ambient, delay), *beside))]


def _of_slopes(pixels: Pixels, pixel: Longs, place: Floats, width: float) -> Singles:
    """The ground's rise, and the bins that lie along it. A bank weighs a frame's first photons the most."""
    rises = np.full((len(pixel), 2), np.nan) if pixels.rises is None else pixels.rises[pixel]
    known = np.isfinite(rises)
    rise = np.nansum(rises, axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(min=1)
    along = (pixels.ordered_ticks[pixel] - place[:, None]) / np.copysign(np.hypot(rise, width), rise)
    held = [8 * (1 - 5 * np.abs(along - share)).clip(min=0).mean(axis=1) for share in _ALONG_THE_RISE]
    sizes = _soft(rises / width), np.cbrt(rise / width), np.tanh(rise / width)
    return np.column_stack([known, *sizes, _log(np.hypot(rise, width) / width), *held]).astype(np.float32)


def _brightest(instrument: Instrument, since_flash: Floats) -> Floats:
    """Of a surface that lies no nearer than the edge that was seen."""
    config, least_ticks = instrument.config, instrument.near_ticks + since_flash - 2 * instrument.width_ticks
    least_m = least_ticks.clip(min=1e-6) / config.ticks * config.range_m
    return np.asarray(_MOST_REFLECTANCE * (instrument.white_signal or np.inf) / least_m**2)


@functools.lru_cache(maxsize=8)
def _of_sensor(instrument: Instrument) -> Singles:
    config, pulse, width = instrument.config, instrument.pulse, max(instrument.width_ticks, 1.0)
    waking, edges_s = config.dead_ticks + 1, pulse.start_s + pulse.bin_s * np.arange(len(pulse.cumulative))
    sizes = instrument.pulse_ticks, instrument.cell_ticks, config.bins, 1 + plain_design(config).scouts
    lengths = config.ticks / width, waking / config.ticks, instrument.recorded_ticks[1] / config.ticks
    rules = (config.rule == rule for rule in list(RULES)[:0:-1])
    kinds = *rules, config.mode == "synchronous", config.focus, config.scouts > 0, config.dither
    dead = (
        np.cos(2 * np.pi * waking / config.ticks),
        *_soft([waking / width, wrapped(np.array(waking), config.ticks) / width]),
    )
    shape = _soft(2 * np.interp(_PULSE_QUANTILES, pulse.cumulative, edges_s) / pulse.fwhm_s)
    return np.array([*_log([*sizes, *lengths]), *kinds, *dead, *shape, 1 / config.bins], np.float32)


def _of_pixels(pixels: Pixels, width: float) -> list[Any]:
    config, (background, weight), span = pixels.config, pixels.background_prior, pixels.span_ticks
    ordered, steps, every = pixels.ordered_ticks, pixels.last_step_ticks, np.ones(len(pixels))
    a_tick, score = background / config.ticks, pixels.readout.score
    counts = pixels.counts, pixels.counts / pixels.cycles, pixels.cycles / config.cycles
    ambient = a_tick * span * pixels.cycles / (1 + a_tick * config.dead_ticks)
    light = background + 1e-4, a_tick * (config.dead_ticks + 1) + 1e-4, a_tick * width * pixels.cycles + 0.01
    lengths = span / width, steps.min(axis=1) / width, steps.mean(axis=1) / width
    return [
        *map(_log, (*counts, *light, *lengths, weight, (ambient + 0.1) / pixels.counts)),
        *(pixels.locked, pixels.gated, pixels.usable, _soft(search_evidence(pixels) * every)),
        every * (0 if score is None else score / plain_design(config).top_score),
        *(every * (pixels.readout.detections is None), every * (pixels.background_source == "fitted")),
        _soft(np.abs(ordered - pixels.boundary_ticks).max(axis=1) / span * config.bins),
        *(np.count_nonzero(each, axis=1) / config.bins for each in (ordered <= 0, ordered >= span[:, None])),
        *(ordered[:, place] / span for place in (0, config.bins // 2 - 1, -1)),
    ]


def _of_fits(pixels: Pixels, fits: Records, width: float) -> list[Any]:
    sharp, wide, mixture, ambient = fits.sharp, fits.wide, fits.mixture, pixels.background_prior.median
    gains = [(mixture[simple] - mixture[rich]) for simple, rich in _COMPARED]
    richest, binners = np.minimum(mixture.two, mixture.fog_and_one), pixels.config.bins - 1
    return [
        *(np.isfinite(wide.delay), wide.blur, np.isfinite(mixture.one), mixture.blur, sharp.outside),
        *(each.misplaced for each in (sharp, wide)),
        *(_soft(each[name] / 4) for each in (sharp, wide) for name in ("evidence", "margin")),
        *(_soft(2 * each.misfit) for each in (sharp, wide)),
        _soft((sharp.misfit - 0.6) * np.sqrt(binners)),
        *(_soft(each / 2) for each in (wide.width_gain, *gains, mixture.one / binners, richest / binners)),
        *(_soft(np.log(each)) for each in (wide.signal / sharp.signal, wide.spread / sharp.spread)),
        *(_log(each) for each in (sharp.signal, sharp.spread / width)),
        _soft(5 * _log((sharp.background + 1e-6) / (ambient + 1e-6))),
        _soft(10 * mixture.weaker.signal / (np.abs(mixture.stronger.signal) + 1e-12)),
        *(each.evidence for each in (fits.sparse, fits.next_sparse, fits.faint, fits.next_faint)),
    ]


_COMPARED = (
    ("one", "two"),
    ("one", "fog"),
    ("one", "fog_and_one"),
    ("fog", "fog_and_one"),
    ("two", "fog_and_one"),
)


@compiled(allocates=False)
def _around(
    ordered: Floats, pixel: Longs, places: Floats, spans: Floats, ticks: float, width: float, waking: float,
    found: Singles,
) -> None:  # fmt: skip
    """The boundaries as seen from each candidate, and the bins that lie a dead time to either side of it."""
    binners, edges = ordered.shape[1], len(_EDGES_BOTH_WAYS)
    for row in range(len(found)):
        own, place, span = ordered[pixel[row]], places[row], spans[row]
        before = rank = 0.0
        for edge in range(edges):
            now = rank_at(own, place + _EDGES_BOTH_WAYS[edge] * width, span, ticks)
            if edge:
                found[row, edge - 1] = 30 * (now - before) / (binners + 1)
            before, rank = now, now if edge == edges // 2 else rank
        found[row, edges - 1] = 2 * rank / (binners + 1)
        for index in range(len(_IN_LINE)):
            turns, line = divmod(int(rank) + _IN_LINE[index], binners)
            time = own[line] + turns * ticks if span == ticks or not turns else span * (turns > 0)
            found[row, edges + index] = 4 * (time - place) / width
        for index in range(3):
            time = (place + (index - 1) * waking + width * (index == 2)) % ticks if index != 1 else place
            reach = 1.5 * width if index != 1 else span / 8
            held = rank_at(own, time + reach, span, ticks) - rank_at(own, time - reach, span, ticks)
            found[row, edges + len(_IN_LINE) + index] = 30 * held / (binners + 1)
