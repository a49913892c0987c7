"""A whole array's budget."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from countfree import (
    Calibration,
    ConfigError,
    Optics,
    SensorConfig,
    Settings,
    perceived_transient,
    true_transient,
)
from countfree.design.array import ArrayBudget, PixelCost, budget_of, check_frame_rate, pitch_verdict
from countfree.design.estimates import frame_energy_j
from countfree.design.specification import Choice, Specification
from support.cells import TOY_LIBERTY


def test_a_budget_is_so_many_pixels_and_once_what_they_share():
    cost, settings = PixelCost(2000, 80, 50e-9, 10_000, 200e-9), Settings(array="20x10", frame_rate=30)
    assert budget_of("a", cost, settings, 1e-3) == ArrayBudget("a", 0.41, 0.306, 0.48)
    assert budget_of("a", cost._replace(frame_j=None), Settings(array="20 X 10"), 1e-3) == ArrayBudget(
        "a", 0.41, None, 16
    )
    with pytest.raises(ConfigError, match="can be 20 at the most"):
        check_frame_rate(settings, 0.05)


def test_logic_that_outgrows_the_pitch_is_said():
    assert pitch_verdict(1600, Settings(pixel_pitch="41um")) is None
    assert "4 times the area" in (verdict := pitch_verdict(6400, Settings(pixel_pitch="40um")))
    assert "a pitch of 80 um" in verdict


@pytest.mark.parametrize("size", ["192", "0x4", "3x4x5", "axb", 7])
def test_what_is_no_size_is_refused(size):
    with pytest.raises(ConfigError, match="array"):
        Settings(array=size)


def test_the_estimate_of_energy_is_within_a_factor_of_3_of_each_simulated_pixel():
    base = SensorConfig()
    detections = (
        perceived_transient(base, true_transient(base, Calibration(), 5.25, 1, 2)).sum() * base.cycles
    )
    with (Path(__file__).parents[3] / "docs/studies/design-space.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["frame_energy_nj"]]
    ratios = []
    for row in rows:
        sharing = int(row["sharing"] or 1)
        clocks = 3750 * 256 / SensorConfig(bins=max(sharing, 2)).design(sharing=sharing).lanes
        estimate_j = frame_energy_j(float(row["gate_equivalents"]), clocks, detections, sharing)
        ratios.append(estimate_j * 1e9 / float(row["frame_energy_nj"]))
    assert len(ratios) > 15
    assert np.abs(np.log(ratios)).max() < np.log(3)


def test_a_retroreflector_returns_more_of_the_laser_and_no_more_of_the_sun():
    parts = {"pulse_energy_j": 1e-9, "aperture_m": 0.01, "divergence_rad": 1e-3, "ambient_lux": 1e4}
    white, sign = Optics(**parts), Optics(**parts, reflectance=100)
    assert sign.signal(10, 1e-7) == pytest.approx(100 * white.signal(10, 1e-7))
    assert sign.background(1e-7) == white.background(1e-7) > 0


def test_the_search_gates_its_glass_and_slows_its_timer():
    settings = Settings(signal=1, glass=2, fwhm="1ns", spads=16, spad_dead_time="10ns")
    spec = Specification(10, 0.03, 1e-3, 0.99, settings, 0.5)
    config = spec.sensor(Choice(100e-9, 256, 1000, "scouts", 4, slower_timer=4))
    assert (config.spads, config.dead_time_s, spec.faults.glass) == (16, 20e-9, 2)
    assert config.gate_s == pytest.approx((2.2e-9, 97.9e-9), abs=0.4e-9)
    assert not any(kind.startswith("gated") for kind in spec.kinds)


@pytest.mark.slow
def test_area_gives_the_array_beside_the_zooms_and_the_stream_tops_ram(cli):
    Path("toy.lib").write_text(TOY_LIBERTY)
    sensor = "--ticks 16 --lanes 2 --scouts 1 --bins 2 --cycles 200 --liberty toy.lib --json"
    done = cli(f"area {sensor} --energy --array 20x10 --frame-rate 30 --pixel-pitch 10um")
    found = json.loads(done.out)
    assert "times the area under a pitch of 10 um" in done.err
    assert found["array_area_mm2"] == pytest.approx(
        (200 * found["area_um2"] + found["shared_um2"]) / 1e6, 1e-3
    )
    frame_nj = 200 * found["frame_energy_nj"] + found["shared_frame_energy_nj"]
    assert found["array_power_mw"] == pytest.approx(frame_nj * 30e-6, 1e-2)
    assert [each["name"][:4] for each in found["arrays"]] == ["1 sc", "zoom"]
    assert found["readout_mbit_s"] == found["arrays"][0]["readout_mbit_s"] > 0
    stream = (
        "area --top stream --ticks 16 --bins 2 --fraction-bits 5 --counter-bits 8 --liberty toy.lib --json"
    )
    found = json.loads(cli(f"{stream} --array 16x4").out)
    # A pixel has one value of 4 + 5 bits, and its counter.
    assert found["ram_bits"] == 64 * (9 + 8)
    assert 100 < found["gate_equivalents"] < 10 * found["ram_bits"]
