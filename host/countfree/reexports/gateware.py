"""The functions that need Amaranth."""

from countfree_rtl.commands import build_bitstream as build_bitstream
from countfree_rtl.commands import write_verilog as write_verilog
