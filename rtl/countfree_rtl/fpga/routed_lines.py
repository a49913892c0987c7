"""The delays of a TDC's lines, read from the timing file (SDF) of a routed design."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from countfree_emulator.common.errors import ToolError

_WIRE = re.compile(r"\(INTERCONNECT (\S+) (\S+) \(\d+:\d+:(\d+)\)")
_CELL = re.compile(r"\(INSTANCE ([^\s)]+)\)|\(IOPATH (\S+) (\S+) \(\d+:\d+:(\d+)\)")
_SPAD_PAD, _LASER_PAD = re.compile(r"^spad\.buf\.buf(\d*)/O$"), re.compile(r"^laser\b.*\.buf0?/I$")
_FLIP_FLOP_INPUTS = ("/DI", "/M")


@dataclass(frozen=True)
class RoutedLines:
    """By the router's figures for the slowest silicon. It has none for the pads themselves.

    Attributes:
        arrival_ps: for each channel, from its pad to each tap's flip-flop.
        laser_ps: from the clock to the laser's pad.
        has_sync: whether the last channel is a sync pin's. Then `laser_ps` is 0.
    """

    arrival_ps: list[list[int]]
    laser_ps: int
    has_sync: bool = False

    @property
    def widest_bin_ps(self) -> int:
        return max(later - earlier for line in self.arrival_ps for earlier, later in pairwise(line))

    @property
    def shortest_line_ps(self) -> int:
        return min(line[-1] - line[0] for line in self.arrival_ps)

    @property
    def lead_taps(self) -> list[float]:
        """Each SPAD's round trip within the chip, or its lag behind the sync, in taps, which drift alike."""
        more_ps = -self.arrival_ps[-1][0] if self.has_sync else self.laser_ps
        return [
            round((line[0] + more_ps) * (len(line) - 1) / (line[-1] - line[0]), 1)
            for line in self.arrival_ps[: len(self.arrival_ps) - self.has_sync]
        ]

    @classmethod
    def of_sdf(cls, text: str, channels: int, taps: int, has_sync: bool = False) -> Self:
        """Follows each pad's edge through the routed cells.

        Raises `ToolError` unless it reaches every tap.
        """
        onward: dict[str, list[tuple[str, int]]] = defaultdict(list)
        text, instance = text.replace("\\", ""), ""
        for source, sink, delay_ps in _WIRE.findall(text):
            onward[source].append((sink, int(delay_ps)))
        for name, source, sink, delay_ps in _CELL.findall(text):
            instance = name or instance
            if source:
                onward[f"{instance}/{source}"].append((f"{instance}/{sink}", int(delay_ps)))

        def arrivals(start: str) -> dict[str, int]:
            reached, frontier = {start: 0}, [start]
            for pin in frontier:
                for sink, delay_ps in onward.get(pin, ()):
                    if sink not in reached:
                        reached[sink] = reached[pin] + delay_ps
                        frontier.append(sink)
            return reached

        pads = {int(found[1] or 0): pin for pin in onward if (found := _SPAD_PAD.search(pin))}
        lines = [
            sorted(time_ps for pin, time_ps in arrivals(pad).items() if pin.endswith(_FLIP_FLOP_INPUTS))
            for _, pad in sorted(pads.items())
        ]
        if [len(line) for line in lines] != [taps] * channels:
            raise ToolError(
                f"the routed design has lost its delay lines: its pins reach {[len(line) for line in lines]} "
                f"flip-flops, not {taps} each. Use the versions of Yosys and nextpnr that uv.lock names"
            )
        if has_sync:
            return cls(lines, 0, has_sync)
        firing = arrivals(next(pin for pin in onward if pin.endswith("/CLK") and "trigger.firing" in pin))
        return cls(lines, next(time_ps for pin, time_ps in firing.items() if _LASER_PAD.search(pin)))


def board_settings(design_hash: int, lines: RoutedLines) -> str:
    """A settings file of what `calibrate` cannot measure."""
    return (
        "# Give this file to `countfree calibrate --config`, so that the offsets can follow a drift.\n"
        f"design_hash = {design_hash}\nlead_taps = {lines.lead_taps}\n"
    )
