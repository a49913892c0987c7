"""A proposed pixel keeps its promise on photons that owe nothing to the emulator's own source."""

import json

import numpy as np
import pytest

import countfree
from countfree import ConfigError, Settings
from countfree.data.capture import capture_of_registers
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons, Registers
from support import rms

slow = pytest.mark.slow
FLASH = {"wavelength": "940nm", "f_number": 1.4, "pixel_pitch": "20um", "target_reflectance": 0.2}
SCAN = {"aperture": "10mm", "divergence": "0.5mrad", "filter_width": "10nm", "target_reflectance": 0.1}
QUICK = {"fwhm": "1ns", "dead_time": "20ns"}
SPECIFICATIONS = {
    "2 m indoors": (2, 0.005, 2e-3, {"signal": 0.05, "background": 0.01, "fwhm": "0.5ns"}),
    "5 m flash": (
        5,
        0.01,
        0.033,
        {"power": "200mW", "divergence": "60deg", "ambient_lux": 1000, **FLASH, **QUICK},
    ),
    "15 m, the paper's": (14.5, 0.003, 4e-4, {"signal": 1, "background": 2}),
    "50 m overcast": (50, 0.02, 2e-3, {"signal": 0.1, "background": 2, **QUICK}),
    "150 m in sunlight": (150, 0.05, 5e-3, {"pulse_energy": "10nJ", "ambient_lux": 1e5, **SCAN, **QUICK}),
}


def plain_poisson(numbers, config, fwhm_s, distance_m, signal, background):
    dark, total = config.laser_off_cycles, config.laser_off_cycles + config.cycles
    ambient = numbers.uniform(-dark, config.cycles, numbers.poisson(background * total))
    count = numbers.poisson(signal * config.cycles)
    delays_s = numbers.normal(2 * distance_m / 299_792_458, fwhm_s / 2.3548, count)
    times = np.append(ambient, numbers.integers(config.cycles, size=count) + delays_s / config.period_s)
    ticks = np.unique(np.floor(times * config.ticks).astype(int))
    return Photons.gather(1, 0, *np.divmod(ticks, config.ticks))


@pytest.mark.parametrize(
    "name", [name if i == 0 else pytest.param(name, marks=slow) for i, name in enumerate(SPECIFICATIONS)]
)
def test_a_proposal_keeps_its_promise(name, tmp_path):
    range_m, accuracy_m, frame_s, keys = SPECIFICATIONS[name]
    proposal = countfree.design_pixel(range_m, accuracy_m, frame_s, Settings(**keys))
    countfree.save_settings(tmp_path / "sensor.toml", proposal.settings)
    stored = countfree.load_settings(tmp_path / "sensor.toml")
    config, calibration, numbers = stored.config(), stored.calibration(), np.random.default_rng(14)
    assert (config.cycles + config.laser_off_cycles) * config.period_s <= frame_s
    distances_m, light = numbers.uniform(0.95, 1, 200) * range_m, (proposal.signal, proposal.background)
    registers = Registers.joined(
        [
            emulate(config, plain_poisson(numbers, config, calibration.pulse.fwhm_s, each, *light))
            for each in distances_m
        ]
    )
    result = countfree.decode(capture_of_registers(config, calibration, registers, (1, 200), {}))
    error_m = rms((result.distance_m - distances_m)[result.valid])
    print(f"{name}\n{proposal}\nplain photons: {error_m * 1e3:.3g} mm, {result.valid.mean():.1%} valid")
    assert result.valid.mean() >= 0.98
    assert error_m <= accuracy_m


@slow
def test_every_command_takes_the_file_and_fixed_flags_stay(cli, tmp_path):
    flags = "--range 3 --accuracy 0.01 --frame-time 0.2ms --signal 0.3 --background 0.1 --bins 8 --rule paced"
    report = json.loads(cli(f"design {flags} --json -o sensor.toml").out)
    assert report["chosen"]["rmse_m"] < 0.01
    assert (report["settings"]["bins"], report["settings"]["rule"]) == (8, "paced")
    cli("simulate --config sensor.toml --distance 3 --signal 0.3 --background 0.1 --pixels 9 -o a.h5")
    assert "9 of 9" in cli("decode a.h5 --config sensor.toml -o a.npz").out
    assert f"{report['settings']['lanes']} lane(s)" in cli("verilog --config sensor.toml -o a.v").out
    cli("verilog --config sensor.toml --top stream -o a.v")


@slow
def test_a_refusal_says_what_would_have_to_give_and_is_right_in_that():
    light = Settings(signal=0.5, background=1, fwhm="2ns")
    with pytest.raises(ConfigError, match=r"ideal detector beats .* an accuracy of") as refusal:
        countfree.design_pixel(10, 0.001, 1e-4, light)
    offered_m = float(str(refusal.value).split("an accuracy of ")[1].split()[0])
    assert countfree.design_pixel(10, offered_m, 1e-4, light).chosen.rmse_m < offered_m


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--frame-time 1us", "frame time would have to grow"),
        ("--frame-time 1ms --period 20ns", "does not reach"),
        ("--frame-time 1ms --signal 0", "no light"),
        ("--frame-time 1ms --rule markov", "leave out"),
    ],
)
def test_what_cannot_be_is_refused_at_once(cli, tmp_path, flags, named):
    assert named in cli(f"design --range 10 --accuracy 0.01 {flags} -o a.toml", status=2).err
    assert not list(tmp_path.iterdir())
