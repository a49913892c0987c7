"""Running a device's frames, and making sure that what is read back is whole."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import DeviceError, named
from countfree_emulator.common.interrupts import uninterrupted
from countfree_emulator.design import PixelDesign, RunSettings
from countfree_emulator.device import protocol, register_map
from countfree_emulator.device.register_map import REGISTERS, SOURCES, pixel_address
from countfree_emulator.photons import words_a_pixel

from ..notices import notice
from .link import Link, Request, reads
from .replay_events import batches

Table = NDArray[np.int64]

_SLOWEST_CLOCK_HZ = 10_000
# So many requests running may be lost before the watchdog takes the host for gone.
_WATCHDOG_TIMEOUTS = 2
# Within a burst a frame cannot be cancelled, so only short ones go there.
_LONGEST_BURST_FRAME_S = 0.02
_STATE = Request(
    REGISTERS["status"].address, length=REGISTERS["saturated"].address - REGISTERS["status"].address + 1
)


class Frame(NamedTuple):
    """A laser-off count or an exposure. `more` are further registers, by name, among them `source`.

    `period_clocks` is the laser's period, and `settling_clocks` pass before the first.
    """

    settings: RunSettings
    more: dict[str, int]
    events: NDArray[np.int64] | None = None
    period_clocks: float = 0
    settling_clocks: int = 0


class FrameRunner:
    """Gives each frame's table: for each pixel its count, its boundaries and any registers of its window."""

    def __init__(self, link: Link, design: PixelDesign, pixels: int, clock_hz: int) -> None:
        self._link, self._design, self._pixels, self._clock_hz = link, design, pixels, clock_hz
        self._known_idle = False

    def run(
        self, frames: Sequence[Frame], afterwards: Sequence[Request] = ()
    ) -> tuple[list[Table], list[list[int]]]:
        """Also makes the requests `afterwards`, which must bear repeating, and gives their words."""
        if not self._known_idle and _state(self._link.transact(_STATE))["busy"]:  # an earlier host left it so
            self._link.write(REGISTERS["control"].address, [REGISTERS["control"].pack(cancel=1)])
            self._await_idle(0)
        self._known_idle = False
        retries, outcome = self._link.retries, self._in_a_burst(frames, afterwards)
        if outcome is None:
            if self._link.retries > retries:  # the burst may have started a frame
                self._await_idle(max(map(self._clocks, frames)))
            outcome = [self._step_by_step(frame) for frame in frames], self._link.transact_all(afterwards)
        self._known_idle = True
        return outcome

    def _clocks(self, frame: Frame) -> int:
        period_clocks = frame.period_clocks or self._design.ticks // self._design.lanes
        return round(frame.settings.cycles * period_clocks) + frame.settling_clocks

    def _in_a_burst(
        self, frames: Sequence[Frame], afterwards: Sequence[Request]
    ) -> tuple[list[Table], list[list[int]]] | None:
        longest = max(map(self._clocks, frames))
        unhurried = frames[-1].settings.laser_off or any(each.events is not None for each in frames)
        if unhurried or longest > _LONGEST_BURST_FRAME_S * self._clock_hz:
            return None
        control = REGISTERS["control"]
        start = Request(control.address, [control.pack(start=1)], command=protocol.THEN_AWAIT)
        parts = [(self._setting_up(frame), [start], self._reading(frame)) for frame in frames]
        requests = [request for part in parts for step in part for request in step]
        replies = self._link.burst([*requests, *afterwards], longest / _SLOWEST_CLOCK_HZ / 10)
        if replies is None:
            return None
        tables, remaining = [], iter(replies)
        for frame, part in zip(frames, parts, strict=True):
            before, _, read = ([next(remaining) for _ in step] for step in part)
            tables.append(self._checked(frame, before[-1], read))
        return tables, list(remaining)

    def _step_by_step(self, frame: Frame) -> Table:
        link, control = self._link, REGISTERS["control"]
        before = link.transact_all(self._setting_up(frame))[-1]
        with self._cancelling_on_failure(_fires_laser(frame)):
            link.write(control.address, [control.pack(start=1)])
            for batch in () if frame.events is None else batches(frame.events):
                link.write(REGISTERS["replay"].address, batch, hold_address=True)
            self._await_idle(self._clocks(frame))
        return self._checked(frame, before, link.transact_all(self._reading(frame)))

    def _wanted(self, frame: Frame) -> list[Request]:
        by_name = {**frame.settings.on_ports(self._design), **frame.more}
        values = {REGISTERS[name].address: value for name, value in by_name.items()}
        return [Request(address, words) for address, words in _runs(values)]

    def _setting_up(self, frame: Frame) -> list[Request]:
        """It ends by reading the state."""
        watchdog = REGISTERS["watchdog"]
        patience = math.ceil(
            (_WATCHDOG_TIMEOUTS * self._link.timeout_s + 0.5) * register_map.WATCHDOG_UNITS_A_SECOND
        )
        guard = Request(watchdog.address, [min(patience, (1 << watchdog.bits) - 1) * _fires_laser(frame)])
        return [*self._wanted(frame), guard, _STATE]

    def _pixel_reads(self, frame: Frame) -> list[Request]:
        lock_words = len(self._design.window.registers)
        first, count = register_map.DETECTIONS_SLOT - lock_words, self._design.bins + lock_words
        if frame.settings.laser_off:
            first, count = register_map.DETECTIONS_SLOT, 1
        return [
            request for pixel in range(self._pixels) for request in reads(pixel_address(pixel, first), count)
        ]

    def _reading(self, frame: Frame) -> list[Request]:
        settings = (Request(each.address, length=len(each.words or ())) for each in self._wanted(frame))
        return [*self._pixel_reads(frame), *settings, _STATE]

    def _checked(self, frame: Frame, state_before: list[int], read: list[list[int]]) -> Table:
        wanted, state, port = self._wanted(frame), _state(read[-1]), self._link.port
        # A reset in between would leave sound replies that hold a wrong frame.
        if not (
            read[-1 - len(wanted) : -1] == [each.words for each in wanted]
            and state["done"]
            and state["frames"] == (_state(state_before)["frames"] + 1) % (1 << REGISTERS["frames"].bits)
        ):
            raise DeviceError(
                f"the device on {port} was reset or disturbed during a frame: check its power, "
                "and that this program was not suspended"
            )
        if state["lost"]:
            remedy = "dim the light" if "sync_step" in frame.more else "lengthen the dead time"
            raise DeviceError(f"the device on {port} lost {state['lost']} photons: {remedy}")
        if state["saturated"]:
            raise DeviceError(
                f"{state['saturated']} edges ran off the end of a delay line on {port}, so their times are "
                f"unknown: the chip is too fast for it. Let it warm up, or build with more {named('taps')}"
            )
        words = np.concatenate(read[: -1 - len(wanted)]).reshape(self._pixels, -1)
        table = np.zeros((self._pixels, words_a_pixel(self._design)), np.int64)
        table[:, : words.shape[1]] = np.roll(words, -max(words.shape[1] - self._design.bins, 0), axis=1)
        return table

    @contextlib.contextmanager
    def _cancelling_on_failure(self, fires_laser: bool) -> Iterator[None]:
        """A frame must not outlive its host. If no cancel can get through, the watchdog ends it."""
        link, control = self._link, REGISTERS["control"]
        try:
            yield
        except BaseException:
            with uninterrupted():
                try:
                    link.write_urgently(control.address, control.pack(cancel=1))
                except DeviceError:
                    if fires_laser:
                        notice(f"the frame on {link.port} could not be cancelled: switch the laser off")
            raise

    def _await_idle(self, clocks: int) -> None:
        deadline = time.monotonic() + 5 + clocks / _SLOWEST_CLOCK_HZ
        while _state(self._link.transact(_STATE))["busy"]:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"the device on {self._link.port} never finished its frame: load the bitstream again"
                )
            time.sleep(0.005)


def _fires_laser(frame: Frame) -> bool:
    return frame.more["source"] == SOURCES.index("pins") and "sync_step" not in frame.more


def _state(words: list[int]) -> dict[str, int]:
    counts = {
        name: words[REGISTERS[name].address - _STATE.address] for name in ("frames", "lost", "saturated")
    }
    return REGISTERS["status"].unpack(words[0]) | counts


def _runs(values: dict[int, int]) -> Iterator[tuple[int, list[int]]]:
    """Values by address, as bursts of consecutive addresses."""
    for start in sorted(address for address in values if address - 1 not in values):
        stop = next(address for address in range(start, start + len(values) + 1) if address not in values)
        yield start, [values[address] for address in range(start, stop)]
