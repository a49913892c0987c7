import pytest

from benches.stream_runs import failure_of, sensor, verilog_of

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


@pytest.mark.parametrize("simulator_name", ["icarus", pytest.param("verilator", marks=slow)])
@pytest.mark.parametrize(
    "name", [name if i < 2 else pytest.param(name, marks=slow) for i, name in enumerate(DESIGNS)]
)
def test_the_stream_top_gives_the_emulators_bits_under_stalls(needs, simulator_name, name):
    config, shares, pipelined = DESIGNS[name]
    verilog = verilog_of(config, sum(shares), len(shares), pipelined)
    failure = failure_of(needs(simulator_name), config, shares, pipelined, verilog)
    assert failure is None, failure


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
