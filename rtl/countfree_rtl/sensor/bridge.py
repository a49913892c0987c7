"""From serial requests to Wishbone cycles."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from countfree_emulator.device import protocol
from countfree_emulator.device.register_map import ADDRESS_BITS

from ..idioms import delayed
from .framing import FrameReceiver, FrameTransmitter, SerialCrc
from .wishbone import WISHBONE_PORTS


class Bridge(wiring.Component):
    """Buffers a request, and acts on it only if it is whole.

    A damaged request gets no reply and strobes `link_error`. A request may ask that the next one wait
    while `busy`, or come at the fast rate. A missing stop bit, which is what a host at the slow rate
    causes, brings that rate back.
    """

    def __init__(self, clocks_per_bit: int, fast_clocks_per_bit: int, queue_bytes: int) -> None:
        self._receiver = FrameReceiver(clocks_per_bit, fast_clocks_per_bit, queue_bytes)
        self._transmitter = FrameTransmitter(clocks_per_bit, fast_clocks_per_bit)
        self._then_await, self._then_fast = Signal(name="then_await"), Signal(name="then_fast")
        self._crc = SerialCrc()
        self._buffer = Memory(shape=8, depth=protocol.BUFFER_BYTES, init=[])
        self._pointer = Signal(range(protocol.BUFFER_BYTES), name="pointer")
        self._words_left = Signal(8, name="words_left")
        self._hold_address, self._repeated = Signal(name="hold_address"), Signal(name="repeated")
        super().__init__(
            {
                **{name: member.flip() for name, member in WISHBONE_PORTS.items()},
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "link_error": Out(1),
                "busy": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        receiver, transmitter, crc, pointer = self._receiver, self._transmitter, self._crc, self._pointer
        m.submodules.receiver, m.submodules.transmitter = receiver, transmitter
        m.submodules.crc, m.submodules.buffer = crc, self._buffer
        m.d.comb += [receiver.line.eq(self.rx), self.tx.eq(transmitter.line)]
        m.d.comb += [self.wb_sel.eq(-1), self.wb_stb.eq(self.wb_cyc)]

        reader = self._buffer.read_port()
        m.d.comb += reader.addr.eq(pointer)
        # `word` carries all data, a byte at a time: to the bus, from it, and the CRC.
        word, bytes_done = self.wb_dat_w, Signal(2, name="bytes_done")
        shift_word = [word.eq(Cat(word[8:], reader.data)), bytes_done.eq(bytes_done + 1)]
        m.d.sync += [self.link_error.eq(0), crc.clear.eq(0)]

        def send(data: Value, *, checked: bool = True) -> Value:
            m.d.comb += [transmitter.valid.eq(1), transmitter.data.eq(data)]
            if checked:
                m.d.comb += [crc.data.eq(data), crc.valid.eq(transmitter.sent)]
            return transmitter.sent

        fast = Signal()
        m.d.comb += [receiver.uart.fast.eq(fast), transmitter.uart.fast.eq(fast)]
        with m.If(receiver.uart.broken):
            m.d.sync += fast.eq(0)

        with m.FSM(name="bridge"):
            with m.State("RECEIVE"):
                m.d.comb += receiver.listening.eq(1)
                whole = self._receive(m)
                with m.If(receiver.end):
                    m.d.sync += [pointer.eq(0), crc.clear.eq(1), self.link_error.eq(pointer.any() & ~whole)]
                    with m.If(whole):
                        m.next = "OPEN"
            with m.State("OPEN"):
                m.d.comb += transmitter.flag.eq(1)
                with m.If(send(word[:8], checked=False)):
                    self._note_tag(m, reader.data)
                    m.next = "FETCH_HEADER"
            with m.State("FETCH_HEADER"):
                m.d.sync += word[:8].eq(reader.data)
                m.next = "ECHO_HEADER"
            with m.State("ECHO_HEADER"), m.If(send(word[:8])):
                m.d.sync += pointer.eq(pointer + 1)
                m.next = "AWAIT_BUFFER"
            with m.State("AWAIT_BUFFER"):
                m.next = "FETCH_HEADER"
                with m.If(pointer[:3] == protocol.HEADER_BYTES):
                    m.next = "NEXT_WORD"
            with m.State("NEXT_WORD"):
                with m.If(self._words_left == 0):
                    with m.If(~crc.busy):
                        m.d.sync += word.eq(crc.crc)
                        m.next = "SEND_CRC"
                with m.Elif(self.wb_we):
                    m.next = "FETCH_BYTE"
                with m.Else():
                    m.d.sync += self.wb_cyc.eq(1)
                    m.next = "BUS"
            with m.State("FETCH_BYTE"):
                m.d.sync += [*shift_word, pointer.eq(pointer + 1)]
                m.next = "NEXT_WORD"
                with m.If(bytes_done == 3):
                    m.d.sync += self.wb_cyc.eq(~self._repeated)
                    m.next = "BUS"
            with m.State("BUS"), m.If(self.wb_ack | ~self.wb_cyc):
                m.d.sync += [
                    self.wb_cyc.eq(0),
                    word.eq(self.wb_dat_r),
                    self._words_left.eq(self._words_left - 1),
                ]
                m.d.sync += self.wb_adr.eq(self.wb_adr + ~self._hold_address)
                m.next = "SEND_WORD"
                with m.If(self.wb_we):
                    m.next = "NEXT_WORD"
            for state, following in ("SEND_WORD", "NEXT_WORD"), ("SEND_CRC", "CLOSE"):
                with m.State(state), m.If(send(word[:8], checked=state == "SEND_WORD")):
                    m.d.sync += shift_word
                    with m.If(bytes_done == 3):
                        m.next = following
            with m.State("CLOSE"):
                m.d.comb += transmitter.flag.eq(1)
                with m.If(send(word[:8], checked=False)):
                    m.d.sync += [pointer.eq(0), crc.clear.eq(1)]
                    m.next = "FINISH"
            with m.State("FINISH"), m.If(transmitter.uart.ready & ~(self._then_await & self.busy)):
                m.d.sync += fast.eq(self._then_fast)
                m.next = "RECEIVE"
        return m

    def _receive(self, m: Module) -> Value:
        """Buffer bytes and pick out the header. Returns whether they make a whole request."""
        receiver, crc, pointer, writer = self._receiver, self._crc, self._pointer, self._buffer.write_port()
        m.d.comb += [writer.addr.eq(pointer), writer.data.eq(receiver.data), writer.en.eq(receiver.valid)]
        m.d.comb += [crc.data.eq(receiver.data), crc.valid.eq(receiver.valid)]
        with m.If(receiver.valid):
            # The pointer sticks at a length that no request has.
            m.d.sync += pointer.eq(pointer + ~pointer.all())
            header = (
                Cat(self.wb_we, self._hold_address, self._then_await, self._then_fast),
                *(self.wb_adr[i : min(i + 8, ADDRESS_BITS)] for i in (0, 8, 16)),
            )
            for index, target in enumerate((*header, self._words_left), start=1):
                with m.If(pointer == index):
                    m.d.sync += target.eq(receiver.data)
        overhead = protocol.HEADER_BYTES + protocol.CRC_BYTES
        length = overhead + Mux(self.wb_we, self._words_left.shift_left(2), 0)
        return delayed(m, (pointer == length) & crc.sound, "whole")

    def _note_tag(self, m: Module, tag: Value) -> None:
        last_tag, any_yet = Signal(8, name="last_tag"), Signal(name="any_yet")
        m.d.sync += [self._repeated.eq(any_yet & (tag == last_tag)), last_tag.eq(tag), any_yet.eq(1)]
