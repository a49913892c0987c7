"""The zoom histogram, detection by detection."""

from typing import NamedTuple

import numpy as np

from ..common.array_types import Ints, Longs
from ..common.jit import compiled
from ..photons import Photons
from ..zoom import Zoom


class ZoomRegisters(NamedTuple):
    """What some pixels read out after a frame."""

    counts: Longs  # (pixels, counters)
    step: Longs
    window_start: Longs
    window_cycle: Longs  # that in which the step began; or, once a counter is full, how many that took


class _Tables(NamedTuple):
    counter_of: Longs  # (steps, ticks from the window's start), or -1
    moves: Longs  # (steps - 1, counters)
    deadlines: Longs
    margins: Longs  # by the total's bit length
    full: int


def emulate_zoom(zoom: Zoom, detections: Photons) -> ZoomRegisters:
    tables = _Tables(
        np.array([zoom.counter_of_tick(step) for step in range(zoom.last_step + 1)]),
        np.array(zoom.moves, np.int64).reshape(zoom.last_step, zoom.counters),
        np.array(zoom.deadlines, np.int64),
        np.array(zoom.margins, np.int64),
        (1 << zoom.counter_bits) - 1,
    )
    counts, windows = _zoom_pixels(tables, detections.offsets, detections.cycle, detections.tick)
    return ZoomRegisters(counts, *windows.T)


@compiled()
def _zoom_pixels(zoom: _Tables, offsets: Longs, cycles: Ints, ticks: Ints) -> tuple[Longs, Longs]:
    """Each pixel's counters; and its step, its window's start, and its `window_cycle`."""
    pixels, period = len(offsets) - 1, zoom.counter_of.shape[1]
    last_step, counters = zoom.moves.shape
    counts, windows = np.zeros((pixels, counters), np.int64), np.zeros((pixels, 3), np.int64)
    for pixel in range(pixels):
        step = start = since = total = total_bits = leader = 0
        own = counts[pixel]
        for photon in range(offsets[pixel], offsets[pixel + 1]):
            cycle = cycles[photon]
            if cycle < 0:
                continue
            full = own[leader] == zoom.full
            if step < last_step and (
                full
                or cycle >= zoom.deadlines[step]
                or own[leader] - total // counters >= zoom.margins[total_bits]
            ):
                start, step, since = (start + zoom.moves[step, leader]) % period, step + 1, cycle
                own[:] = 0
                total = total_bits = leader = 0
                continue
            counter = zoom.counter_of[step, ticks[photon] - start + period * (ticks[photon] < start)]
            if counter >= 0 and not full:
                own[counter] += 1
                if own[counter] > own[leader]:
                    leader = counter
                total += 1
                total_bits += total >> total_bits
                if own[counter] == zoom.full:
                    since = cycle - since
        windows[pixel, 0], windows[pixel, 1], windows[pixel, 2] = step, start, since
    return counts, windows
