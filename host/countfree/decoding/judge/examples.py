"""The judge's examples: what it reads of each drawn candidate, beside what it should say."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...data.reasons import Reason
from ..proposals import propose
from ..world.ground import ALL_KINDS
from ..world.surfaces import KINDS
from .drawing import draw, drawn, sensor_of
from .features import candidates_of
from .lessons import Lessons, lessons_of
from .network import REASONS

_LEVELS = 0.1, 1, 3, 10, 100, 1000
# Coverage is watched for each kind of surface and level of signal; with no window, focus or scouts; and with
# a pulse that is narrower or wider than a tick.
_GROUP_SHAPE = len(ALL_KINDS), len(_LEVELS) + 1, 3, 2
GROUPS = int(np.prod(_GROUP_SHAPE))
# With less evidence than this, a surface that was missed is too faint to tell of.
_PLAIN_EVIDENCE = 30.0
_WHITE_KNOWN_SHARE = 0.3
# Where a return is visibly wide, a sigma that covers the rare shapes costs sharp surfaces nothing.
_VISIBLE_GAIN, _VISIBLE_WEIGHT = 8.0, 4.0
_USUAL = [("paper's", 3), ("paper's", 2), ("paper's", 0), ("recording", 2), ("any", 21)]
_PROBED = {"surfaces": _USUAL, "chips": [*_USUAL, ("several SPADs", 0)], "tracks": [("track", 0)]}


class Examples(NamedTuple):
    features: Any
    reach: Any
    lessons: Lessons
    reason: Any
    group: Any
    pixel: Any


def examples_of(folder: Path, family: str, number: int) -> Examples:
    draw(folder, family, number)
    sensor, returns, pixels, fits, truth = drawn(folder, family, number)
    numbers, config, instrument = np.random.default_rng(number), pixels.config, pixels.instrument
    # A known white bounds the signal loosely, since most surfaces are far darker.
    brightest = truth.signal * 3 * 300 ** numbers.random(len(pixels))
    brightest[numbers.random(len(pixels)) > _WHITE_KNOWN_SHARE] = np.inf
    found = candidates_of(pixels, fits, returns, brightest)
    own, pixel = truth[found.pixel], found.pixel
    lessons = lessons_of(instrument, own, found.delay, found.unit, (found.signal, found.background))
    if sensor.flaws != type(sensor.flaws)():
        lessons.sharp[:] *= 0.08
    lopsided = np.isin(own.kind, [KINDS.index(kind) for kind in ("face", "canopy", "soaked")])
    lessons.rough[lopsided & (fits.wide.width_gain[pixel] > _VISIBLE_GAIN)] *= _VISIBLE_WEIGHT
    plain = np.isfinite(own.delay) & (fits.sharp.evidence[pixel] > _PLAIN_EVIDENCE)
    outside = (own.delay - pixels.origin_ticks[pixel]) % config.ticks > pixels.span_ticks[pixel]
    spilt = sensor.flaws.afterpulsing and config.mode == "synchronous"
    foggy = np.isin(own.kind, [KINDS.index("fog"), KINDS.index("in fog")]) | bool(spilt)
    reasons = {
        Reason.MISFIT: own.kind < 0,
        Reason.FOG: foggy,
        Reason.OUTSIDE_WINDOW: plain & outside,
        Reason.AMBIGUOUS: plain,
    }
    reason = np.select(
        list(reasons.values()), list(map(REASONS.index, reasons)), REASONS.index(Reason.NO_RETURN)
    )
    sensor_group = (
        config.window.checks + 2 * config.window.confines,
        int(instrument.pulse_ticks < instrument.cell_ticks),
    )
    places = own.kind.clip(min=0).astype(int), np.searchsorted(_LEVELS, own.signal), *sensor_group
    group = np.ravel_multi_index(places, _GROUP_SHAPE).astype(np.int16)
    features, reach = found.features.clip(-30, 30).astype(np.float16), found.reach.astype(np.float32)
    return Examples(features, reach, lessons, reason.astype(np.int8), group, pixel)


def probe(world: str) -> Any:
    """The mean features of some fixed pixels. They are kept with the weights, to show if the fits drift."""
    means = []
    for family, number in _PROBED[world]:
        sensor, _, numbers = sensor_of(family, number)
        pixels, _ = sensor.seen(150, numbers)
        means.append(candidates_of(pixels, propose(pixels, 2), 2).features.clip(-30, 30).mean(axis=0))
    return np.array(means)
