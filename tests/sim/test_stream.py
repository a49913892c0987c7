import re
from pathlib import Path

import pytest

from benches.stream_runs import failure_of, sensor, verilog_of
from countfree_sim.tools import run_tool

slow = pytest.mark.slow
DESIGNS = {
    "one pixel": (sensor(bins=2, ticks=8, fraction_bits=5, counter_bits=3), [1], False),
    "focus, odd sizes": (sensor(bins=5, ticks=100, focus=True, counter_bits=7), [5], True),
    "scouts": (sensor(bins=4, scouts=4, reach_ticks=1, score_bits=7), [8], True),
    "scouts, odd sizes": (sensor(bins=3, ticks=100, scouts=3, reach_ticks=2, score_bits=5), [3, 2], False),
    "1,024 with scouts": (sensor(bins=4, scouts=2, reach_ticks=1, score_bits=8, cycles=100), [1024], True),
    "two engines": (sensor(bins=8, focus=True), [4, 3], False),
    "the board's": (sensor(cycles=24), [8], True),
    "1,024 pixels": (sensor(bins=4, cycles=400), [1024], True),
    "1,024 with focus": (sensor(bins=3, cycles=48, focus=True), [1024], False),
    "32 bins with focus": (sensor(focus=True, cycles=48), [3], False),
}
ICARUS_MARKS = {
    "one pixel": (),
    "1,024 with scouts": pytest.mark.thorough,
    "32 bins with focus": pytest.mark.thorough,
}


@pytest.mark.parametrize(
    ("simulator_name", "name"),
    [
        *(pytest.param("icarus", name, marks=ICARUS_MARKS.get(name, slow)) for name in DESIGNS),
        *(
            pytest.param("verilator", name, marks=slow if name == "scouts" else pytest.mark.thorough)
            for name in DESIGNS
        ),
    ],
)
def test_the_stream_top_gives_the_emulators_bits_under_stalls(needs, simulator_name, name):
    config, shares, pipelined = DESIGNS[name]
    verilog = verilog_of(config, sum(shares), len(shares), pipelined)
    failure = failure_of(needs(simulator_name), config, shares, pipelined, verilog)
    assert failure is None, failure


@slow
@pytest.mark.parametrize("name", ["focus, odd sizes", "scouts"])
def test_every_ram_can_be_swapped_for_the_one_that_the_manual_writes_by_hand(needs, name):
    """It starts unknown, and gives X for an address that is being written."""
    config, shares, pipelined = DESIGNS[name]
    manual = (Path(__file__).parents[2] / "docs/stream.md").read_text()
    by_hand = re.search(r"```verilog\n(.*?)```", manual, re.S)[1].replace(
        "read_data <= words[read_address]",
        "read_data <= write && read_address == write_address ? 'bx : words[read_address]",
    )

    def swapped(ram):
        address_top, top = re.findall(r"input \[(\d+):0\]", ram[0])
        text = re.sub(r"module \w+", f"module {ram[1]}", by_hand, count=1)
        return re.sub(r"A = \d+, W = \d+", f"A = {int(address_top) + 1}, W = {int(top) + 1}", text)

    generated = verilog_of(config, sum(shares), len(shares), pipelined)
    rams = r"^module (\w+_(?:coarse|fine|scouts|leads|cycles))\(.*?^endmodule"
    verilog, count = re.subn(rams, swapped, generated, flags=re.S | re.M)
    assert count == generated.count("ram_style") >= 2
    failure = failure_of(needs("icarus"), config, shares, pipelined, verilog)
    assert failure is None, failure


def test_it_also_runs_as_systemverilog(needs, tmp_path):
    """There a declaration's initial value wakes no block."""
    needs("icarus")
    (tmp_path / "stream.v").write_text(verilog_of(sensor(bins=2, ticks=8), 1))
    (tmp_path / "bench.v").write_text("""module bench;
      reg clk = 0, rst = 1, valid = 0;
      always #5 clk = !clk;
      countfree_stream dut (.clk(clk), .rst(rst), .dither(1'b1), .s_axis_tvalid(valid), .s_axis_tdata(32'd3),
        .s_axis_tuser(2'd1), .s_axis_tlast(1'b1), .m_axis_tready(1'b1));
      always @(posedge clk) if (dut.m_axis_tvalid) begin $display("count %0d", dut.m_axis_tdata); $finish; end
      initial begin #32 {rst, valid} = 1; #2000 $finish; end
    endmodule""")
    run_tool(["iverilog", "-g2012", "stream.v", "bench.v"], tmp_path, {})
    assert "count 1" in run_tool(["vvp", "a.out"], tmp_path, {})


def test_the_command_writes_plain_verilog_for_the_paced_rule(cli, tmp_path):
    assert "paced" in cli("verilog --top stream --pixels 9 --engines 2 --bins 4 -o stream.v").out
    text = (tmp_path / "stream.v").read_text()
    assert all(port in text for port in ("s0_axis_tvalid", "m1_axis_tready", "dropped1"))
    assert "module countfree_stream_lane_0_bank_engine_coarse(" in text


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--top stream --rule gap", "paced"),
        ("--top stream --mode gated", "no gate"),
        ("--top stream --sharing 4", "sharing"),
        ("--top stream --pixels 2 --engines 3", "engines"),
        ("--top stream --pixels 65537", "65,536"),
        ("--engines 2", "--top stream"),
    ],
)
def test_what_a_stream_cannot_do_is_refused(cli, tmp_path, flags, named):
    assert named in cli(f"verilog {flags} -o stream.v", status=2).err
    assert not list(tmp_path.iterdir())
