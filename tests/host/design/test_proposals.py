"""A proposed pixel keeps its promise on photons that owe nothing to the emulator's own source."""

import itertools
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


@slow
@pytest.mark.filterwarnings("ignore:in sky130, a pixel's logic")
@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_a_proposal_keeps_its_promise(name, tmp_path):
    range_m, accuracy_m, frame_s, keys = SPECIFICATIONS[name]
    proposal = countfree.design_pixel(range_m, accuracy_m, frame_s, Settings(**keys), near_m=0.95 * range_m)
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
def test_it_holds_from_near_to_far_and_from_dark_to_white_on_other_walls():
    optics = {"pulse_energy": "200pJ", "aperture": "10mm", "divergence": "2mrad", "ambient_lux": 50_000}
    given = Settings(**optics, target_reflectance=0.1, fwhm="2ns", dead_time="20ns")
    proposal = countfree.design_pixel(30, 0.08, 0.02, given)
    assert (proposal.near_m, len(proposal.over_range)) == (1.5, 30)
    assert all(word in str(proposal) for word in ("window", "fraction", "reflectance 0.32", "from 1.5 m"))
    for reflectance, distance_m in itertools.product((0.1, 0.5, 1), np.linspace(1.5**0.5, 30**0.5, 10) ** 2):
        settings = proposal.settings | Settings(target_reflectance=reflectance)
        wall = countfree.Scenes.wall(settings, distance_m, 100)
        result = countfree.decode(
            countfree.simulate(wall, settings.config(), settings.calibration(), seed=77)
        )
        assert result.valid.mean() >= 0.97, (reflectance, distance_m)
        assert rms((result.distance_m - distance_m)[result.valid]) <= 0.08, (reflectance, distance_m)


@slow
def test_where_only_the_near_end_fails_it_says_from_where_it_holds():
    light = Settings(signal=1, background=0.5, fwhm="2ns", ticks=64, rule="gap", bins=16, cycles=500)
    with pytest.raises(ConfigError, match=r"holds only from .* near_m=[\d.]+; or a laser that is dimmed"):
        countfree.design_pixel(10, 0.03, 1e-4, light, near_m=0.5)
    with pytest.warns(countfree.CountfreeWarning, match="holds only from"):
        assert 0.5 < countfree.design_pixel(10, 0.03, 1e-4, light).near_m <= 10


@slow
def test_a_white_target_that_blinds_the_pixel_is_named():
    optics = {"pulse_energy": "100nJ", "aperture": "25mm", "divergence": "1mrad", "ambient_lux": 1e5}
    given = Settings(**optics, target_reflectance=0.1, fwhm="4ns", dead_time="10ns")
    with pytest.raises(ConfigError, match=r"on a white target .* sunlight \d+ times weaker"):
        countfree.design_pixel(200, 0.1, 1e-3, given)


@slow
def test_a_wrong_lock_is_not_offered_as_an_accuracy():
    with pytest.raises(ConfigError) as refusal:
        countfree.design_pixel(5, 0.02, 1e-4, Settings(signal=0.002, background=5, fwhm="1ns"))
    assert "an accuracy of" not in str(refusal.value)
    # No frame, however long, lets scouts see so little contrast.
    with pytest.raises(ConfigError, match="times as strong") as refusal:
        countfree.design_pixel(5, 0.02, 1e-4, Settings(signal=0.002, background=5, fwhm="1ns", scouts=4))
    assert "an exposure of" not in str(refusal.value)


@slow
def test_every_command_takes_the_file_and_fixed_flags_stay(cli, tmp_path):
    flags = "--range 3m --near 1 --accuracy 1cm --frame-time 0.2ms --signal 0.3 --background 0.1"
    flags += " --bins 8 --rule paced"
    report = json.loads(cli(f"design {flags} --json -o sensor.toml").out)
    assert report["chosen"]["rmse_m"] < 0.01
    assert (report["near_m"], len(report["over_range"])) == (1, 10)
    assert (tmp_path / "sensor.range.png").stat().st_size > 10_000
    assert "likewise" not in (tmp_path / "sensor.toml").read_text()
    assert (report["settings"]["bins"], report["settings"]["rule"]) == (8, "paced")
    cli("simulate --config sensor.toml --distance 3 --signal 0.3 --background 0.1 --pixels 9 -o a.h5")
    assert "9 of 9" in cli("decode a.h5 --config sensor.toml -o a.npz").out
    assert f"{report['settings']['lanes']} lane(s)" in cli("verilog --config sensor.toml -o a.v").out
    cli("verilog --config sensor.toml --top stream -o a.v")


@slow
@pytest.mark.filterwarnings("ignore:the specification holds only from")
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
        ("--frame-time 1ms --near 11", "nearest distance"),
        ("--frame-time 1ms --plot a.doc", ".png"),
        ("--frame-time 1ms --signal 0", "no light"),
        ("--frame-time 1ms --rule markov", "leave out"),
    ],
)
def test_what_cannot_be_is_refused_at_once(cli, tmp_path, flags, named):
    assert named in cli(f"design --range 10 --accuracy 0.01 {flags} -o a.toml", status=2).err
    assert not list(tmp_path.iterdir())
