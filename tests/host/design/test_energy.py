"""Energy on a circuit that is small enough to work out by hand, and the reading of liberty's tables."""

import re

import numpy as np
import pytest

from countfree import SensorConfig, Settings, measure_area
from countfree.backends import Cells
from countfree.design.activity import Activity
from countfree.design.energy import costs_of, frame_clocks
from countfree.io.liberty_cells import Table, read_cells, truth_table
from support.cells import TOY_LIBERTY

CLK, ENABLE, GATED, Q, NOT_Q = range(2, 7)
# A flip-flop behind a clock gate, which an inverter makes toggle.
WIRING = {
    "ports": {name: {"bits": [net]} for name, net in {"clk": CLK, "enable": ENABLE, "q": Q}.items()},
    "netnames": {"all": {"bits": [CLK, ENABLE, GATED, Q, NOT_Q]}},
    "cells": {
        "gate": {"type": "toy_dlclkp", "connections": {"CLK": [CLK], "GATE": [ENABLE], "GCLK": [GATED]}},
        "flop": {"type": "FLOP", "connections": {"CLK": [GATED], "D": [NOT_Q], "Q": [Q]}},
        "inverter": {"type": "INV", "connections": {"A": [Q], "Y": [NOT_Q]}},
    },
}


def test_a_gated_toggle_takes_the_energy_that_is_worked_out_by_hand():
    cells = read_cells([TOY_LIBERTY[TOY_LIBERTY.index("library") :]], ["toy_dlclkp", "FLOP", "INV"])
    activity = Activity(WIRING, cells)
    activity.drive(enable=0)
    before = activity.edges.copy()
    activity.tick(7)
    activity.drive(enable=1)
    activity.tick(3)
    edges = activity.edges - before
    assert (edges[CLK : NOT_Q + 1].tolist(), activity.read("q")) == ([20, 1, 6, 3, 3], 1)
    # At 2 V an edge takes 2 fJ for each fF. The tables add the mean of a rise and a fall.
    gate_fj = 20 * 3 * 2
    flop_fj = 6 * (2 * 2 + 8) + 3 * (1 * 2) + 3 * 10
    inverter_fj = 3 * (1 * 2) + 3 * 3 + 5
    own, shared = costs_of(
        WIRING, cells, activity.nets_behind("q") - {GATED}, activity.high_clocks / activity.clocks
    )
    assert own.energy_j(edges, 1e-6) * 1e15 == pytest.approx(flop_fj + inverter_fj)
    assert shared.energy_j(edges, 1e-6) * 1e15 == pytest.approx(gate_fj)


@pytest.mark.parametrize(
    ("function", "values"),
    [
        ("(!A&B) | (A&!B)", [0, 1, 1, 0]),
        ("A B'", [0, 1, 0, 0]),
        ("!(A+B)", [1, 0, 0, 0]),
        ("A+B*A^1", [0, 1, 1, 1]),
        ("1", [1]),
    ],
)
def test_functions_follow_libertys_precedence(function, values):
    assert truth_table(function)[1] == values


def test_a_table_is_read_along_its_own_axes():
    table = Table(
        (True, False),
        (np.array([1.0, 3.0]), np.array([10.0, 20.0, 40.0])),
        np.array([[1.0, 2, 4], [5, 6, 8]]),
    )
    assert [table.at(30, 2), table.at(10, 5)] == [5, 9]


@pytest.fixture(scope="module")
def tiny():
    """Its clock has 4 ticks of 6.25 ns, and its frame 300 periods of 100 ns."""
    settings = Settings(ticks=16, bins=4, cycles=200, signal=1, background=1)
    design = settings.config().design(lanes=4, narrow=True)
    return (
        settings,
        design,
        Cells([TOY_LIBERTY[TOY_LIBERTY.index("library") :]], "toy", False).pixel(design)[1],
    )


def with_only(leakage_nw, clock_fj):
    """The toy cells, with no load and no energy but these: of each gate, and of each edge of a clock pin."""
    text = re.sub(r'(power \(scalar\) \{ values \(")([^79]\d*)', r"\g<1>0", TOY_LIBERTY)
    text = re.sub(r'(power \(scalar\) \{ values \(")[79]', rf"\g<1>{clock_fj}", text)
    text = re.sub(r"capacitance : \d", "capacitance : 0", text)
    return text.replace("cell_leakage_power : 5", f"cell_leakage_power : {leakage_nw}")


@pytest.mark.slow
@pytest.mark.parametrize(("leakage_nw", "clock_fj"), [(1000, 0), (0, 8)])
def test_a_whole_pixels_power_is_its_cells_and_a_frames_energy_lasts_the_frame(
    tiny, tmp_path, leakage_nw, clock_fj
):
    settings, design, mapped = tiny
    (tmp_path / "a.lib").write_text(with_only(leakage_nw, clock_fj))
    area = measure_area(design, tmp_path / "a.lib", energy=True, settings=settings)
    kinds = [cell["type"] for cell in mapped.wiring["cells"].values()]
    flops = kinds.count("FLOP")
    power_mw = (len(kinds) - flops) * leakage_nw * 1e-6 + flops * 2 * clock_fj * 1e-12 * 40e6
    assert area.clock_mhz == 40
    assert area.dark_power_mw + area.shared_dark_power_mw == pytest.approx(power_mw, rel=0.01)
    # Some 30 clocks more than the frame's 1,200 start it, drain it and read it.
    assert area.frame_energy_nj / area.dark_power_mw == pytest.approx(30.7, rel=0.02)
    assert area.shared_frame_energy_nj / area.shared_dark_power_mw == pytest.approx(30.7, rel=0.02)
    assert area.gate_equivalents == pytest.approx(area.area_um2 / 2, abs=0.1)
    assert area.area_um2 + area.shared_um2 == pytest.approx(mapped.area)
    assert area.state_um2 % 10 == 0 < area.state_um2 < 10 * flops


def test_a_frame_has_the_clocks_of_its_exposure_and_of_its_laser_off_count():
    config = SensorConfig(cycles=1000, laser_off_cycles=250)
    assert frame_clocks(config, config.design(lanes=8)) == 1250 * 32


def test_a_clock_gates_conditions_count_for_as_long_as_each_holds():
    tables = "".join(
        f'internal_power () {{ when : "{when}"; power (scalar) {{ values ("{fj}"); }} }}'
        for when, fj in (("GATE", 50), ("!GATE", 10))
    )
    library = TOY_LIBERTY[TOY_LIBERTY.index("library") :].replace(
        "capacitance : 3;", f"capacitance : 0; {tables}"
    )
    cells = read_cells([library], ["toy_dlclkp", "FLOP", "INV"])
    activity = Activity(WIRING, cells)
    for enable, clocks in (0, 5), (1, 10), (0, 25):
        activity.drive(enable=enable)
        activity.tick(clocks)
    _, shared = costs_of(WIRING, cells, activity.nets_behind("q") - {GATED}, activity.high_clocks / 40)
    # An edge takes 50 for a quarter of the time, and else 10.
    assert shared.edge_j[CLK] * 1e15 == pytest.approx(0.25 * 50 + 0.75 * 10)
