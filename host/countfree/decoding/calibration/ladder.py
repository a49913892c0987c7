"""A ladder of trials in rising signal, each of them sent through the decoder's first step.

The fit's noise model is approximate, and a fitted signal need not be the true one: a faint return is seen
only when it is lucky, and a glaring one looks like a dimmer, nearer one. So a pixel is judged by the emulated
runs that were *fitted* as it was, whatever their true signal.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.light.scene import MAX_FLUX

from ...workers import Workers
from ..pixels import Pixels
from ..proposals import propose
from ..records import Records, joined
from .cache import memoised
from .trials import BATCHES, Family, Rig, Rung

# Signals between which the rungs lie: octaves, then finer where the SPAD begins to fire in every cycle.
EDGES = np.array([*2.0 ** np.arange(-36, 0), 1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 32, 128, 1e3, 1e4, 1e5, MAX_FLUX])
# From this signal on most cycles fire on the return's leading edge, and what lies behind it is hidden.
HIDING_SIGNAL = 2.0
NO_SIGNAL = -1  # the rung of background alone
_BACKGROUND_OCTAVES = 0.75
_RUNS, _LEAST_RUNS, _PHOTONS_A_RUNG = 416, 32, 1e7
# The climb ends at a rung of which no more than this share is fitted on the one in question.
_STRAY_SHARE = 0.01


class Ladder(NamedTuple):
    """For one rig, and backgrounds from the node below this one to the node above."""

    rig: Rig
    background_node: int
    returns: int

    @property
    def background(self) -> float:
        return float(2 ** (self.background_node * _BACKGROUND_OCTAVES))

    def affords(self, rung: int) -> bool:
        """Whether runs have few enough photons to be repeated."""
        return self.rig.cost(EDGES[max(rung, 0)], self.background) * _LEAST_RUNS <= 4 * _PHOTONS_A_RUNG


class Runs(NamedTuple):
    pixels: Pixels
    truth: Records
    proposals: Records


def place_of(signal: Floats) -> Floats:
    """On the ladder: rung k reaches from place k to place k + 1."""
    return np.interp(np.log(np.nan_to_num(signal).clip(min=EDGES[0])), np.log(EDGES), np.arange(len(EDGES)))


def rung_of(signal: Floats, rig: Rig) -> Longs:
    """The lowest is that of one photon in an exposure."""
    return place_of(np.fmax(signal, 1 / rig.config.cycles)).astype(np.int64).clip(max=len(EDGES) - 2)


def by_ladder(
    pixels: Pixels, background: Floats, returns: int, where: Bools, *rungs: Longs
) -> Iterator[tuple[Longs, Ladder, list[int]]]:
    """Those pixels that share a ladder and all of `rungs`: their numbers, it, and those."""
    index, rig = np.flatnonzero(where), Rig.of(pixels)
    log_background = np.log2(np.fmax(background[index], 0.5 / pixels.config.cycles))
    keys = np.stack(
        [np.rint(log_background / _BACKGROUND_OCTAVES).astype(np.int64), *(each[index] for each in rungs)]
    )
    codes = np.ravel_multi_index(tuple(keys + 64), (128,) * len(keys))
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        node, *others = keys[:, first].tolist()
        yield index[codes == code], Ladder(rig, node, returns), others


def runs_on(ladder: Ladder, family: Family, rung: int, *, workers: Workers) -> Runs:
    halves = ladder._replace(background_node=ladder.background_node - 1), ladder
    return together(list(workers.map(_runs_above, ((half, family, rung) for half in halves))))


@memoised(192)
def _runs_above(ladder: Ladder, family: Family, rung: int) -> Runs:
    """Up to the next node. Background alone gets three times the runs: only its rarest outcomes matter."""
    signal = (0.0, 0.0) if rung == NO_SIGNAL else (float(EDGES[rung]), float(EDGES[rung + 1]))
    low = min(ladder.background, MAX_FLUX)
    light = Rung(signal, (low, min(low * 2**_BACKGROUND_OCTAVES, MAX_FLUX)))
    count = np.clip(_PHOTONS_A_RUNG / ladder.rig.cost(signal[0], low), _LEAST_RUNS, _RUNS)
    size = int(count * (3 if rung == NO_SIGNAL else 1) / BATCHES)
    batches = range(ladder.background_node % 2, BATCHES, 2)
    parts, truths = zip(*(ladder.rig.trial(light, family, batch, size) for batch in batches), strict=True)
    pixels = Pixels.joined(list(parts))
    return Runs(pixels, joined(truths), propose(pixels, ladder.returns, filters=False))


def together(parts: list[Runs]) -> Runs:
    pixels, truths, proposals = zip(*parts, strict=True)
    return Runs(Pixels.joined(list(pixels)), joined(truths), joined(proposals))


def climbed(ladder: Ladder, rung: int, fitted_signal: Callable[[int], Floats]) -> range:
    """The rungs, up and down from this one, whose runs may be fitted on it. NaN stands for no return.

    Any glare may hide behind a saturating return, so from there the climb goes to the top.
    """

    def lands(other: int) -> bool:
        signal = fitted_signal(other)
        return bool(np.mean(np.isfinite(signal) & (rung_of(signal, ladder.rig) == rung)) > _STRAY_SHARE)

    lowest, highest = int(rung_of(np.zeros(1), ladder.rig)[0]), len(EDGES) - 2
    # Three boundaries in a tight window tell a wide glare from a plain return less well than a bank does.
    hiding = HIDING_SIGNAL / 2 if ladder.rig.config.scouts else HIDING_SIGNAL
    low, high = max(rung - 1, lowest), min(rung + 1, highest)
    while low > lowest and lands(low):
        low -= 1
    while high < highest and (EDGES[rung] >= hiding or lands(high)) and ladder.affords(high + 1):
        high += 1
    return range(low, high + 1)


def nearest(places: Floats, rung: int, least: int) -> Bools:
    """The runs that were fitted on a rung or within half of one, or else the `least` that came nearest."""
    distance = np.abs(places - rung - 0.5)
    return np.asarray(distance <= max(np.sort(distance)[:least].max(initial=0), 1.0))
