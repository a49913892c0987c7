import pytest

from countfree import SensorConfig
from countfree_rtl.fpga.cost import ice40_cost
from countfree_rtl.pixel.bank import SharedBank


@pytest.mark.slow
def test_the_fully_shared_bank_takes_at_most_300_luts():
    cost = ice40_cost(SharedBank(SensorConfig().design(lanes=2, sharing=32)))
    assert 100 < cost.lut4 <= 300
    assert cost.block_rams == 3
