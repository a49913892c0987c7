"""The stream top's area in the cells of a user's library."""

from collections.abc import Sequence
from dataclasses import dataclass

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.config import SensorConfig

from .area import cells_of


@dataclass(frozen=True)
class StreamArea:
    """After synthesis and before layout.

    Attributes:
        area_um2: of all its logic, with no RAM.
        gate_equivalents: that over the area of the library's smallest two-input NAND.
        ram_bits: of its RAMs as built, each with a power of two of words.
    """

    area_um2: float
    gate_equivalents: float
    ram_bits: int

    def __str__(self) -> str:
        return (
            f"the stream top's logic: {self.area_um2:,.0f} um2, or {self.gate_equivalents:,.0f} gate "
            f"equivalents\nits RAMs, which are not in that: {self.ram_bits:,} bits\n"
            "This is cell area before layout: no wires, clock tree or timing repair, and no SPAD or TDC."
        )


def measure_stream_area(
    config: SensorConfig,
    liberty: StrPath | Sequence[StrPath],
    *,
    pixels: int = 1,
    engines: int = 1,
    pipelined: bool = False,
    clock_gating: bool = False,
) -> StreamArea:
    """`measure_area` for the stream top. The other arguments are as for `write_verilog`."""
    logic, ram_bits = cells_of(liberty, clock_gating).stream(config, pixels, engines, pipelined)
    return StreamArea(round(logic.area, 1), round(logic.area / logic.nand_area, 1), ram_bits)
