"""From the codes of a few channels to one stream of time stamps."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, fifo, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import READOUT_FRACTION_BITS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import CODE_COUNT_BITS, CODE_FRACTION_BITS, LAPS

from ..idioms import delayed, select, wire
from ..stream.engine import recurrence_clocks, stamp_layout
from ..stream.ram import index_bits
from .channel import Channel, code_bits
from .code_table import TABLE_CLOCKS, CodeTable, time_bits

# From a channel's turn to its stamp.
CONVERTER_CLOCKS = 1 + TABLE_CLOCKS
STROBES = "lost", "ignored", "saturated"
_LEAST_QUEUE = 512


def moment_layout(design: PixelDesign) -> data.StructLayout:
    """What is kept of the clock in which a channel is hit."""
    cycle = {"cycle": design.cycle_bits} if design.window.confines else {}
    return data.StructLayout({"time": time_bits(design), "half_cells": READOUT_FRACTION_BITS + 1, **cycle})


def queue_stamps(design: PixelDesign) -> int:
    """Half of it holds what the quickest SPAD can gain on its turns in a laser period."""
    return max(_LEAST_QUEUE, 1 << (design.ticks // design.lanes - 1).bit_length())


class Converter(wiring.Component):
    """Gives each channel a turn in every `recurrence_clocks`, so a bank never has to stall.

    A hit while `sampling` waits in its channel's queue. It is `pending` while any does, and `crowded` while
    a queue is half full. A hit that finds it full is `lost`. Each of `STROBES` has a bit for each channel.
    With `laser_off`, the codes are also counted.

    While no hits come, `pixel` and `code` address `count` and `laps`, and `write` stores `entry`.
    """

    def __init__(self, design: PixelDesign, channels: int, taps: int, depth: int) -> None:
        self._design, self._taps, self._depth = design, taps, depth
        self._channels = [Channel(taps, design.dead_time_bits) for _ in range(channels)]
        super().__init__(
            {
                "lines": In(channels * taps),
                "dead_clocks": In(design.dead_time_bits),
                "sampling": In(1),
                "laser_off": In(1),
                "timing_laps": In(1),
                "clear_laps": In(1),
                "moment": In(moment_layout(design)),
                "stamp": Out(stamp_layout(design, channels)),
                "pending": Out(1),
                "crowded": Out(1),
                **{name: Out(channels) for name in STROBES},
                "pixel": In(index_bits(channels)),
                "code": In(code_bits(taps)),
                "count": Out(CODE_COUNT_BITS),
                "laps": Out(LAPS.bits),
                "write": In(1),
                "entry": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        valid, address, moment = self._poll(m, self._queue_heads(m))
        m.submodules.table = table = CodeTable(self._design, len(address))
        m.d.comb += [
            table.valid.eq(valid),
            table.address.eq(address),
            table.seen.eq(moment.time),
            table.counting.eq(self.laser_off),
            table.write.eq(self.write),
            table.write_address.eq(Cat(self.code, self.pixel)),
            table.entry.eq(self.entry),
            self.count.eq(table.count),
            self.stamp.valid.eq(delayed(m, valid, "stamped", TABLE_CLOCKS)),
            self.stamp.tick.eq(table.time[CODE_FRACTION_BITS:]),
        ]
        carried = {name: moment[name] for name, _ in moment.shape() if name != "time"}
        for name, value in (carried | {"pixel": address[len(self.code) :]}).items():
            m.d.comb += self.stamp[name].eq(delayed(m, value, f"stamp_{name}", TABLE_CLOCKS, reset_less=True))
        m.d.sync += self.laps.eq(select(self.pixel, [channel.laps for channel in self._channels]))
        return m

    def _queue_heads(self, m: Module) -> list[tuple[Value, Value]]:
        """For each channel: its oldest hit, after a bit that says that there is one; and its pop."""
        heads, levels = [], []
        for index, channel in enumerate(self._channels):
            hit = Cat(channel.code, self.moment)
            m.submodules[f"channel_{index}"] = channel
            m.submodules[f"queue_{index}"] = queue = fifo.SyncFIFOBuffered(
                width=len(hit), depth=self._depth + 1
            )
            m.d.comb += [
                channel.line.eq(self.lines.word_select(index, self._taps)),
                channel.dead_clocks.eq(self.dead_clocks),
                channel.timing_laps.eq(self.timing_laps),
                channel.clear_laps.eq(self.clear_laps),
                queue.w_en.eq(channel.hit & self.sampling),
                queue.w_data.eq(hit),
            ]
            m.d.sync += [
                self.lost[index].eq(queue.w_en & ~queue.w_rdy),
                self.ignored[index].eq(channel.ignored & self.sampling),
                self.saturated[index].eq(channel.saturated & self.sampling),
            ]
            # A block RAM's output is slow, and a head has a whole round of turns in which to follow a pop.
            oldest = delayed(m, queue.r_data, f"oldest_{index}", reset_less=True)
            heads.append((Cat(delayed(m, queue.r_rdy, f"waiting_{index}"), oldest), queue.r_en))
            levels.append(delayed(m, queue.level, f"level_{index}"))
        m.d.sync += self.pending.eq(Cat(levels).any())
        m.d.sync += self.crowded.eq(Cat(level[self._depth.bit_length() - 2 :] for level in levels).any())
        return heads

    def _poll(self, m: Module, heads: list[tuple[Value, Value]]) -> tuple[Value, Value, Value]:
        """Whether the channel whose turn it was had a hit; its place in the table; and its moment."""
        turns = recurrence_clocks(self._design)
        turn = Signal(range(turns))
        m.d.sync += turn.eq(turn + 1)
        with m.If(turn == turns - 1):
            m.d.sync += turn.eq(0)
        for index, (head, pop) in enumerate(heads):
            m.d.sync += pop.eq(head[0] & (turn == index))
        chosen = wire(m, select(turn, [head for head, _ in heads]), "chosen")
        code_end, address = (
            1 + len(self.code),
            Signal(len(self.code) + len(self.pixel), reset_less=True, name="address"),
        )
        m.d.sync += address.eq(Cat(self.code, self.pixel))
        with m.If(chosen[0]):
            m.d.sync += address.eq(Cat(chosen[1:code_end], turn))
        moment = Signal.like(self.moment, name="polled_moment", reset_less=True)
        m.d.sync += moment.eq(chosen[code_end:])
        return delayed(m, chosen[0], "polled"), address, moment
