"""A pixel's area in the cells of a user's library."""

from dataclasses import dataclass

from countfree_emulator.common.atomic import StrPath, write_text
from countfree_emulator.common.checks import flag
from countfree_emulator.common.errors import FileError
from countfree_emulator.design import PixelDesign

from ..backends import cell_areas
from ..io.liberty_file import load_liberty


@dataclass(frozen=True)
class Area:
    """Cell area after synthesis and before layout: no wires, clock tree or timing repair, and no SPAD or TDC.

    The library's unit of area is taken to be the square micrometre.

    Attributes:
        area_um2: of one pixel: its front end, counter and bank, and any scouts, focus and gate.
        state_um2: the part of that in flip-flops and their clock gates.
        logic_um2: the rest.
        gate_equivalents: `area_um2` over that of the library's smallest two-input NAND.
        shared_um2: of the controller and the read-out, which a whole array needs once.
    """

    area_um2: float
    state_um2: float
    logic_um2: float
    gate_equivalents: float
    shared_um2: float

    def __str__(self) -> str:
        return (
            f"one pixel: {self.area_um2:,.0f} um2, or {self.gate_equivalents:,.0f} gate equivalents\n"
            f"  state:   {self.state_um2:,.0f} um2\n  logic:   {self.logic_um2:,.0f} um2\n"
            f"controller and read-out, once for an array: {self.shared_um2:,.0f} um2\n"
            "This is cell area before layout: no wires, clock tree or timing repair, and no SPAD or TDC."
        )


def measure_area(
    design: PixelDesign, liberty: StrPath, *, clock_gating: bool = False, netlist: StrPath | None = None
) -> Area:
    """Synthesise a pixel with Yosys, for least area, against a liberty file that may be gzipped.

    Args:
        design: from `SensorConfig.design`.
        clock_gating: use the library's clock gates in place of flip-flops with an enable.
        netlist: where to write the mapped Verilog of `countfree_pixel`, controller and all.
    """
    cells = load_liberty(liberty)
    if flag("clock_gating", clock_gating) and "latch_posedge" not in cells:
        raise FileError(f"{liberty} has no clock gate for rising edges: leave out --clock-gating")
    pixel, whole = cell_areas(design, cells, str(liberty), clock_gating)
    if netlist is not None:
        write_text(netlist, whole.netlist)
    figures = pixel.area, pixel.state, pixel.area - pixel.state, pixel.area / pixel.nand_area
    return Area(*(round(each, 1) for each in (*figures, max(whole.area - pixel.area, 0))))
