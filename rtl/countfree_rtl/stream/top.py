"""Banks between AXI4-Stream ports. docs/stream.md is the data sheet."""

from dataclasses import replace

from amaranth import Cat, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import data, fifo, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.common.checks import flag, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.constants import LOST_COUNTER_BITS, READOUT_FRACTION_BITS
from countfree_emulator.design import PixelDesign
from countfree_emulator.photons import words_a_pixel

from ..idioms import delayed, half_cells_of
from ..pixel.bounds import within_gate
from ..pixel.interfaces import kept_cycle_bits
from .bank import READ_CLOCKS, settling_clocks, stream_bank_for
from .engine import recurrence_clocks
from .ram import index_bits

MAX_STREAM_PIXELS, MAX_ENGINES = 1 << 16, 64

_FIELD_BITS = 16
_QUEUE_WORDS = 16
_STREAM_PORTS = {
    "s_axis_tdata": In(2 * _FIELD_BITS),
    "s_axis_tuser": In(2),
    "s_axis_tlast": In(1),
    "s_axis_tvalid": In(1),
    "s_axis_tready": Out(1),
    "m_axis_tdata": Out(32),
    "m_axis_tlast": Out(1),
    "m_axis_tvalid": Out(1),
    "m_axis_tready": In(1),
    "dropped": Out(LOST_COUNTER_BITS),
}


def stream_design(config: SensorConfig, pipelined: bool = False) -> PixelDesign:
    """The default rule gives way to paced, as it does with focus."""
    if config.rule not in ("gap", "paced") or (config.rule == "gap" and config.schedule):
        raise ConfigError(
            f"time stamps go to paced engines, which have no schedule: use {named('rule', 'paced')}, "
            f"{named('focus')} or {named('scouts')}"
        )
    if config.mode == "gated":
        remedy = "leave out" if config.scouts else f"use {named('focus')} in place of"
        raise ConfigError(f"an engine has no gate to put a SPAD to sleep: {remedy} {named('mode', 'gated')}")
    design = plain_design(replace(config, rule="paced"))
    return replace(design, pipelined=flag("pipelined", pipelined), gateless=design.window.confines)


def engine_shares(pixels: int, engines: int) -> list[int]:
    """The pixels of each."""
    whole_number("pixels", pixels, 1, MAX_STREAM_PIXELS)
    whole_number("engines", engines, 1, min(pixels, MAX_ENGINES))
    return [pixels // engines + (index < pixels % engines) for index in range(engines)]


def stream_setting_ports(design: PixelDesign) -> dict[str, wiring.Member]:
    bounds = dict.fromkeys(("gate_start", "gate_stop") if design.bounded else (), In(design.tick_bits))
    if design.window.confines:
        return {"dither": In(1), "laser_off": In(1), "reward": In(design.score_bits)} | bounds
    return (
        {"dither": In(1)} | bounds | ({"stage_cycles": In(design.cycle_bits)} if design.window.checks else {})
    )


class StreamLane(wiring.Component):
    """One engine's pixels: stamps in, and after each frame's last, their registers out."""

    def __init__(self, design: PixelDesign, pixels: int) -> None:
        self._design, self._pixels = design, pixels
        self.bank = stream_bank_for(design, pixels)
        word_bits = max(design.counter_bits, design.readout_bits, 5, *design.window.registers.values())
        self.queue = fifo.SyncFIFO(width=1 + word_bits, depth=_QUEUE_WORDS)
        beat = data.StructLayout(
            {
                "valid": 1,
                "stamped": 1,
                "pixel": index_bits(pixels),
                "tick": design.tick_bits,
                "ends_cycle": 1,
                "ends_frame": 1,
            }
        )
        # Two beats of room let `tready` come from a register and the reset alone.
        self.head, self.spare, self.taking = (
            Signal(beat, name="head"),
            Signal(beat, name="spare"),
            Signal(name="taking"),
        )
        super().__init__(_STREAM_PORTS | stream_setting_ports(design))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, head, taking = self._design, self.head, self.taking
        m.submodules.bank = bank = self.bank
        self._receive(m)

        in_flight, pixel, valid = [], head.pixel, taking & head.stamped
        for age in range(1, recurrence_clocks(design)):
            pixel, valid = (
                delayed(m, pixel, f"pixel_{age}", reset_less=True),
                delayed(m, valid, f"valid_{age}"),
            )
            in_flight.append(valid & (pixel == head.pixel))
        cycle, fresh = Signal(kept_cycle_bits(design), name="cycle"), Signal(name="fresh")
        m.d.comb += [
            bank.stamp.valid.eq(taking & head.stamped),
            bank.stamp.pixel.eq(head.pixel),
            bank.stamp.tick.eq(head.tick),
            bank.stamp.half_cells.eq(half_cells_of(cycle[:READOUT_FRACTION_BITS], self.dither)),
        ]
        cycle_ends = taking & head.ends_cycle & ~head.ends_frame
        with m.If(fresh):
            m.d.sync += cycle.eq(0)
        with m.Elif(cycle_ends):
            m.d.sync += cycle.eq(cycle + 1)
        if design.window.checks:
            self._time_checks(m, fresh, cycle_ends)
        if design.window.confines:
            m.d.comb += [
                bank.stamp.cycle.eq(cycle),
                bank.reward.eq(self.reward),
                bank.laser_off.eq(self.laser_off),
            ]

        wait = Signal(range(settling_clocks(design)))
        word, read_pixel = (
            Signal(range(words_a_pixel(design)), name="word"),
            Signal.like(head.pixel, name="read_pixel"),
        )
        last_word = word == words_a_pixel(design) - 1
        reading, ends = Signal(name="reading"), last_word & (read_pixel == self._pixels - 1)
        has_room = self._send(m, reading, word, ends)
        with m.FSM(name="frame"):
            with m.State("CLEAR"):
                m.d.comb += [bank.clear.eq(1), fresh.eq(1)]
                m.next = "EXPOSE"
            with m.State("EXPOSE"):
                m.d.comb += taking.eq(head.valid & ~bank.busy & ~(head.stamped & Cat(in_flight).any()))
                m.d.sync += [wait.eq(settling_clocks(design) - 2), word.eq(0), read_pixel.eq(0)]
                with m.If(taking & head.ends_frame):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                m.d.sync += wait.eq(wait - 1)
                with m.If(wait == 0):
                    m.next = "READ"
            with m.State("READ"):
                m.d.comb += [bank.stamp.pixel.eq(read_pixel), reading.eq(has_room)]
                with m.If(has_room):
                    m.d.sync += [word.eq(Mux(last_word, 0, word + 1)), read_pixel.eq(read_pixel + last_word)]
                    with m.If(ends):
                        m.next = "CLEAR"
        m.d.comb += bank.binner.eq(word - 1)
        return m

    def _receive(self, m: Module) -> None:
        head, spare, arriving = self.head, self.spare, Signal.like(self.head, name="arriving")
        tick, pixel = self.s_axis_tdata[:_FIELD_BITS], self.s_axis_tdata[_FIELD_BITS:]
        ends_cycle, empty = self.s_axis_tuser
        in_range = (tick < self._design.ticks) & (pixel < self._pixels)
        counts = in_range
        if self._design.bounded:
            counts &= within_gate(tick[: len(head.tick)], self.gate_start, self.gate_stop)
        m.d.comb += [
            arriving.valid.eq(self.s_axis_tvalid & ~spare.valid),
            arriving.stamped.eq(~empty & counts),
            arriving.pixel.eq(pixel),
            arriving.tick.eq(tick),
            arriving.ends_cycle.eq(ends_cycle),
            arriving.ends_frame.eq(self.s_axis_tlast),
            self.s_axis_tready.eq(~spare.valid & ~ResetSignal()),
        ]
        with m.If(self.taking | ~head.valid):
            m.d.sync += [head.eq(Mux(spare.valid, spare, arriving)), spare.valid.eq(0)]
        with m.Elif(~spare.valid):
            m.d.sync += spare.eq(arriving)
        with m.If(delayed(m, arriving.valid & ~empty & ~in_range, "dropping") & ~self.dropped.all()):
            m.d.sync += self.dropped.eq(self.dropped + 1)

    def _time_checks(self, m: Module, fresh: Value, cycle_ends: Value) -> None:
        cycles_left = Signal.like(self.stage_cycles, name="cycles_left")
        due = Signal()
        m.d.comb += self.bank.check.eq(cycle_ends & due)
        with m.If(fresh | self.bank.check):
            m.d.sync += [cycles_left.eq(self.stage_cycles), due.eq(self.stage_cycles[1:] == 0)]
        with m.Elif(cycle_ends):
            m.d.sync += [cycles_left.eq(cycles_left - 1), due.eq(cycles_left == 2)]

    def _send(self, m: Module, reading: Value, word: Value, ends: Value) -> Value:
        """Queue each word as it comes out of the bank. Returns whether one more may be asked for."""
        design, bank, queue = self._design, self.bank, self.queue
        m.submodules.queue = queue
        chosen, late_word = (
            Signal(queue.width - 1, name="chosen"),
            delayed(m, word, "late_word", READ_CLOCKS, reset_less=True),
        )
        m.d.comb += chosen.eq(Mux(late_word == 0, bank.header.detections, bank.boundary))
        for index, name in enumerate(design.window.registers, start=design.bins):
            with m.If(late_word == index):
                m.d.comb += chosen.eq(bank.header[name])
        m.d.comb += [
            queue.w_en.eq(delayed(m, reading, "queueing", READ_CLOCKS)),
            queue.w_data.eq(Cat(delayed(m, ends, "late_ends", READ_CLOCKS, reset_less=True), chosen)),
            Cat(self.m_axis_tlast, self.m_axis_tdata).eq(queue.r_data),
            self.m_axis_tvalid.eq(queue.r_rdy),
            queue.r_en.eq(self.m_axis_tready),
        ]
        return delayed(m, queue.level < _QUEUE_WORDS - READ_CLOCKS - 1, "has_room")


class StreamTop(wiring.Component):
    """`engines` lanes side by side, among which the pixels are dealt in runs.

    With more than one, lane i has the ports `s<i>_axis_*`, `m<i>_axis_*` and `dropped<i>`.
    """

    def __init__(self, design: PixelDesign, pixels: int, engines: int = 1) -> None:
        self._design = design
        self.lanes = [StreamLane(design, share) for share in engine_shares(pixels, engines)]
        ports = {
            self.port_name(name, i): member for i in range(engines) for name, member in _STREAM_PORTS.items()
        }
        super().__init__(ports | stream_setting_ports(design))

    def port_name(self, name: str, lane: int) -> str:
        if len(self.lanes) == 1:
            return name
        return name.replace("_axis", f"{lane}_axis") if "_axis" in name else f"{name}{lane}"

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for index, lane in enumerate(self.lanes):
            m.submodules[f"lane_{index}"] = lane
            m.d.comb += [
                getattr(lane, name).eq(getattr(self, name)) for name in stream_setting_ports(self._design)
            ]
            for name, member in _STREAM_PORTS.items():
                inner, outer = getattr(lane, name), getattr(self, self.port_name(name, index))
                m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        return m
