"""Macro-pixels: a bank that takes the photons of its neighbours too."""

from dataclasses import replace

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.photons import Photons, Registers

from ...backends import Backend

_TURNS, _LEAST_TURN_CYCLES = 64, 32
_PHOTONS_AT_ONCE = 1 << 20


def pooled_config(config: SensorConfig, pool: int) -> SensorConfig:
    return replace(config, cycles=config.cycles * pool**2)


def pooled_registers(
    config: SensorConfig, photons: Photons, shape: tuple[int, int], pool: int, run: Backend
) -> Registers:
    """Of whole frames of `photons`. `config` is the pooled one.

    The SPADs of a neighbourhood take turns at the bank, a stretch of cycles each. So each keeps its own
    dead time, and signal and background stay those of one SPAD.
    """
    cycles, (rows, cols) = config.cycles // pool**2, shape
    turn_cycles = max(cycles // _TURNS, _LEAST_TURN_CYCLES)
    counts, parts = np.diff(photons.offsets), []
    step = max(_PHOTONS_AT_ONCE // (pool**2 * max(int(counts.max()), 1)), 1)
    down, across = np.array(list(np.ndindex(pool, pool))).T - pool // 2
    for first in range(0, photons.pixels, step):
        banks = np.arange(first, min(first + step, photons.pixels))
        row, col = banks[:, None] // cols % rows + down, banks[:, None] % cols + across
        bank, seat = np.nonzero((row >= 0) & (row < rows) & (col >= 0) & (col < cols))
        source = banks[bank] + down[seat] * cols + across[seat]
        taken = counts[source]
        index = np.arange(taken.sum()) + np.repeat(photons.offsets[source] - np.cumsum(taken) + taken, taken)
        turn, within = np.divmod(photons.cycle[index].astype(np.int64), turn_cycles)
        length = np.minimum(turn_cycles, cycles - turn * turn_cycles)
        cycle = turn * turn_cycles * pool**2 + np.repeat(seat, taken) * length + within
        parts.append(
            run(config, Photons.gather(len(banks), np.repeat(bank, taken), cycle, photons.tick[index]))
        )
    return Registers.joined(parts)
