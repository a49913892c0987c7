"""The one memory of an engine, in a module of its own so that a board or a chip may swap it."""

import re

from amaranth import ClockSignal, Instance, Module
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..idioms import FOR_EXPORT, delayed

_CELL = re.compile(r"^module (\w+) ?\(|\bram_(\d+)_by_(\d+) (\\?(\w+)\S*) ", re.M)
_WRITTEN = re.compile(
    r"^(module \w+\(clk, read_address, [^@]*?)  \(\* no_rw_check"
    r".*?\[(\d+):0\] words \[0:(\d+)\].*?^endmodule",
    re.M | re.S,
)
_MODULE = """
module {name}(clk, read_address, read_data, write, write_address, write_data);
  input clk, write;
  input [{address_top}:0] read_address, write_address;
  input [{top}:0] write_data;
  output [{top}:0] read_data;
  (* no_rw_check, ram_style = "block" *) reg [{top}:0] words [0:{last}];
  reg [{top}:0] read_data = 0;
  integer address;
  initial for (address = 0; address <= {last}; address = address + 1) words[address] = 0;
  always @(posedge clk) begin
    if (write) words[write_address] <= write_data;
    read_data <= words[read_address];
  end
endmodule
"""


def index_bits(count: int) -> int:
    return max((count - 1).bit_length(), 1)


class Ram(wiring.Component):
    """`read_data` follows `read_address` by one clock.

    Neither its first contents matter, nor what is read from an address while that is written. In an export
    it is left as a cell, for `with_ram_modules`.
    """

    def __init__(self, bits: int, words: int) -> None:
        address_bits = index_bits(words)
        super().__init__(
            {
                "read_address": In(address_bits),
                "read_data": Out(bits),
                "write": In(1),
                "write_address": In(address_bits),
                "write_data": In(bits),
            }
        )

    def elaborate(self, platform: object) -> Module | Instance:
        if platform == FOR_EXPORT:
            ports = {
                f"{'i' if member.flow == In else 'o'}_{name}": getattr(self, name)
                for name, member in self.signature.members.items()
            }
            cell = f"ram_{len(self.read_data)}_by_{len(self.read_address)}"
            return Instance(cell, i_clk=ClockSignal(), **ports)
        m = Module()
        m.submodules.words = words = Memory(
            shape=len(self.read_data),
            depth=1 << len(self.read_address),
            init=[],
            attrs={"no_rw_check": 1, "ram_style": "block"},
        )
        reader, writer = words.read_port(domain="comb"), words.write_port()
        # Written so, synthesis need not say what is read during a write, which would double the cells.
        m.d.comb += reader.addr.eq(self.read_address)
        m.d.comb += self.read_data.eq(delayed(m, reader.data, "word", reset_less=True))
        m.d.comb += [
            writer.en.eq(self.write),
            writer.addr.eq(self.write_address),
            writer.data.eq(self.write_data),
        ]
        return m


def without_rams(verilog: str) -> tuple[str, int]:
    """Exported Verilog with each RAM as a black box, and their bits in all."""
    bits = sum((int(top) + 1) * (int(last) + 1) for _, top, last in _WRITTEN.findall(verilog))
    return _WRITTEN.sub(r"(* blackbox *) \1endmodule", verilog), bits


def with_ram_modules(verilog: str) -> str:
    """Give each RAM of an export its own module, named by its path.

    Amaranth would give such a module a port for each piece of each signal that enters it.
    """
    parent, modules = "", []

    def renamed(found: re.Match[str]) -> str:
        nonlocal parent
        if found[1]:
            parent = found[1]
            return found[0]
        name, bits, address_bits = f"{parent}_{found[5]}", int(found[2]), int(found[3])
        modules.append(
            _MODULE.format(name=name, top=bits - 1, address_top=address_bits - 1, last=2**address_bits - 1)
        )
        return f"{name} {found[4]} "

    return _CELL.sub(renamed, verilog) + "".join(modules)
