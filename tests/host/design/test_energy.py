"""Energy on a circuit that is small enough to work out by hand, and the reading of liberty's tables."""

import numpy as np
import pytest

from countfree.design.activity import Activity
from countfree.design.energy import costs_of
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
    own, shared = costs_of(WIRING, cells, activity.nets_behind("q") - {GATED})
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
