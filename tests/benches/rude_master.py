"""A Wishbone master that stalls, gives up, and leaves noise on an idle bus. It runs inside a simulator.

It drives the clock too, and checks the handshake on every clock.
"""

from cocotb.triggers import Timer

from countfree_emulator.device.register_map import ADDRESS_BITS, REGISTERS

ACK_CLOCK = 7


class RudeMaster:
    def __init__(self, dut, random):
        self.dut, self.random = dut, random
        self.half_period, self.driven = Timer(5, "ns"), {}
        self.light = lambda: 0
        self.history = []  # (laser, arrivals) in each clock

    async def clock(self, **levels):
        """What ACK and the data are at this clock's rising edge."""
        dut, arrivals = self.dut, self.light()
        for name, level in {"rst": 0, "link_error": 0, "arrivals": arrivals, **levels}.items():
            if self.driven.get(name) != level:
                getattr(dut, name).value = self.driven[name] = level
        dut.clk.value = 0
        await self.half_period
        acknowledged = int(dut.wb_ack.value)
        assert not acknowledged or (levels["wb_cyc"] and levels["wb_stb"]), "ACK outside a cycle"
        data = int(dut.wb_dat_r.value) if acknowledged else None
        self.history.append((int(dut.laser.value), arrivals))
        dut.clk.value = 1
        await self.half_period
        return data

    async def reset(self):
        for _ in range(2):
            for name in "wb_cyc", "wb_stb", "wb_adr", "wb_we", "wb_sel", "wb_dat_w", "link_error", "arrivals":
                getattr(self.dut, name).value = self.driven[name] = 0
            self.dut.rst.value = self.driven["rst"] = 1
            for level in 0, 1:
                self.dut.clk.value = level
                await self.half_period

    async def idle(self, clocks=1, **levels):
        """As on a shared bus: CYC alone or STB alone, with what looks like a write to a register."""
        pick = self.random
        cyc, stb = pick.choice([(0, 0), (1, 0), (0, 1)])
        address = pick.choice(
            [*(each.address for each in REGISTERS.values()), pick.getrandbits(ADDRESS_BITS)]
        )
        noise = {"wb_adr": address, "wb_we": 1, "wb_sel": 15, "wb_dat_w": pick.getrandbits(32)}
        for _ in range(clocks):
            await self.clock(wb_cyc=cyc, wb_stb=stb, **noise, **levels)

    async def cycle(self, place, data=None, *, sel=15, give_up_after=None, ack_clock=ACK_CLOCK):
        """A read, or a write of `data`. With `ack_clock` None the target may take as long as it likes."""
        if self.random.random() < 0.3:
            await self.idle(self.random.choice([1, 1, 2, 3]))
        request = {
            "wb_adr": REGISTERS[place].address if isinstance(place, str) else place,
            "wb_we": int(data is not None),
            "wb_sel": sel,
            "wb_dat_w": self.random.getrandbits(32) if data is None else data,
        }
        for clock in range(1, 1 + (give_up_after or ack_clock or 70_000)):
            if (answer := await self.clock(wb_cyc=1, wb_stb=1, **request)) is not None:
                assert ack_clock in (None, clock), f"ACK in clock {clock}"
                return answer
        assert give_up_after, "no ACK"
        await self.idle()
        return None

    async def read(self, *places):
        return [await self.cycle(place) for place in places]

    async def write(self, **values):
        for name, value in values.items():
            await self.cycle(name, value)
