import re
import shlex

import numpy as np
import pytest

import countfree
from countfree import Scene, SensorConfig, decode, load_registers, simulate
from countfree_emulator.emulator import emulate
from countfree_emulator.golden.frames import run_golden
from countfree_sim.backends import run_icarus, run_verilator
from countfree_sim.cosim import design_matrix
from countfree_sim.tools import cached_build, run_tool, simulator_environment
from support import arrivals, assert_same_registers


@pytest.mark.parametrize("design", [design for design, _ in design_matrix()])
def test_gateware_golden_model_and_emulator_end_on_the_same_registers(needs, design):
    needs("icarus")
    built = {name: getattr(design, name) for name in ("ticks", "bins", "rule", "counter_bits")}
    built |= {name: getattr(design, name) or None for name in ("window_ticks", "reach_ticks", "score_bits")}
    built |= {"focus": design.window.checks, "scouts": design.scouts, "reward": design.top_score // 4 or None}
    built |= {"fraction_bits": design.fraction_bits} if design.scouts else {}
    built["mode"] = "gated" if design.window.has_gate and design.pipelined else "free-running"
    built["gate_s"] = (36e-9, 90e-9) if design.bounded else None
    config = SensorConfig(
        cycles=60, laser_off_cycles=5, schedule=SensorConfig(**built).resolved().schedule, **built
    )
    photons = arrivals(config)
    for run in run_golden, run_icarus:
        assert_same_registers(run(config, photons, design), emulate(config, photons))


@pytest.mark.parametrize("mode", ["free-running", "gated"])
def test_nor_do_they_with_focus_and_a_vcd_gives_its_windows(needs, tmp_path, mode):
    needs("icarus")
    config = SensorConfig(bins=8, cycles=100, laser_off_cycles=0, focus=True, mode=mode)
    photons = arrivals(config, distance_m=0.1, pixels=1)
    expected = emulate(config, photons)
    assert expected.lock_check.all()
    for design in config.design(4), config.design(32, pipelined=True), config.design(16, 8):
        assert_same_registers(run_icarus(config, photons, design, tmp_path / "a.vcd"), expected)
    stored = load_registers(tmp_path / "a.vcd", config)
    assert (stored.window_start.item(), stored.lock_check.item()) == (
        expected.window_start,
        expected.lock_check,
    )
    np.testing.assert_array_equal(stored.boundaries[0, 0], expected.boundaries)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [pytest.param("free-running", marks=pytest.mark.thorough), "gated"])
def test_nor_do_they_with_scouts_under_either_simulator(needs, tmp_path, mode):
    needs("icarus"), needs("verilator")
    config = SensorConfig(bins=4, cycles=200, laser_off_cycles=0, scouts=4, mode=mode)
    photons = arrivals(config, distance_m=14.98, pixels=1)
    expected = emulate(config, photons)
    assert (expected.score.item(), expected.detections.item() > 10) == (255, True)
    assert_same_registers(run_verilator(config, photons, config.design(narrow=True)), expected)
    for design in config.design(4), config.design(32, pipelined=True), config.design(16, 4):
        assert_same_registers(run_icarus(config, photons, design, tmp_path / "a.vcd"), expected)
    stored = load_registers(tmp_path / "a.vcd", config)
    for name in "boundaries", "score", "window_start", "window_cycle":
        np.testing.assert_array_equal(getattr(stored, name)[0, 0], getattr(expected, name))


def test_the_lane_count_and_the_bank_never_change_the_registers(needs):
    needs("icarus")
    config = SensorConfig(bins=8, cycles=40, laser_off_cycles=0)
    photons = arrivals(config, pixels=1)
    for design in config.design(1), config.design(32), config.design(8, pipelined=True), config.design(16, 8):
        assert_same_registers(run_icarus(config, photons, design), emulate(config, photons))


@pytest.mark.parametrize("backend", ["golden", "verilator", "icarus"])
@pytest.mark.slow
def test_a_seed_gives_the_same_capture_on_every_back_end(needs, backend):
    if backend != "golden":
        needs(backend)
    scene, config = Scene.from_depth([[2.0, 3.0], [0.0, 14.9]], 9, 1), SensorConfig(cycles=120)
    captures = [simulate(scene, config, frames=2, seed=8, backend=name) for name in (backend, "emulator")]
    assert_same_registers(*captures)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["free-running", pytest.param("gated", marks=pytest.mark.slow)])
def test_verilator_runs_whole_default_exposures(needs, mode):
    needs("verilator")
    config = SensorConfig(mode=mode)
    photons = arrivals(config, pixels=6)
    assert_same_registers(run_verilator(config, photons), emulate(config, photons))


@pytest.mark.parametrize("sharing", [1, 4])
def test_the_boundaries_in_a_vcd_decode_to_the_distance(needs, tmp_path, sharing):
    """A parallel bank shows them as signals; a shared one only on its read port."""
    needs("icarus")
    config = SensorConfig(cycles=300, bins=16)
    photons = arrivals(config, distance_m=9.75, background=0.5, pixels=2)
    run_icarus(config, photons, config.design(sharing=sharing), vcd=tmp_path / "pixel.vcd")
    capture, expected = load_registers(tmp_path / "pixel.vcd", config), emulate(config, photons)
    np.testing.assert_array_equal(capture.boundaries[:, 0, 0], expected.boundaries)
    np.testing.assert_array_equal(capture.detections[:, 0, 0], expected.detections)
    assert decode(capture).distance_m.ravel() == pytest.approx([9.75] * 2, abs=0.04)


def test_a_build_is_made_once_and_a_failed_one_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("COUNTFREE_CACHE_DIR", str(tmp_path))
    builds = []
    with pytest.raises(ZeroDivisionError):
        cached_build("test", {"a.v": "1"}, lambda folder: 1 / 0)
    folders = [cached_build("test", {"a.v": text}, builds.append) for text in "112"]
    assert len(builds) == 2
    assert [(folder / "a.v").read_text() for folder in folders] == list("112")


def test_verilators_run_time_is_compiled_once_for_each_command_and_header(needs, tmp_path, monkeypatch):
    monkeypatch.setenv("COUNTFREE_CACHE_DIR", str(tmp_path / "cache"))
    wrapper = shlex.split(simulator_environment(needs("verilator"))["OBJCACHE"])

    def compiled(name, header, flag="-O0"):
        (tmp_path / "text.h").write_text(f'const char* text = "{header}";')
        (tmp_path / name).write_text('#include "text.h"')
        run_tool([*wrapper, "c++", flag, "-c", "-o", "out.o", str(tmp_path / name)], tmp_path, {})
        assert header.encode() in (tmp_path / "out.o").read_bytes()
        return len(list((tmp_path / "cache/verilator-runtime").iterdir()))

    assert [compiled("verilated.cpp", header) for header in ("first", "second", "first")] == [1, 2, 2]
    assert compiled("verilated.cpp", "first", "-O1") == 3
    assert compiled("design.cpp", "third") == 3


def test_a_vcd_with_its_vectors_dumped_bit_by_bit_gives_the_same_registers(needs, tmp_path):
    needs("icarus")
    config = SensorConfig(bins=8, cycles=30, laser_off_cycles=0)
    run_icarus(config, arrivals(config, pixels=1), config.design(2, sharing=8), vcd=tmp_path / "whole.vcd")
    widths, lines = {}, []
    for line in (tmp_path / "whole.vcd").read_text().splitlines():
        if declared := re.fullmatch(r"\$var (\w+) (\d+) (\S+) (\S+) \[\d+:0\] \$end", line):
            kind, bits, code, name = declared.groups()
            widths[code] = int(bits)
            lines += [f"$var {kind} 1 {code}~{bit} {name} [{bit}] $end" for bit in range(int(bits))]
        elif (change := re.fullmatch(r"b(\S+) (\S+)", line)) and change[2] in widths:
            levels = change[1].rjust(widths[change[2]], change[1][0].replace("1", "0"))
            lines += [f"{level}{change[2]}~{bit}" for bit, level in enumerate(reversed(levels))]
        else:
            lines.append(line)
    (tmp_path / "split").write_text("\n".join(lines) + "\n")
    assert_same_registers(
        *(countfree.load_registers(tmp_path / name, config) for name in ("whole.vcd", "split"))
    )


@pytest.mark.slow
def test_the_compiled_back_end_drives_the_gates_ends(needs):
    needs("verilator")
    config = SensorConfig(bins=2, cycles=60, gate_s=(36e-9, 90e-9))
    assert_same_registers(run_verilator(config, arrivals(config)), emulate(config, arrivals(config)))
