"""From a code and the clock that saw it to a time, by a table that the host writes."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import MARKOV_SEED
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import CODE_COUNT_BITS, CODE_FRACTION_BITS, CODE_TIME

from ..idioms import delayed, difference_modulo, field_of, xorshift32
from ..stream.ram import Ram

# From `valid` to `time`.
TABLE_CLOCKS = 4
_DITHER_BITS = 4


def time_bits(design: PixelDesign) -> int:
    """Of a time within the laser period, in 64ths of a tick."""
    return design.tick_bits + CODE_FRACTION_BITS


class CodeTable(wiring.Component):
    """`time` is `seen`, less the delay at `address` and a random part of its width: without that, the uneven
    codes would show in the ticks. While `counting`, the address is also counted. It must not recur within
    `TABLE_CLOCKS`.

    Valid or not, `count` follows `address` by two clocks. `write` stores `entry` at `write_address`.
    """

    def __init__(self, design: PixelDesign, address_bits: int) -> None:
        self._period = design.ticks << CODE_FRACTION_BITS
        super().__init__(
            {
                "valid": In(1),
                "address": In(address_bits),
                "seen": In(time_bits(design)),
                "counting": In(1),
                "time": Out(time_bits(design)),
                "count": Out(CODE_COUNT_BITS),
                "write": In(1),
                "write_address": In(address_bits),
                "entry": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        address = self.address
        m.submodules.counts = counts = Ram(CODE_COUNT_BITS, 1 << len(address))
        m.d.sync += self.count.eq(counts.read_data)
        m.d.comb += [
            counts.read_address.eq(address),
            counts.write.eq(delayed(m, self.valid & self.counting, "counting", 3)),
            counts.write_address.eq(delayed(m, address, "counted", 3, reset_less=True)),
            counts.write_data.eq(delayed(m, self.count + 1, "one_more", reset_less=True)),
        ]

        m.submodules.times = times = Ram(sum(field.bits for field in CODE_TIME.fields), 1 << len(address))
        m.d.comb += [times.read_address.eq(address), times.write_address.eq(self.write_address)]
        m.d.comb += [times.write.eq(self.write), times.write_data.eq(self.entry)]
        entry = delayed(m, times.read_data, "found", reset_less=True)
        delay, width = (field_of(entry, field) for field in CODE_TIME.fields)
        random = Signal(32, init=MARKOV_SEED)
        with m.If(self.valid):
            m.d.sync += random.eq(xorshift32(random))
        part = (width * Cat(1, random[:_DITHER_BITS]) + (1 << _DITHER_BITS))[_DITHER_BITS + 1 :][: len(width)]
        seen = delayed(m, self.seen, "late_seen", 2, reset_less=True)
        latest = difference_modulo(seen, delay[: len(seen)], self._period)
        latest, part = (
            delayed(m, latest, "latest", reset_less=True),
            delayed(m, part, "part", reset_less=True),
        )
        m.d.sync += self.time.eq(difference_modulo(latest, part, self._period))
        return m
