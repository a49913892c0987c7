"""Proofs of the core's bus and of the laser's trigger, whatever the master does."""

from dataclasses import replace
from unittest import mock

import pytest
from amaranth import Cat, Module, Mux, ResetSignal, Signal
from amaranth.hdl import Assert, Assume

from countfree import SensorConfig, ToolError
from countfree_emulator.device.register_map import REGISTERS
from countfree_rtl.fpga.trigger import LaserTrigger
from countfree_rtl.idioms import delayed
from countfree_rtl.sensor.core import Core
from countfree_rtl.sensor.wishbone import Handshake
from countfree_rtl.stream.top import stream_design
from countfree_rtl.tdc.core import TdcCore
from support.proving import prove

pytestmark = pytest.mark.slow


def handshake_contract(ack_clock=7):
    m = Module()
    m.submodules.dut = dut = Handshake()
    selected = dut.wb_cyc & dut.wb_stb
    # For how many clocks the master has been asking, and for how many of those nothing held it.
    asked, unheld = Signal(range(8)), Signal(range(8))
    waiting = selected & ~dut.wb_ack
    m.d.sync += asked.eq(Mux(waiting, asked + (asked < 7), 0))
    m.d.sync += unheld.eq(Mux(waiting & ~dut.hold, unheld + (unheld < 7), 0))
    m.d.comb += [
        Assert(~(dut.wb_ack | dut.begun) | selected),
        Assert(~dut.wb_ack | (asked >= ack_clock - 1) & (unheld > 0)),
        Assert(~(selected & (unheld == 6)) | dut.wb_ack),
        Assert(~dut.begun | (asked >= 2)),
    ]
    return m, [dut.wb_cyc, dut.wb_stb, dut.hold]


def plain_core():
    return Core(SensorConfig(ticks=4, bins=2).design(lanes=2), 1, 1000, 0)


def tdc_core(has_sync=False):
    design = replace(stream_design(SensorConfig(ticks=4, bins=2, rule="paced", cycles=64)), lanes=2)
    with mock.patch("countfree_rtl.tdc.array.queue_stamps", return_value=4):
        return TdcCore(design, 1, 1000, 16, 0, has_sync=has_sync)


def core_with_any_master(core=plain_core):
    """A master may stall or give up at any time. It only keeps its request still while it asks."""
    m = Module()
    m.submodules.dut = dut = core()
    request, asking = Cat(dut.wb_adr, dut.wb_we, dut.wb_sel, dut.wb_dat_w), dut.wb_cyc & dut.wb_stb
    goes_on = asking & delayed(m, asking & ~dut.wb_ack, "was_asking")
    m.d.comb += Assume(~goes_on | (request == delayed(m, request, "request_before")))

    def written(name):
        return dut.wb_ack & dut.wb_we & dut.wb_sel.all() & (dut.wb_adr == REGISTERS[name].address)

    ports = [getattr(dut, name) for name, member in dut.signature.members.items() if member.flow.name == "In"]
    return m, dut, written, ports


def writes_contract(even_while_busy=False):
    m, dut, written, ports = core_with_any_master()
    m.d.comb += Assert(~dut.wb_ack | dut.wb_cyc & dut.wb_stb)
    for name, register in dut.stored.items():
        lands = written(name) & (~dut.array.busy | even_while_busy)
        expected = delayed(m, Mux(lands, dut.wb_dat_w[: len(register)], register), f"expected_{name}")
        m.d.comb += Assert(register == expected)
    m.d.comb += Assert(dut.array.start == delayed(m, written("control") & dut.wb_dat_w[0], "started"))
    return m, ports


def laser_contract(cancel_clocks=1, core=plain_core):
    m, dut, written, ports = core_with_any_master(core)
    array, stored, control = dut.array, dut.stored, written("control")
    # The host has asked for a frame, and has not cancelled it since.
    wanted = Signal()
    with m.If(control & dut.wb_dat_w[:2].any()):
        m.d.sync += wanted.eq(dut.wb_dat_w[0])
    m.d.comb += Assert(~dut.laser | (stored["source"] == 0) & ~stored["laser_off"])
    m.d.comb += Assert(~dut.laser | delayed(m, wanted, "was_wanted", cancel_clocks))
    # What makes those inductive.
    m.d.comb += [Assert(~array.sampling | array.busy), Assert(wanted | array.cancel | ~array.busy)]
    if isinstance(dut, TdcCore):
        m.d.comb += [Assert(array.busy == ~array.idle), Assert(array.sampling == array.in_sample)]
        m.d.comb += Assert(~array.laser | array.busy & ~stored["laser_off"])
        m.d.comb += Assert(~dut.laser | (array.sync is None))
    else:
        m.d.comb += Assert(array.busy == ~array.controller.idle)
    return m, ports


def trigger_contract(active_low, rests_at=None):
    m = Module()
    m.submodules.dut = dut = LaserTrigger(active_low)
    m.d.comb += Assume(ResetSignal() == ~dut.running)
    firing = dut.pad != (active_low if rests_at is None else rests_at)
    asked = delayed(m, dut.fire & dut.running, "asked", reset_less=True)
    m.d.comb += Assert(firing == dut.locked & dut.running & asked)
    return m, [dut.locked, dut.fire]


def test_the_handshake_answers_every_cycle_once_and_nothing_else(tmp_path):
    prove(*handshake_contract(), tmp_path, steps=10)


def test_a_register_changes_exactly_when_a_whole_write_to_it_is_acknowledged(tmp_path):
    prove(*writes_contract(), tmp_path)


@pytest.mark.parametrize("core", [plain_core, tdc_core, lambda: tdc_core(True)], ids=["plain", "tdc", "sync"])
def test_the_laser_fires_only_for_pins_and_not_after_a_cancel(tmp_path, core):
    prove(*laser_contract(core=core), tmp_path, steps=12)


@pytest.mark.parametrize("active_low", [False, True])
def test_the_pad_rests_in_reset_and_without_lock(tmp_path, active_low):
    prove(*trigger_contract(active_low), tmp_path, with_resets=True)


@pytest.mark.parametrize(
    ("contract", "with_resets"),
    [
        (lambda: handshake_contract(ack_clock=8), False),
        pytest.param(lambda: writes_contract(even_while_busy=True), False, marks=pytest.mark.thorough),
        (lambda: laser_contract(cancel_clocks=0), False),
        (lambda: trigger_contract(active_low=True, rests_at=0), True),
    ],
)
def test_a_claim_that_is_a_little_false_is_not_proven(tmp_path, contract, with_resets):
    with pytest.raises(ToolError, match="proof did fail"):
        prove(*contract(), tmp_path, steps=22, with_resets=with_resets)
