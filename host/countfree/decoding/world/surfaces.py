"""What a pixel may see, and how often. To mend a wrong answer, add its cause here and run `make judge`.

A surface is a row of point reflectors. Their places are in widths of the pulse, counted from the distance
that is the right answer. `between(a, b)` draws evenly in the logarithm.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.kernels.flux import add_pulses

from ..instrument import Instrument
from ..records import Records, floats, new_records

SHARES = {
    "none": 0.10,
    "sharp": 0.28,
    "rough": 0.11,
    "sloped": 0.12,
    "soaked": 0.05,
    "echo": 0.05,
    "face": 0.02,
    "canopy": 0.02,
    "two": 0.17,
    "in fog": 0.05,
    "fog": 0.03,
}
KINDS = list(SHARES)
# `other` is a second right answer, or NaN. `extent` is how far the surface spreads its return, or fog's peak.
TRUTH = floats("kind delay other signal other_signal extent other_extent background")

Between = Callable[[float | Floats, float | Floats], Floats]
_EVEN = (np.arange(64) + 0.5) / 64
_NEAR_SHARE = 0.2  # of surfaces lie near the sensor, where fog does too


def _reflectors(kind: str, between: Between, signal: Floats) -> tuple[Floats, Floats]:
    """Their places and their strengths."""
    if kind == "rough":
        return between(0.1, 2.1) * ndtri(_EVEN), np.ones(len(_EVEN))
    if kind == "sloped":  # brighter at its near end. The more it slants, the dimmer it is.
        strengths = 1 - (between(1, 1.8) - 1) * _EVEN
        middle = np.sum(strengths * _EVEN, 1, keepdims=True) / strengths.sum(1, keepdims=True)
        return between(0.3, (30 / np.sqrt(signal)).clip(8, 50)) * (_EVEN - middle), strengths
    if kind == "soaked":  # as snow, a lake's bed or a corner: an edge, and light that comes later
        at_the_edge = (between(0.6, 1.8) - 1).clip(min=0)
        tail = ((_EVEN - at_the_edge) / (1 - at_the_edge)).clip(min=0)
        return -between(0.2, (6 / np.sqrt(signal)).clip(2, 6)) * np.log1p(-0.99 * tail), np.ones(len(_EVEN))
    if kind in ("echo", "face"):  # a weaker or a stronger return, too close behind to tell apart
        ratio = between(0.08, 1) if kind == "echo" else between(1, 4)
        return between(0.3, 1.7) * np.array([0.0, 1.0]), ratio ** np.array([0.0, 1.0])
    if kind == "canopy":  # the ground, behind leaves
        leaves = between(0.15, 0.45) > _EVEN
        return leaves * (between(0.2, 0.7) * ndtri(_EVEN * 23 % 1) - between(0.6, 1.7)), np.ones(len(_EVEN))
    if kind in ("two", "in fog"):  # three in ten are rough
        return (between(0.01, 1.2) - 0.3).clip(min=0) * ndtri(_EVEN[4::8]), np.ones(8)
    return np.zeros((1, 1)), np.ones(1)


def light_of(
    instrument: Instrument, kinds: Longs, signal: Floats, numbers: np.random.Generator, alike: bool = False
) -> tuple[Floats, Records]:
    """The laser's arrivals on each tick of each pixel, and the truth.

    If they are `alike`, pixels of one kind differ only in their distance.
    """
    ticks, (first, span) = instrument.config.ticks, instrument.recorded_ticks
    width = max(instrument.pulse_ticks, instrument.cell_ticks / 2)
    flux, truth = np.zeros((len(kinds), ticks)), new_records(len(kinds), TRUTH)
    places = numbers.random(len(kinds)) ** np.where(numbers.random(len(kinds)) < _NEAR_SHARE, 4, 1)
    truth.kind, truth.delay, truth.signal = kinds, first + span * places, signal
    for number in np.unique(kinds).tolist():
        kind, own = KINDS[number], truth[kinds == number]

        def between(low: float | Floats, high: float | Floats, count: int = len(own)) -> Floats:
            shares = np.broadcast_to(numbers.random((1 if alike else count, 1)), (count, 1))
            return np.asarray(low * (high / low) ** shares)

        offsets, strengths = _reflectors(kind, between, own.signal[:, None])
        offsets = np.broadcast_to(offsets * width, (len(own), strengths.shape[-1]))
        offsets = offsets / (4 * np.ptp(offsets, axis=1, keepdims=True) / span).clip(min=1)
        strengths = np.broadcast_to(strengths / strengths.sum(-1, keepdims=True), offsets.shape)
        own.extent = np.abs(offsets).max(axis=1)
        lit = np.zeros((len(own), ticks))
        if kind == "face":  # within a width of the face, the bright surface is a right answer too
            own.other = np.where(own.extent < 0.9 * width, own.delay + own.extent, np.nan)
            own.other_signal = own.signal
        if kind == "two":
            apart = between(min(0.5 * width, span / 8), span / 2) * np.sign(between(0.4, 3) - 1)
            own.other = first + (own.delay - first + apart[:, 0]) % span
            own.other_signal = own.signal * between(0.03, 1)[:, 0]
            _add(lit, instrument, own.other[:, None] + offsets, own.other_signal[:, None] * strengths)
        if kind in ("in fog", "fog"):
            peak = ticks * between(0.008, 0.12)
            time, own.extent = (np.arange(ticks) + 0.5) / peak, peak[:, 0] if kind == "fog" else own.extent
            fog = time * np.exp(-time)
            amount = np.minimum(own.signal[:, None] * between(0.3, 6), between(0.3, 5))
            lit += fog / fog.sum(1, keepdims=True).clip(1e-300) * amount
        if kind in ("none", "fog"):
            own.delay = np.nan
        else:
            _add(lit, instrument, own.delay[:, None] + offsets, own.signal[:, None] * strengths)
        if kind == "two":
            _merge_unresolved(own, width, instrument.cell_ticks)
        own.other_extent = own.extent
        flux[kinds == number], truth[kinds == number] = lit, own
    return flux, truth


def _merge_unresolved(pairs: Records, width: float, cell_ticks: float) -> None:
    """The timer shows two surfaces within two of its steps as one, so the nearer is the answer."""
    apart = np.abs(pairs.other - pairs.delay)
    one = (apart > 0.9 * width) & (apart < 2.2 * cell_ticks) & (pairs.other_signal > 0.2 * pairs.signal)
    pairs.delay[one] = np.minimum(pairs.delay, pairs.other)[one]
    pairs.other[one], pairs.extent[one] = np.nan, (pairs.extent + apart)[one]


def _add(flux: Floats, instrument: Instrument, delays: Floats, signals: Floats) -> None:
    pulse, tick_s = instrument.pulse, instrument.config.tick_s
    starts = delays + pulse.start_s / tick_s + instrument.lag_ticks
    for start, signal in zip(starts.T.copy(), signals.T.copy(), strict=True):
        add_pulses(flux, pulse.cumulative, pulse.bin_s / tick_s, start, signal)


def draw_kinds(count: int, numbers: np.random.Generator) -> Longs:
    return numbers.choice(len(KINDS), count, p=list(SHARES.values()))


def draw_signals(count: int, least: float, most: float, numbers: np.random.Generator) -> Floats:
    """Evenly in the logarithm up to 5 arrivals a cycle. Glare is rarer, and the brighter the rarer."""
    levels = np.linspace(np.log(least), np.log(most), 200)
    density = np.where(levels < np.log(5), 1, 0.45 - 0.02 * levels)
    return np.exp(np.interp(numbers.random(count), np.cumsum(density) / density.sum(), levels))
