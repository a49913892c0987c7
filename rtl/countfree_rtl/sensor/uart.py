"""An 8N1 serial port."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out


class _Port(wiring.Component):
    """With `fast`, a bit takes `fast_clocks_per_bit`, if that is given."""

    def __init__(
        self, clocks_per_bit: int, fast_clocks_per_bit: int, ports: dict[str, wiring.Member]
    ) -> None:
        self._clocks_per_bit, self._fast_clocks_per_bit = clocks_per_bit, fast_clocks_per_bit
        super().__init__({"fast": In(1), **ports})

    def _wait(self, part_of_a_bit: int = 1) -> Value | int:
        slow, fast = (
            clocks // part_of_a_bit - 1 for clocks in (self._clocks_per_bit, self._fast_clocks_per_bit)
        )
        return Mux(self.fast, fast, slow) if self._fast_clocks_per_bit else slow


class Receiver(_Port):
    """Strobes `valid` with each byte, which then holds for at least one bit's time, or `broken` where
    its stop bit is missing.
    """

    def __init__(self, clocks_per_bit: int, fast_clocks_per_bit: int = 0) -> None:
        ports = {"line": In(1, init=1), "data": Out(8), "valid": Out(1), "broken": Out(1)}
        super().__init__(clocks_per_bit, fast_clocks_per_bit, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level, wait, bits_left = (
            Signal(init=1, name="level"),
            Signal(range(self._clocks_per_bit), name="wait"),
            Signal(range(11), name="bits_left"),
        )
        m.submodules.synchroniser = cdc.FFSynchronizer(self.line, level, init=1)
        m.d.sync += [self.valid.eq(0), self.broken.eq(0), wait.eq(wait - 1)]
        with m.If(bits_left == 0):
            m.d.sync += wait.eq(self._wait(2))
            with m.If(~level):
                m.d.sync += bits_left.eq(10)
        with m.Elif(wait == 0):
            m.d.sync += [wait.eq(self._wait()), bits_left.eq(bits_left - 1)]
            with m.If(bits_left == 10):
                with m.If(level):  # a glitch, not a start bit
                    m.d.sync += bits_left.eq(0)
            with m.Elif(bits_left == 1):
                m.d.sync += [self.valid.eq(level), self.broken.eq(~level)]
            with m.Else():
                m.d.sync += self.data.eq(Cat(self.data[1:], level))
        return m


class Transmitter(_Port):
    """Takes `data` in a clock with both `valid` and `ready`."""

    def __init__(self, clocks_per_bit: int, fast_clocks_per_bit: int = 0) -> None:
        ports = {"data": In(8), "valid": In(1), "ready": Out(1), "line": Out(1, init=1)}
        super().__init__(clocks_per_bit, fast_clocks_per_bit, ports)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wait, bits_left, coming = (
            Signal(range(self._clocks_per_bit), name="wait"),
            Signal(range(11), name="bits_left"),
            Signal(8, name="coming"),
        )
        m.d.comb += self.ready.eq(bits_left == 0)
        m.d.sync += wait.eq(wait - 1)
        with m.If(self.ready):
            m.d.sync += wait.eq(self._wait())
            with m.If(self.valid):
                m.d.sync += [self.line.eq(0), coming.eq(self.data), bits_left.eq(10)]
        with m.Elif(wait == 0):
            m.d.sync += [wait.eq(self._wait()), bits_left.eq(bits_left - 1)]
            m.d.sync += Cat(self.line, coming).eq(Cat(coming, 1))
        return m
