"""From the codes of a few channels to one stream of time stamps."""

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import MARKOV_SEED, READOUT_FRACTION_BITS, PixelDesign
from countfree_emulator.device.register_map import CODE_COUNT_BITS, CODE_FRACTION_BITS, CODE_TIME

from ..idioms import delayed, difference_modulo, field_of, select, wire, xorshift32
from ..stream.engine import recurrence_clocks, stamp_layout
from ..stream.ram import Ram, index_bits
from .channel import Channel, code_bits

# From a channel's turn to its stamp.
CONVERTER_CLOCKS = 5
_DITHER_BITS = 4


def moment_layout(design: PixelDesign) -> data.StructLayout:
    """What is kept of the clock in which a channel is hit."""
    cycle = {"cycle": design.cycle_bits} if design.scouts else {}
    return data.StructLayout({"tick": design.tick_bits, "half_cells": READOUT_FRACTION_BITS + 1, **cycle})


class Converter(wiring.Component):
    """Gives each channel a turn in every `recurrence_clocks`, so a bank never has to stall.

    A hit while `sampling` waits for its turn. If one is still waiting, the channel's bit of `lost`
    strobes. The code's time comes from a table, with a random part of its width: without that, the
    uneven codes would show in the ticks. With `laser_off`, the code is also counted.

    While no hits come, `pixel` and `code` address the `count`, and `write` stores `entry` in the table.
    """

    def __init__(self, design: PixelDesign, channels: int, taps: int) -> None:
        self._design, self._channels, self._taps = design, channels, taps
        super().__init__(
            {
                "lines": In(channels * taps),
                "dead_clocks": In(design.dead_time_bits),
                "sampling": In(1),
                "laser_off": In(1),
                "moment": In(moment_layout(design)),
                "stamp": Out(stamp_layout(design, channels)),
                "lost": Out(channels),
                "saturated": Out(1),
                "pixel": In(index_bits(channels)),
                "code": In(code_bits(taps)),
                "count": Out(CODE_COUNT_BITS),
                "write": In(1),
                "entry": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        valid, address, moment = self._poll(m)
        code, pixel = address[: len(self.code)], address[len(self.code) :]
        m.d.sync += self.saturated.eq(valid & (code == self._taps - 1))

        m.submodules.counts = counts = Ram(CODE_COUNT_BITS, 1 << len(address))
        m.d.sync += self.count.eq(counts.read_data)
        m.d.comb += [
            counts.read_address.eq(address),
            counts.write.eq(delayed(m, valid & self.laser_off, "counting", 3)),
            counts.write_address.eq(delayed(m, address, "counted", 3, reset_less=True)),
            counts.write_data.eq(delayed(m, self.count + 1, "one_more", reset_less=True)),
        ]

        m.submodules.table = table = Ram(sum(field.bits for field in CODE_TIME.fields), 1 << len(address))
        m.d.comb += [table.read_address.eq(address), table.write_address.eq(Cat(self.code, self.pixel))]
        m.d.comb += [table.write.eq(self.write), table.write_data.eq(self.entry)]
        entry = delayed(m, table.read_data, "entry", reset_less=True)
        delay, width = (field_of(entry, field) for field in CODE_TIME.fields)
        random = Signal(32, init=MARKOV_SEED)
        with m.If(valid):
            m.d.sync += random.eq(xorshift32(random))
        part = (width * Cat(1, random[:_DITHER_BITS]) + (1 << _DITHER_BITS))[_DITHER_BITS + 1 :][: len(width)]
        period, late_moment = (
            design.ticks << CODE_FRACTION_BITS,
            delayed(m, moment, "moment", 2, reset_less=True),
        )
        seen = Cat(Const(0, CODE_FRACTION_BITS), late_moment.tick)
        latest = delayed(m, difference_modulo(seen, delay[: len(seen)], period), "latest", reset_less=True)
        time = difference_modulo(latest, delayed(m, part, "part", reset_less=True), period)
        m.d.comb += [
            self.stamp.valid.eq(delayed(m, valid, "stamped", 4)),
            self.stamp.pixel.eq(delayed(m, pixel, "stamp_pixel", 4, reset_less=True)),
            self.stamp.tick.eq(delayed(m, time[CODE_FRACTION_BITS:], "tick", reset_less=True)),
            self.stamp.half_cells.eq(delayed(m, late_moment.half_cells, "half_cells", 2, reset_less=True)),
        ]
        if design.scouts:
            m.d.comb += self.stamp.cycle.eq(delayed(m, late_moment.cycle, "cycle", 2, reset_less=True))
        return m

    def _poll(self, m: Module) -> tuple[Value, Value, Value]:
        """Whether the channel whose turn it was had a hit; its place in the tables; and its moment."""
        turns = recurrence_clocks(self._design)
        turn = Signal(range(turns))
        m.d.sync += turn.eq(turn + 1)
        with m.If(turn == turns - 1):
            m.d.sync += turn.eq(0)
        waiting = []
        for index in range(self._channels):
            m.submodules[f"channel_{index}"] = channel = Channel(self._taps, len(self.dead_clocks))
            m.d.comb += channel.line.eq(self.lines.word_select(index, self._taps))
            m.d.comb += channel.dead_clocks.eq(self.dead_clocks)
            full, held = (
                Signal(name=f"full_{index}"),
                Signal(len(Cat(self.code, self.moment)), name=f"held_{index}"),
            )
            hit, stays = channel.hit & self.sampling, full & (turn != index)
            m.d.sync += [full.eq(hit | stays), self.lost[index].eq(hit & stays)]
            with m.If(hit):
                m.d.sync += held.eq(Cat(channel.code, self.moment))
            waiting.append(Cat(full, held))
        chosen = wire(m, select(turn, waiting), "chosen")
        code_end, address = 1 + len(self.code), Signal(len(self.code) + len(self.pixel), reset_less=True)
        m.d.sync += address.eq(Cat(self.code, self.pixel))
        with m.If(chosen[0]):
            m.d.sync += address.eq(Cat(chosen[1:code_end], turn))
        moment = Signal.like(self.moment, name="polled_moment", reset_less=True)
        m.d.sync += moment.eq(chosen[code_end:])
        return delayed(m, chosen[0], "polled"), address, moment
