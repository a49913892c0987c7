"""A near miss of timing is placed again. nextpnr is stood in for by the Fmax of each seed."""

import pytest

from countfree import ToolError
from countfree_rtl.fpga import placing


@pytest.fixture
def placed(monkeypatch, tmp_path):
    def place(*fmax_mhz):
        def nextpnr(tool, arguments, folder):
            if (reached := fmax_mhz[int(arguments[-1]) - 1]) < 80:
                raise ToolError(f"Max frequency for clock 'clk': {reached} MHz (FAIL at 80.00 MHz)")

        monkeypatch.setattr(placing, "run_yowasp", nextpnr)
        return placing.place_in_time("nextpnr-ecp5", [], tmp_path, 1, print)

    return place


def test_the_first_seed_that_meets_timing_is_kept(placed, capsys):
    assert placed(81, 90) == 1
    assert placed(79.8, 78, 82) == 3
    assert "79.8 MHz of 80.00" in capsys.readouterr().out


@pytest.mark.parametrize(("fmax_mhz", "last"), [((60, 82), "60 MHz"), ((79, 78, 77, 82), "77 MHz")])
def test_a_wide_miss_and_a_third_miss_are_errors(placed, fmax_mhz, last):
    with pytest.raises(ToolError, match=last):
        placed(*fmax_mhz)
