import pytest

from benches.sensor_parts import PARTS, failure_of, verilog_of


@pytest.mark.slow
@pytest.mark.parametrize("simulator_name", ["icarus", pytest.param("verilator", marks=pytest.mark.thorough)])
@pytest.mark.parametrize("part", PARTS)
def test_a_part_keeps_its_promises_among_neighbours_that_misbehave(needs, part, simulator_name):
    failure = failure_of(part, needs(simulator_name), verilog_of(part))
    assert failure is None, failure
