"""The serial bridge between a line that misbehaves and a bus target that stalls."""

import os
import random
import struct

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge

from benches.serial_line import SerialLine, request
from countfree_emulator.device import protocol
from countfree_emulator.device.protocol import framed
from countfree_emulator.device.register_map import ADDRESS_BITS

CLOCKS_PER_BIT, FAST_CLOCKS_PER_BIT, CLOCK_PS = 16, 8, 10_000
AWKWARD_WORDS = [0x7E7D5E5D, 0x7D7D7E7E, 0, 0xFFFFFFFF]
CASES = []


def case(function):
    CASES.append(function)
    return function


class Bench:
    def __init__(self, dut, seed):
        self.dut, self.random, self.tag = dut, random.Random(seed), 0
        self.line = SerialLine(dut.rx, dut.tx, CLOCKS_PER_BIT * CLOCK_PS)
        self.cycles, self.errors = [], 0

    async def serve_bus(self):
        """Answers each cycle late and with any data, and keeps (address, whether written, data)."""
        dut = self.dut

        def asked():
            assert (int(dut.wb_cyc.value), int(dut.wb_stb.value), int(dut.wb_sel.value)) == (1, 1, 15)
            return int(dut.wb_adr.value), int(dut.wb_we.value), int(dut.wb_dat_w.value)

        while True:
            await RisingEdge(dut.wb_cyc)
            await FallingEdge(dut.clk)
            address, writing, written = first = asked()
            for _ in range(self.random.choice([0, 1, 6, 40])):
                await FallingEdge(dut.clk)
                assert asked() == first
            answer = self.random.choice(
                [*AWKWARD_WORDS[:2], *(self.random.getrandbits(32) for _ in range(6))]
            )
            dut.wb_ack.value, dut.wb_dat_r.value = 1, answer
            await FallingEdge(dut.clk)
            dut.wb_ack.value, dut.wb_dat_r.value = 0, ~answer % 2**32
            assert (int(dut.wb_cyc.value), int(dut.wb_stb.value)) == (0, 0)
            self.cycles.append((address, writing, written if writing else answer))

    async def count_errors(self):
        while True:
            await RisingEdge(self.dut.link_error)
            await ClockCycles(self.dut.clk, 2, FallingEdge)
            assert not self.dut.link_error.value, "a strobe lasts one clock"
            self.errors += 1

    async def exchange(self, wire, **faults):
        self.cycles, self.errors = [], 0
        await self.line.send(wire, **faults)
        reply, cycles = b"", -1
        while cycles < len(self.cycles) < 1000:  # a long write pauses its reply
            cycles = len(self.cycles)
            reply += await self.line.reply()
        return reply

    async def served(self, words=None, count=1, *, address=None, hold=False, tag=None, acted=True, **faults):
        """A sound request makes exactly its bus cycles, and gets exactly its reply."""
        self.tag = (self.tag + 1) % 256 if tag is None else tag
        address = self.random.getrandbits(ADDRESS_BITS) if address is None else address
        asked = request(self.tag, address, words, count, hold)
        reply = await self.exchange(framed(asked), **faults)
        data = [word for _, _, word in self.cycles] if words is None else words * acted
        places = [(address + index * (not hold)) % 2**ADDRESS_BITS for index in range(len(data))]
        assert self.cycles == [
            (place, words is not None, word) for place, word in zip(places, data, strict=True)
        ]
        returned = struct.pack(f"<{count}I", *data) if words is None else b""
        assert reply == framed(asked[: protocol.HEADER_BYTES] + returned)
        assert not self.errors

    async def ignored(self, wire, errors=1, **faults):
        assert not await self.exchange(wire, **faults)
        assert (self.cycles, self.errors) == ([], errors)


@case
async def reads_and_writes(bench):
    await bench.served([5], tag=0)
    for hold in False, True:
        await bench.served(AWKWARD_WORDS, hold=hold)
        await bench.served(count=3, hold=hold)
    await bench.served(count=0)
    await bench.served([])
    for address in 2**ADDRESS_BITS - 1, 0x7E7D, 0x15555, 0x2AAAA:
        await bench.served(count=2, address=address)


@case
async def a_write_is_not_repeated_but_a_read_is(bench):
    await bench.served([1, 2], tag=0x7E)
    await bench.served([1, 2], tag=0x7E, acted=False)
    await bench.served(tag=0x7E)
    for bit in [*range(8)] * 2:
        await bench.served([bit], tag=bench.tag ^ 1 << bit)
        if bit == 7:
            await bench.served([bit], tag=bench.tag, acted=False)


@case
async def a_host_that_is_fast_or_slow(bench):
    """Two clocks may be 2 % apart. Sampling in mid-bit leaves room for twice that."""
    for bench.line.rate in 0.98, 1.02, 0.96, 1.04:
        await bench.served([0x80017F55, 0xAA00FF40])
        await bench.served(pause_bits=0.37)
    bench.line.rate = 1


@case
async def glitches_are_no_start_bits(bench):
    for bits in 0.07, 0.2, 0.35:
        await bench.served([7], glitch_bits=bits)


@case
async def damaged_requests_are_counted_and_not_acted_on(bench):
    sound = request(0, 0x10, [0x01020304])
    for index in range(1, len(framed(sound)) - 1, 3):
        flipped = bytearray(framed(sound))
        flipped[index] ^= 0x80
        await bench.ignored(flipped)
    for index in 1, 9:
        await bench.ignored(framed(sound), bad_stop_at=index)
    for wrong in sound[:-4], sound[:-1], sound + bytes(1), sound + bytes(4), request(0, 0x10) + bytes(4):
        await bench.ignored(framed(wrong))
    for length in 1, 2, 4, 8, 16, 32, 64:
        await bench.ignored(bytes(length) + b"\x7e")
    await bench.ignored(b"\x7e\x7e\x7e", errors=0)
    await bench.line.drive(0, 35)
    await bench.line.drive(1, 12)
    await bench.exchange(b"\x7e")
    await bench.served([9])


@case
async def every_byte_passes(bench):
    await bench.served(list(struct.unpack("<64I", bytes(range(256)))))


@case
async def overlong_frames_do_not_wrap_round_the_buffer(bench):
    await bench.ignored(framed(bytes(protocol.BUFFER_BYTES) + request(1, 0x10, [5])))
    await bench.ignored(framed(request(1, 0x10, [5] * (protocol.MOST_WORDS + 1))))
    await bench.served([9])


@case
async def the_longest_requests(bench):
    await bench.served([bench.random.getrandbits(32) for _ in range(protocol.MOST_WORDS)])
    await bench.served(count=129)


def asking(tag, command):
    return framed(protocol.request_header(tag, command, 0x10, 0))


@case
async def a_burst_is_answered_in_order_and_waits_for_a_frame(bench):
    burst = [asking(tag, protocol.THEN_AWAIT * (tag == 2)) for tag in range(5)]
    bench.dut.busy.value = 1
    assert await bench.exchange(b"".join(burst)) == b"".join(burst[:3])
    bench.dut.busy.value = 0
    assert await bench.line.reply() == b"".join(burst[3:])


@case
async def the_fast_rate_lasts_until_a_request_or_a_slow_byte_ends_it(bench):
    fast, slow = asking(1, protocol.THEN_FAST), asking(2, 0)
    for rate, by_request in (1.97, True), (2.03, False):
        assert await bench.exchange(fast) == fast
        bench.line.rate = rate
        assert await bench.exchange(fast * 3) == fast * 3
        assert not by_request or await bench.exchange(slow) == slow
        bench.line.rate = 1
        await bench.exchange(b"" if by_request else b"\x00\xff\xff\x7e")
        await bench.served([9])


@cocotb.test()
async def every_case(dut):
    """One test, so that the first failure ends the run."""
    bench = Bench(dut, int(os.environ["BENCH_SEED"]))
    dut.rst.value, dut.wb_ack.value, dut.wb_dat_r.value, dut.busy.value = 1, 0, 0, 0
    Clock(dut.clk, CLOCK_PS, "ps", impl="gpi").start()
    await ClockCycles(dut.clk, 3, FallingEdge)
    dut.rst.value = 0
    bench.line.listen()
    cocotb.start_soon(bench.serve_bus())
    cocotb.start_soon(bench.count_errors())
    for function in CASES:
        dut._log.info(function.__name__)
        await function(bench)
