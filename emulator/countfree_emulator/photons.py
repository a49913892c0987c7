"""What goes into a set of pixels for one frame, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .config import SensorConfig
from .design import PixelDesign, RunSettings

WINDOW_TYPES: dict[str, Any] = {
    "window_start": np.uint16,
    "lock_check": np.uint8,
    "window_cycle": np.uint32,
    "score": np.uint32,
}


class Words(NamedTuple):
    """The clocks that hold arrivals, grouped by pixel as `Photons` are."""

    offsets: NDArray[np.int64]
    clock: NDArray[np.int64]  # clocks of sampling since the frame began
    lanes: NDArray[np.uint64]  # a bit for each tick with an arrival


@dataclass(frozen=True)
class Photons:
    """Arrivals at some pixels. Those of pixel i are `offsets[i]:offsets[i + 1]`, in time order.

    Cycles of the laser-off count are negative, and the exposure starts with cycle 0. The SPAD
    starts each of the two armed.
    """

    offsets: NDArray[np.int64]
    cycle: NDArray[np.int32]
    tick: NDArray[np.int32]

    @classmethod
    def gather(cls, pixels: int, pixel: ArrayLike, cycle: ArrayLike, tick: ArrayLike) -> Self:
        """Group photons, given in any order, by pixel."""
        pixel, cycle, tick = (np.asarray(a, np.int64) for a in np.broadcast_arrays(pixel, cycle, tick))
        time = (cycle << 16) + tick
        later = np.diff(pixel)
        if not np.all((later > 0) | ((later == 0) & (np.diff(time) >= 0))):
            order = np.lexsort((time, pixel))
            cycle, tick = cycle[order], tick[order]
        offsets = np.concatenate([[0], np.cumsum(np.bincount(pixel, minlength=pixels))])
        return cls(offsets, cycle.astype(np.int32), tick.astype(np.int32))

    @classmethod
    def joined(cls, parts: Sequence["Photons"]) -> Self:
        """The pixels of all `parts`, in order."""
        offsets = np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]))
        return cls(offsets, np.concatenate([p.cycle for p in parts]), np.concatenate([p.tick for p in parts]))

    @property
    def pixels(self) -> int:
        return len(self.offsets) - 1

    @property
    def pixel(self) -> NDArray[np.int64]:
        """Each photon's pixel."""
        return np.repeat(np.arange(self.pixels), np.diff(self.offsets))

    def histograms(self, ticks: int) -> NDArray[np.int64]:
        """The exposure's photons on each tick, shape (pixels, ticks)."""
        cells = (self.pixel * ticks + self.tick)[self.cycle >= 0]
        return np.bincount(cells, minlength=self.pixels * ticks).reshape(-1, ticks)

    def time_ticks(self, ticks: int) -> NDArray[np.int64]:
        """Each photon's time since the start of the exposure."""
        return self.cycle.astype(np.int64) * ticks + self.tick

    def words(self, design: PixelDesign, settings: RunSettings) -> Words:
        """The arrivals of the laser-off count or of the exposure, `design.lanes` ticks to a clock."""
        inside = (self.cycle < 0) == bool(settings.laser_off)
        time = self.time_ticks(design.ticks)[inside] + settings.laser_off * settings.cycles * design.ticks
        pixel, (index, lane) = self.pixel[inside], np.divmod(time, design.lanes)
        firsts = np.flatnonzero((np.diff(index, prepend=-1) != 0) | (np.diff(pixel, prepend=-1) != 0))
        lanes = np.bitwise_or.reduceat(np.uint64(1) << lane.astype(np.uint64), firsts)
        return Words(np.searchsorted(pixel[firsts], np.arange(self.pixels + 1)), index[firsts], lanes)


class Registers(NamedTuple):
    """What some pixels read out after a frame."""

    boundaries: NDArray[np.unsignedinteger]  # (pixels, bins - 1)
    detections: Any = None  # (pixels,), unless a file did not keep them
    laser_off_detections: Any = None  # likewise
    window_start: Any = None  # with focus or scouts
    lock_check: Any = None  # with focus; 0 where it never locked
    window_cycle: Any = None  # with scouts: when the window last moved
    score: Any = None  # with scouts: the leader's

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Those that the design has, by name."""
        return {name: values for name, values in self._asdict().items() if values is not None}

    @classmethod
    def from_runs(
        cls, config: SensorConfig, design: PixelDesign, run: Callable[[RunSettings], ArrayLike]
    ) -> Self:
        """Take the laser-off count, if there is one, and the exposure.

        `run` runs a frame of the gateware, and gives each pixel's count, then its boundaries, and then
        its `design.window.registers`.
        """

        def table(settings: RunSettings) -> NDArray[np.uint32]:
            return np.asarray(run(settings), np.uint32).reshape(-1, words_a_pixel(design))

        dark = table(config.laser_off_settings) if config.laser_off_settings.cycles else None
        lit = table(config.settings)
        laser_off = np.zeros_like(lit[:, 0]) if dark is None else dark[:, 0]
        registers = cls(lit[:, 1 : design.bins].astype(boundary_type(design)), lit[:, 0], laser_off)
        window = zip(design.window.registers, lit[:, design.bins :].T, strict=True)
        return registers._replace(**{name: values.astype(WINDOW_TYPES[name]) for name, values in window})

    @classmethod
    def joined(cls, parts: Sequence["Registers"]) -> Self:
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].arrays()}
        )


def words_a_pixel(design: PixelDesign) -> int:
    return design.bins + len(design.window.registers)


def boundary_type(design: PixelDesign) -> type[np.unsignedinteger]:
    return np.uint16 if design.readout_bits <= 16 else np.uint32
