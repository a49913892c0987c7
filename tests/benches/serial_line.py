"""A host's UART whose rate is off, and whose line glitches. It runs inside a simulator."""

import struct

import cocotb
from cocotb.triggers import FallingEdge, Timer

from countfree_emulator.device import protocol


def request(tag, address, words=None, count=1, hold_address=False):
    """A write of `words`, or else a read of `count`, before its CRC and its flags."""
    command = (protocol.WRITE if words is not None else 0) | protocol.HOLD_ADDRESS * hold_address
    header = protocol.request_header(tag, command, address, count if words is None else len(words))
    return header + struct.pack(f"<{len(words or ())}I", *words or ())


class SerialLine:
    """`rate` is the host's baud over the device's, in both directions."""

    def __init__(self, rx, tx, bit_ps):
        self.rx, self.tx, self.bit_ps, self.rate = rx, tx, bit_ps, 1.0
        self.heard = bytearray()
        rx.value = 1

    def listen(self):
        cocotb.start_soon(self._receive())

    async def wait(self, bits):
        await Timer(round(bits * self.bit_ps / self.rate), "ps")

    async def drive(self, level, bits):
        self.rx.value = level
        await self.wait(bits)

    async def send(self, data, *, pause_bits=0, glitch_bits=0, bad_stop_at=None):
        for index, byte in enumerate(data):
            for level in 0, *(byte >> bit & 1 for bit in range(8)):
                await self.drive(level, 1)
            if index == bad_stop_at:
                await self.drive(0, 0.75)
            await self.drive(1, 1 + pause_bits)
            if glitch_bits:
                await self.drive(0, glitch_bits)
                await self.drive(1, 1)

    async def _receive(self):
        while True:
            await FallingEdge(self.tx)
            levels = []
            for bit in range(10):
                await self.wait(1 if bit else 0.5)
                levels.append(int(self.tx.value))
            assert (levels[0], levels[9]) == (0, 1), "a bad start or stop bit"
            self.heard.append(sum(level << bit for bit, level in enumerate(levels[1:9])))

    async def reply(self):
        """All that comes until the line has been quiet for three bytes."""
        count = -1
        while count < len(self.heard):
            count = len(self.heard)
            assert count < 1100, "the reply never ends"
            await self.wait(30)
        heard, self.heard = bytes(self.heard), bytearray()
        return heard
