"""What an altimeter may see in one frame, and how often. To mend a wrong height, add its cause here.

The ground passes under the sensor during the frame, so a layer has a delay and a signal for each shot.
Lengths are in widths of the pulse, and grow downward. The right answer is the ground at the frame's middle.
`between(a, b)` draws evenly in the logarithm.
"""

from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.light.pulse import FWHM_PER_SIGMA
from countfree_emulator.photons import Photons

from ..instrument import Instrument
from ..records import Records, new_records
from .surfaces import KINDS, TRUTH

GROUND_SHARES = {"cloud": 0.06, "level": 0.28, "hill": 0.28, "forest": 0.10, "floor": 0.26, "cliff": 0.02}
ALL_KINDS = [*KINDS, *GROUND_SHARES]
# ATLAS rings about so far behind a bright return, with at most this share of its photons.
_RINGING = (2.0, 0.15), (9.0, 0.025), (16.0, 0.015)


class Layer(NamedTuple):
    """Photons about `delay`: a Gaussian of rms `spread`, and then an exponential of mean `tail`."""

    signal: Any
    delay: Any
    spread: Any = 0.0
    tail: Any = 0.0


class _Frames:
    """Draws a value for each of some frames, as a column. `time` is a shot's, in frames from the middle."""

    def __init__(self, count: int, shots: int, span: float, numbers: np.random.Generator) -> None:
        self.shape, self.span, self.numbers = (count, 1), span, numbers
        self.time = (np.arange(shots) + 0.5) / shots - 0.5

    def evenly(self, low: Any, high: Any) -> Floats:
        return np.asarray(low + (high - low) * self.numbers.random(self.shape))

    def between(self, low: Any, high: Any) -> Floats:
        return np.exp(self.evenly(np.log(low), np.log(high)))

    def chance(self, share: Any) -> Floats:
        return (self.evenly(0, 1) < share) * 1.0

    def moment(self, first: float = 0.0, last: float = 1.0) -> Floats:
        """A time between two shares of the frame."""
        return np.asarray(self.time[0] + self.evenly(first, last))

    def wave(self, least_turns: float, most_turns: float) -> Floats:
        turns, phase = self.between(least_turns, most_turns), self.evenly(0, 2 * np.pi)
        return np.asarray(np.sin(2 * np.pi * turns * self.time + phase) - np.sin(phase))

    def relief(self, rise: Floats) -> Floats:
        """Mostly a slope, and sometimes a crest or a hollow, with smaller bumps."""
        bend = np.where(self.chance(0.15), self.evenly(-1.6, 1.6), self.numbers.normal(0, 0.15, self.shape))
        shape = np.cos(bend) * self.time + np.sin(bend) * self.time**2
        bumps = self.between(0.002, 0.07) * self.wave(1, 5)
        return np.asarray((2 * self.chance(0.5) - 1) * rise * (shape + bumps))

    def patchy(self, signal: Floats) -> Floats:
        """Reflectance varies along the frame, and a cloud may hide a part of it."""
        hidden = self.chance(0.03) * ((self.time - self.moment(0.2, 0.8)) * self.evenly(-1, 1) > 0)
        shares = np.exp(self.between(0.02, 0.7) * self.wave(0.2, 2)) * (1 - hidden)
        return np.asarray(signal * shares / shares.mean(axis=1, keepdims=True))


def _layers(kind: str, draw: _Frames, truth: Records) -> list[Layer]:
    """It fills in the truth too."""
    between, chance, span = draw.between, draw.chance, draw.span
    if kind == "cloud":
        return []
    on_water = kind in ("level", "floor")
    # A strong beam over ice or calm water brings several photons a shot.
    signal, place = (
        np.where(chance(0.2), between(3, 16), between(0.1, 10)),
        span * draw.evenly(0.1, 0.75 if on_water else 0.9),
    )
    room = 2 * np.minimum(place, span - place)
    # The pulse's width is often estimated from the photons, and so may be off either way.
    sharpest = between(0.6, 1.5) / FWHM_PER_SIGMA
    steepest = np.minimum(0.9 * room, 220)
    rise = between(0.02, 1.5) if on_water else between(np.where(chance(0.4), steepest / 6, 1), steepest)
    rough = between(0.02, 1.2) if on_water else between(0.1, 1 + 9 * chance(0.3))
    # The footprint is about a sixth as long as the frame.
    spread = np.sqrt(sharpest**2 + rough**2 + (rise * between(0.01, 0.1)) ** 2)
    surface = Layer(draw.patchy(signal), place + draw.relief(rise), spread)
    other: tuple[Any, ...] = np.nan, np.nan, np.nan
    extent, layers = rise / 3 + spread, []
    if kind == "floor":
        depth = between(2.5, np.minimum(0.85 * (span - place), 130))
        slant, bright = (
            between(0.3, np.minimum(1.5 * depth, 40)),
            between(0.04 * signal, np.minimum(3 * signal, 8)).clip(min=0.03),
        )
        bed, soak = place + depth + draw.relief(slant), between(0.6, 6)
        scatter, soaked = (
            np.hypot(sharpest, between(0.05, 1.5)),
            chance(0.35 + 0.4 * (signal > 3)) * draw.evenly(0.5, 1),
        )
        lit, deep = draw.patchy(bright), draw.evenly(0, 0.6)
        surface = surface._replace(signal=surface.signal * (bed > place))  # a shore
        layers += [
            Layer(lit * (1 - soaked), bed, scatter),
            Layer(lit * soaked * (1 - deep), bed, scatter, soak),
            Layer(lit * soaked * deep, bed, scatter, soak * between(3, 10)),
        ]
        other = place + depth, bright, slant / 3 + scatter + soaked * soak
    if kind == "cliff":
        drop = (2 * chance(0.5) - 1) * between(3, 0.4 * room)
        edge = draw.moment(0.05, 0.95)
        beyond = (draw.time - edge) * np.sign(edge) > 0
        surface = surface._replace(delay=surface.delay + drop * beyond)
        other = place + drop, signal, extent
    if kind == "forest":
        crown, cover = between(2, np.minimum(0.3 * room, 70)), draw.evenly(0.1, 0.75)
        layers += [
            Layer(
                draw.patchy(signal * cover),
                surface.delay - crown,
                np.hypot(crown * between(0.25, 0.6), spread),
            )
        ]
        surface, extent = surface._replace(signal=surface.signal * (1 - cover)), extent + crown / 3
    elif kind != "cliff":  # light that water, snow or ice scatters back from within
        turbid = {"level": 0.8, "floor": 0.4}.get(kind, 0.25 + 0.4 * (signal > 3))
        share = chance(turbid) * between(0.02, 0.5)
        layers += [surface._replace(signal=surface.signal * share, tail=between(1, 40))]
    rings = chance(0.4) * (signal > 3) * on_water
    for behind, most in _RINGING:
        echo = surface.signal * rings * between(most / 10, most)
        layers += [Layer(echo, surface.delay + behind * between(0.7, 1.4), spread)]
    names = "delay", "signal", "extent", "other", "other_signal", "other_extent"
    for name, values in zip(names, (place, signal, extent, *other), strict=True):
        truth[name] = np.ravel(values)
    return [surface, *layers]


def _band(draw: _Frames, layers: list[Layer]) -> tuple[Floats, Floats]:
    """The first and the last delay at which ambient photons were kept."""
    span = draw.span
    # The band may fall short of the frame's window, move in the frame, or follow the ground.
    first, last = (
        span * (end + draw.chance(0.6) * draw.between(0.005, 0.25) * sign) for end, sign in ((0, 1), (1, -1))
    )
    step = draw.chance(0.3) * span * draw.evenly(-0.12, 0.12) * (draw.time > draw.moment())
    follows = (
        draw.chance(0.2) * (layers[0].delay - layers[0].delay.mean(axis=1, keepdims=True)) if layers else 0
    )
    return first + step + follows, last + step + follows


def _rises(draw: _Frames, layers: list[Layer]) -> Floats:
    """What the neighbouring frames seem to show: the ground's rise from the one before, and to the next."""
    rises = np.zeros((draw.shape[0], 2))
    if layers and len(rises):
        bend, slope, _ = np.polyfit(draw.time, layers[0].delay.T, 2)[..., None]
        doubt = np.hypot(
            np.hypot(slope, bend) * draw.between(0.08, 0.6), layers[0].spread * draw.between(0.1, 1)
        )
        rises = draw.numbers.normal(slope + bend * [-1, 1] * draw.evenly(0, 1.2), doubt)
    for side in np.split(rises, 2, axis=1):
        # A neighbour may lie beyond a cliff, may have found another surface, or may have found none.
        side += draw.chance(0.07 if layers else 0.5) * draw.evenly(-1, 1) * draw.between(2, draw.span / 2)
        side += np.where(draw.chance(0.08), np.nan, 0)
    return np.where(draw.chance(0.2 if layers else 0.5), np.nan, rises)


def ground_photons(
    instrument: Instrument, background: float, count: int, numbers: np.random.Generator
) -> tuple[Photons, Floats, Records]:
    """So many frames, with their `Pixels.rises` and their truth, in ticks."""
    config, width = instrument.config, instrument.pulse_ticks
    kinds = numbers.choice(list(GROUND_SHARES), count, p=list(GROUND_SHARES.values()))
    truth, rises, parts = new_records(count, TRUTH), np.empty((count, 2)), []
    for kind in GROUND_SHARES:
        frames = np.flatnonzero(kinds == kind)
        own, draw = truth[frames], _Frames(len(frames), config.cycles, config.ticks / width, numbers)
        layers = _layers(kind, draw, own)
        ambient, (first, last) = background * draw.between(0.7, 1.4), _band(draw, layers)
        for signal, delay, spread, tail in layers:
            frame, shot, (delay, spread, tail) = _arrivals(draw, signal, delay, spread, tail)
            parts.append((frames[frame], shot, numbers.normal(delay, spread) + numbers.exponential(tail)))
        frame, shot, (first, last) = _arrivals(draw, ambient, first, last)
        parts.append((frames[frame], shot, numbers.uniform(first, last)))
        own.kind, own.background = ALL_KINDS.index(kind), ambient.ravel()
        truth[frames], rises[frames] = own, _rises(draw, layers) * width
    for name in "delay", "other", "extent", "other_extent":
        truth[name] *= width
    truth.signal = np.nan_to_num(truth.signal, nan=0.1)
    frame, shot, delay = map(np.concatenate, zip(*parts, strict=True))
    kept = (delay >= 0) & (delay * width < config.ticks)
    return Photons.gather(count, frame[kept], shot[kept], delay[kept] * width), rises, truth


def _arrivals(draw: _Frames, rate: Floats, *values: Any) -> tuple[Longs, Longs, list[Floats]]:
    """Each photon's frame and shot, and what `values` hold there."""
    shape = draw.shape[0], len(draw.time)
    counts = draw.numbers.poisson(rate, shape).ravel()
    frame, shot = np.divmod(np.repeat(np.arange(len(counts)), counts), shape[1])
    return frame, shot, [np.broadcast_to(each, shape)[frame, shot] for each in values]
