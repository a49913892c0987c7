import pytest
from amaranth.hdl import Fragment

from benches.wishbone_bench import DESIGN, PIXELS
from countfree_rtl.export import to_verilog
from countfree_rtl.sensor.core import Core
from countfree_rtl.sensor.registers import netlist_hash
from countfree_sim.cocotb_runs import run_bench


@pytest.mark.slow
def test_the_core_under_a_third_party_bus_model(simulator, tmp_path):
    verilog = {"core.v": to_verilog(Core(DESIGN, PIXELS, 50_000_000), "countfree_core", {})}
    passed = run_bench(simulator, verilog, "countfree_core", "benches.wishbone_bench", tmp_path, variables={})
    assert passed, (tmp_path / "simulator.log").read_text()[-4000:]


def test_the_design_hash_tells_designs_apart():
    hashes = [netlist_hash(Core(DESIGN, pixels, 1, design_hash=0)) for pixels in (1, 1, 2)]
    core = Core(DESIGN, 1, 1)
    Fragment.get(core, None)
    assert core.constants["design_hash"] == hashes[0]
    assert hashes[0] == hashes[1] != hashes[2]
