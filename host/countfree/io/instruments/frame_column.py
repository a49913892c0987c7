"""A photon table that numbers its own frames. Its times may run on, or start again in each."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.errors import ConfigError, named

CyclesOf = Callable[[NDArray[Any]], Longs]


class FrameColumn:
    """Gathers each frame's first and last time, by which the frames are then laid end to end."""

    def __init__(self) -> None:
        self._ends: dict[int, tuple[Any, Any]] = {}
        self._photons = 0

    def add(self, frame: NDArray[Any], times: NDArray[Any]) -> None:
        order = np.lexsort([times, frame])
        numbers, starts = np.unique(frame[order], return_index=True)
        firsts, lasts = times[order[starts]], times[order[np.append(starts[1:], len(order)) - 1]]
        for number, first, last in zip(map(int, numbers), firsts, lasts, strict=True):
            known = self._ends.get(number, (first, last))
            self._ends[number] = min(known[0], first), max(known[1], last)
        self._photons += len(times)

    @property
    def several(self) -> bool:
        return len(self._ends) > 1

    @property
    def spanned(self) -> int:
        """With any empty frames between."""
        return max(self._ends) - min(self._ends) + 1

    def likely_cycles(self, cycles_of: CyclesOf, usual: int) -> int:
        """`usual` if the frames may be that long, and else the longest frame's."""
        longest = self._cycles(cycles_of)[2]
        return usual if self._fits(longest, usual) else longest

    def shifting(self, cycles_of: CyclesOf, cycles: int) -> Callable[[Longs, Longs], Longs]:
        """What takes photons' frames and cycles to cycles that count through frames of this length."""
        first, last, longest = self._cycles(cycles_of)
        if not self._fits(longest, cycles):
            raise ConfigError(
                f"by its column of frames, a frame lasts about {longest:,} cycles, and not {cycles:,}: give "
                f"{named('cycles', longest)}, or delete that column"
            )
        numbers = np.array(sorted(self._ends))
        start = np.where(first // cycles == last // cycles, first - first % cycles, first)
        shift = (numbers - numbers[0]) * cycles - start
        return lambda frame, cycle: cycle + shift[np.searchsorted(numbers, frame)]

    def _cycles(self, cycles_of: CyclesOf) -> tuple[Longs, Longs, int]:
        ends = [self._ends[number] for number in sorted(self._ends)]
        first, last = (cycles_of(np.array(times)) for times in zip(*ends, strict=True))
        starts_again = (first[1:] < last[:-1]).any() and first.min() < np.max(last - first)
        return first, last, int(np.max(last if starts_again else last - first)) + 1

    def _fits(self, longest: int, cycles: int) -> bool:
        """A frame's last photon may come a few mean gaps before its end."""
        return 0 <= cycles - longest <= max(0.05 * cycles, 8 * cycles * len(self._ends) / self._photons)
