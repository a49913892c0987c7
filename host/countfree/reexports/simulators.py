"""The functions that check and simulate the Verilog."""

from countfree_sim.cosim import cosim as cosim
from countfree_sim.package.stream import write_stream_package as write_stream_package
from countfree_sim.package.writer import write_package as write_package
from countfree_sim.spad_lines import FreeLaser as FreeLaser
from countfree_sim.spad_lines import TdcWorld as TdcWorld
from countfree_sim.virtual_board import virtual_board as virtual_board
