"""One datapath that steps all the binners of a pixel, and takes another pixel in each clock.

The clocks of a command, without and with `design.pipelined`:

    0  0   address the RAM
    1  1   register the row
    2  2   classify the gaps; place the stamp in the window; look up the pace
    3  3   compare with the stamp; count halvings
    3  4   shift
    4  5   add
    5  6   stop at the stamp
    5  7   write
"""

from itertools import pairwise
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import READOUT_FRACTION_BITS, TDC_TURN_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.kinds import pacing

from ..idioms import by_bit_length, delayed, difference_modulo, select, wire
from ..pixel.stepping import fine_bits, narrowness, read_out, thermometer_count
from .ram import Ram, index_bits

# From a command's pixel to its header, and to the boundary that `binner` chose with it.
HEADER_CLOCKS, BOUNDARY_CLOCKS = 2, 4
_CHECK_BITS = pacing.LAST_CHECK.bit_length()


def recurrence_clocks(design: PixelDesign) -> int:
    """The least distance between two commands for one pixel."""
    return TDC_TURN_CLOCKS + 2 * design.pipelined


def stamp_layout(design: PixelDesign, pixels: int) -> data.StructLayout:
    """`half_cells` is the stamp's fraction, in 32nds of a tick."""
    return data.StructLayout(
        {
            "valid": 1,
            "pixel": index_bits(pixels),
            "tick": design.tick_bits,
            "half_cells": READOUT_FRACTION_BITS + 1,
            **({"cycle": design.cycle_bits} if design.window.confines else {}),
        }
    )


def header_layout(design: PixelDesign) -> data.StructLayout:
    """What a pixel keeps beside its control values."""
    focus = design.window.checks
    return data.StructLayout(
        {
            "detections": design.counter_bits,
            "window_start": design.tick_bits * focus,
            "lock_check": _CHECK_BITS * focus,
        }
    )


def bank_ports(design: PixelDesign, pixels: int, header: data.StructLayout, **own: Any) -> dict[str, Any]:
    """Those of an engine with its passes over all pixels."""
    stamp, binner = In(stamp_layout(design, pixels)), In(design.binners.bit_length())
    outputs = {"busy": Out(1), "header": Out(header), "boundary": Out(design.readout_bits)}
    return {"stamp": stamp, "binner": binner, "clear": In(1), **own, **outputs}


class Engine(wiring.Component):
    """A valid `stamp` steps its pixel. Valid or not, that pixel shows on `header` and `boundary`.

    With `restart` the pixel starts again instead: over the whole period, or if `lock_check` is not 0,
    in a window that starts on the stamp's tick.
    """

    def __init__(self, design: PixelDesign, pixels: int) -> None:
        self._design, self._pixels = design, pixels
        super().__init__(
            {
                "stamp": In(stamp_layout(design, pixels)),
                "restart": In(1),
                "lock_check": In(_CHECK_BITS),
                "binner": In(design.binners.bit_length()),
                "header": Out(header_layout(design)),
                "boundary": Out(design.readout_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, header, fine = self._design, self.header, fine_bits(self._design)
        deep, coarse_bits = int(design.pipelined), design.value_bits - fine

        def later(value: Value, name: str, clocks: int = 1) -> Value:
            return delayed(m, value, name, clocks, reset_less=True)

        m.submodules.coarse = coarse_ram = Ram(
            design.binners * coarse_bits + header.shape().size, self._pixels
        )
        m.d.comb += coarse_ram.read_address.eq(self.stamp.pixel)
        row = later(coarse_ram.read_data, "row")
        coarse = [row.word_select(column, coarse_bits) for column in range(design.binners)]
        m.d.comb += header.eq(row[design.binners * coarse_bits :])
        self._read_out(m, coarse)

        locked, valid = header.lock_check.any(), delayed(m, self.stamp.valid, "valid", 2)
        stamp, restart = later(self.stamp, "stamp", 2), later(self.restart, "restart", 2)
        place, inside = stamp.tick[: (design.span_ticks - 1).bit_length()], Const(1)
        if design.window.checks:
            place = difference_modulo(stamp.tick, header.window_start, design.ticks)
            inside = ~locked | (place[design.window_ticks.bit_length() - 1 :] == 0)
        place = later(Cat(stamp.half_cells, place), "place")
        lock_check = later(self.lock_check, "restart_check", 2)
        new_header = Signal.like(header, name="new_header", reset_less=True)
        m.d.sync += new_header.eq(header)
        m.d.sync += new_header.detections.eq(header.detections + ~header.detections.all())
        with m.If(restart):
            m.d.sync += new_header.eq(Cat(Const(0, design.counter_bits), stamp.tick, lock_check))

        held = [later(value, f"coarse_{j}") for j, value in enumerate(coarse, 1)]
        ups = [later(value < place, f"up_{j}", deep) for j, value in enumerate(held, 1)]
        shifts = [later(shift, f"shift_{j}", deep) for j, shift in enumerate(self._shifts(m, coarse), 1)]

        # The fine bits matter only to the adders, so they are read late and need no registers on the way.
        late_pixel = later(self.stamp.pixel, "late_pixel", 2 + deep)
        fine_ram, old_fine = Ram(design.binners * fine, self._pixels) if fine else None, Const(0, 0)
        if fine_ram is not None:
            m.submodules.fine = fine_ram
            m.d.comb += fine_ram.read_address.eq(late_pixel)
            old_fine = later(fine_ram.read_data, "fine_row")

        last_place, restarting = later(place, "last_place", 2 + deep), later(restart, "restarting", 3 + deep)
        in_window = later(lock_check.any(), "in_window", 3 + deep) if design.window.checks else Const(0)
        new_values = []
        for j, (value, up, shift) in enumerate(zip(held, ups, shifts, strict=True), start=1):
            gain = later(self._gain(j, up, shift), f"gain_{j}")
            old = Cat(old_fine[(j - 1) * fine : j * fine], later(value, f"old_{j}", 1 + deep))
            total = later((old + gain)[: design.value_bits + 2], f"total_{j}")
            goes_on = (total[fine:].as_signed() < last_place) == later(up, f"last_up_{j}", 2)
            start = Mux(in_window, design.window_values[j - 1], design.start_values[j - 1])
            stepped = Mux(goes_on, total[:-2], last_place.shift_left(fine))
            new_values.append(later(Mux(restarting, start, stepped)[: design.value_bits], f"new_{j}", deep))

        write = delayed(m, valid & (inside | restart), "write", 3 + 2 * deep)
        write_pixel = later(late_pixel, "write_pixel", 3 + deep)
        last_header = later(new_header, "last_header", 2 + 2 * deep)
        m.d.comb += coarse_ram.write_data.eq(Cat(*(value[fine:] for value in new_values), last_header))
        m.d.comb += [coarse_ram.write.eq(write), coarse_ram.write_address.eq(write_pixel)]
        if fine_ram is not None:
            m.d.comb += fine_ram.write_data.eq(Cat(value[:fine] for value in new_values))
            m.d.comb += [fine_ram.write.eq(write), fine_ram.write_address.eq(write_pixel)]
        return m

    def _shifts(self, m: Module, coarse: list[Value]) -> list[Value]:
        """log2 of each binner's unit, a clock after its row."""
        design, count, locked = self._design, self.header.detections, self.header.lock_check.any()
        measuring, searching = (design.exponents(each) for each in (False, design.window.checks))

        def paced(name: str, of_exponent: list[int]) -> Value:
            after, before = (
                by_bit_length(count, [of_exponent[e] for e in table]) for table in (measuring, searching)
            )
            return delayed(m, Mux(locked, after, before), name, reset_less=True)

        exponents = range(design.largest_exponent + 1)
        exponent = paced("exponent", list(exponents))
        if not design.most_halvings:
            return [exponent] * len(coarse)
        # A unit is never less than one bit, so the exponent is also the most halvings.
        allowed = paced("allowed", [2 ** min(each, design.most_halvings) - 1 for each in exponents])
        top, least = Const(design.value_max >> design.hidden_bits, design.readout_bits), Const(0)
        if design.window.checks:
            top = Mux(locked, design.window_values[-1] >> design.hidden_bits, top)
            least = delayed(m, Mux(locked, 2**design.window_halvings - 1, 0), "least", reset_less=True)
        boundaries = [Const(0, design.readout_bits), *(read_out(design, value) for value in coarse), top]
        narrow = []
        for index, (below, above) in enumerate(pairwise(boundaries)):
            apart = wire(m, (above - below)[: design.readout_bits + 1], f"apart_{index}")
            narrow.append(delayed(m, narrowness(m, design, apart), f"narrow_{index}", reset_less=True))
        shifts = []
        for j, (below, above) in enumerate(pairwise(narrow), start=1):
            code = wire(m, ((below | above | least) & allowed)[: design.most_halvings], f"crowded_{j}")
            shifts.append(_difference(m, exponent, wire(m, thermometer_count(m, code), f"halvings_{j}")))
        return shifts

    def _gain(self, rank: int, up: Value, shift: Value) -> Value:
        design = self._design
        units = Mux(up, Const(rank, signed(design.bins.bit_length() + 1)), rank - design.bins)
        return (units << shift)[: design.value_bits + 1].as_signed()

    def _read_out(self, m: Module, coarse: list[Value]) -> None:
        boundaries = [read_out(self._design, value) for value in coarse]
        binner = delayed(m, self.binner, "binner", HEADER_CLOCKS, reset_less=True)
        fours = [
            delayed(m, select(binner[:2], boundaries[first : first + 4]), f"four_{first}", reset_less=True)
            for first in range(0, len(boundaries), 4)
        ]
        m.d.sync += self.boundary.eq(select(delayed(m, binner, "late_binner", reset_less=True)[2:], fours))


def _difference(m: Module, first: Value, second: Value) -> Value:
    """As plain logic: so short a carry chain costs more than it saves."""
    bits, borrow = [], Const(0)
    for index, bit in enumerate(first):
        other = second[index] if index < len(second) else Const(0)
        bits.append(bit ^ other ^ borrow)
        borrow = wire(m, Mux(bit == other, borrow, other), "borrow")
    return Cat(bits)
