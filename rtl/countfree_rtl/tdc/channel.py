"""From the taps of one delay line to a code: how far an edge had come when the clock saw it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.device.register_map import LAP_START_TAPS, LAPS

from ..idioms import delayed, field_of, lowest_set_bit, select, wire

# From `line` to `hit`: two against metastability, two to encode, one to hold off.
CHANNEL_CLOCKS = 5
# Taps may switch out of order, within so many. A code as near the line's end cannot be trusted.
BUBBLE_TAPS = 4
_GROUP_TAPS = 8


def code_bits(taps: int) -> int:
    return (taps - 1).bit_length()


def _highest_set_bit(m: Module, bits: Value, width: int) -> Value:
    """Among 2**width. Undefined if none is set."""
    if width == 0 or not len(bits):
        return Const(0, width)
    low, high = bits[: 1 << width - 1], bits[1 << width - 1 :]
    in_high = wire(m, high.any(), "in_high")
    lower_bits = Mux(in_high, _highest_set_bit(m, high, width - 1), _highest_set_bit(m, low, width - 1))
    return Cat(lower_bits[: width - 1], in_high)


class Channel(wiring.Component):
    """Strobes `hit` for each pulse that enters the line, whatever is left in it of the one before. `line` is
    low where a pulse is. Pulses must begin over a clock apart, with a whole group of taps between them.

    `code` is the farthest tap that it had reached. That only grows with time, even where taps switch out
    of order, and it needs no least length of a pulse. It holds until the next hit.

    A pulse within `dead_clocks` of the last hit is `ignored`. In the last of those clocks the codes decide,
    so that the dead time is as exact as they are.

    `laps` is the register of that name. It gathers while `timing_laps`, and empties on `clear_laps`.
    """

    def __init__(self, taps: int, dead_bits: int) -> None:
        super().__init__(
            {
                "line": In(taps),
                "dead_clocks": In(dead_bits),
                "timing_laps": In(1),
                "clear_laps": In(1),
                "hit": Out(1),
                "code": Out(code_bits(taps)),
                "ignored": Out(1),
                "saturated": Out(1),
                "laps": Out(LAPS.bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        occupied, front = self._newest_front(m)
        # An edge only ever moves on, so a front that has fallen back is another pulse's.
        behind = delayed(m, Mux(occupied, front - BUBBLE_TAPS, len(self.line)), "behind", reset_less=True)
        fresh, at_end = occupied & (front < behind), front >= len(self.line) - 1 - BUBBLE_TAPS

        blind_clocks = Signal.like(self.dead_clocks, name="blind_clocks")
        armed = (blind_clocks[1:] == 0) & (~blind_clocks[0] | (front <= self.code))
        m.d.sync += [self.hit.eq(0), self.ignored.eq(fresh & ~armed), self.saturated.eq(fresh & at_end)]
        with m.If(fresh & armed):
            m.d.sync += [self.hit.eq(1), self.code.eq(front), blind_clocks.eq(self.dead_clocks)]
        with m.Elif(blind_clocks.any()):
            m.d.sync += blind_clocks.eq(blind_clocks - 1)

        lapped = self.hit & (self.code < LAP_START_TAPS) & occupied & ~at_end & self.timing_laps
        lap_taps = delayed(m, (front - self.code)[: len(front)], "lap_taps", reset_less=True)
        lapped = delayed(m, lapped, "lapped")
        count, taps = (field_of(self.laps, field) for field in LAPS.fields)
        with m.If(self.clear_laps):
            m.d.sync += self.laps.eq(0)
        with m.Elif(lapped & ~count.all()):
            m.d.sync += [count.eq(count + 1), taps.eq(taps + lap_taps)]
        return m

    def _newest_front(self, m: Module) -> tuple[Value, Value]:
        """Whether the line holds a pulse, and the farthest tap of the one that is nearest to the pin."""
        reached = wire(m, ~delayed(m, self.line, "sampled", 2, reset_less=True), "reached")
        groups = [reached[first : first + _GROUP_TAPS] for first in range(0, len(reached), _GROUP_TAPS)]
        touched = wire(m, Cat(group.any() for group in groups), "touched")
        fronts = delayed(m, touched & ~Cat(touched[1:], 0), "fronts", reset_less=True)
        places = [
            delayed(m, _highest_set_bit(m, group, code_bits(_GROUP_TAPS)), f"place_{index}", reset_less=True)
            for index, group in enumerate(groups)
        ]
        group = wire(m, lowest_set_bit(fronts), "group")
        front = Cat(select(group, places), group)[: len(self.code)]
        return delayed(m, fronts.any(), "occupied"), delayed(m, front, "front", reset_less=True)
