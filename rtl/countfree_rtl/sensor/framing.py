"""Byte stuffing and the CRC of the frames in `countfree_emulator.device.protocol`."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import crc, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from countfree_emulator.device.protocol import ESCAPE, ESCAPE_MASK, FLAG

from ..idioms import delayed
from .uart import Receiver, Transmitter

# The CRC takes a clock a bit, and the verdict on it a few more.
_LOG2_CLOCKS_A_QUEUED_BYTE = 4


class FrameReceiver(wiring.Component):
    """Strobes `valid` with each byte of a frame, and `end` at each flag.

    Bytes wait in a queue until it is `listening`. A host that overfills it damages its requests.
    """

    def __init__(self, clocks_per_bit: int, fast_clocks_per_bit: int, queue_bytes: int) -> None:
        self.uart, self._queue_bytes = Receiver(clocks_per_bit, fast_clocks_per_bit), queue_bytes
        super().__init__(
            {"line": In(1, init=1), "listening": In(1), "data": Out(8), "valid": Out(1), "end": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = self.uart
        escaped = Signal()
        m.d.comb += uart.line.eq(self.line)
        m.d.sync += [self.valid.eq(0), self.end.eq(0)]
        came, byte = self._queued(m)
        with m.If(came):
            is_flag, is_escape = byte == FLAG, byte == ESCAPE
            m.d.sync += [self.end.eq(is_flag), escaped.eq(is_escape), self.valid.eq(~is_flag & ~is_escape)]
            m.d.sync += self.data.eq(byte ^ Mux(escaped, ESCAPE_MASK, 0))
        return m

    def _queued(self, m: Module) -> tuple[Value, Value]:
        m.submodules.queue = queue = Memory(
            shape=8, depth=self._queue_bytes, init=[], attrs={"no_rw_check": 1}
        )
        writer, reader, uart = queue.write_port(), queue.read_port(domain="comb"), self.uart
        m.d.comb += [writer.data.eq(uart.data), writer.en.eq(uart.valid)]
        pace, due = Signal(_LOG2_CLOCKS_A_QUEUED_BYTE, name="pace"), Signal(name="due")
        m.d.sync += [pace.eq(pace + 1), due.eq((pace == 0) & self.listening & (reader.addr != writer.addr))]
        with m.If(uart.valid):
            m.d.sync += writer.addr.eq(writer.addr + 1)
        with m.If(due):
            m.d.sync += reader.addr.eq(reader.addr + 1)
        return due, delayed(m, reader.data, "queued", reset_less=True)


class FrameTransmitter(wiring.Component):
    """Sends a byte of a frame, or a flag, held with `valid` until the strobe `sent`."""

    def __init__(self, clocks_per_bit: int, fast_clocks_per_bit: int = 0) -> None:
        self.uart = Transmitter(clocks_per_bit, fast_clocks_per_bit)
        super().__init__(
            {"data": In(8), "flag": In(1), "valid": In(1), "sent": Out(1), "line": Out(1, init=1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart = uart = self.uart
        escaped = Signal()
        must_escape = ~self.flag & ~escaped & ((self.data == FLAG) | (self.data == ESCAPE))
        m.d.comb += self.line.eq(uart.line)
        m.d.sync += [uart.valid.eq(0), self.sent.eq(0)]
        with m.If(self.valid & uart.ready & ~uart.valid):
            plain = Mux(self.flag, FLAG, self.data ^ Mux(escaped, ESCAPE_MASK, 0))
            m.d.sync += [uart.valid.eq(1), uart.data.eq(Mux(must_escape, ESCAPE, plain))]
            m.d.sync += [escaped.eq(must_escape), self.sent.eq(~must_escape)]
        return m


class SerialCrc(wiring.Component):
    """zlib's CRC-32, a bit a clock: a quarter of the logic, and a UART leaves time enough."""

    def __init__(self) -> None:
        super().__init__(
            {"clear": In(1), "data": In(8), "valid": In(1), "busy": Out(1), "crc": Out(32), "sound": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.processor = processor = crc.catalog.CRC32_ISO_HDLC(data_width=1).create()
        bits = Signal(9, init=1)  # those still to go, under a marker
        m.d.comb += [self.busy.eq(bits[1:].any()), self.crc.eq(processor.crc)]
        m.d.comb += [
            processor.start.eq(self.clear),
            processor.data.eq(bits[0]),
            processor.valid.eq(self.busy),
        ]
        m.d.sync += self.sound.eq(processor.match_detected)
        with m.If(self.valid):
            m.d.sync += bits.eq(self.data | 0x100)
        with m.Elif(self.busy):
            m.d.sync += bits.eq(bits[1:])
        return m
