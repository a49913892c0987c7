"""Glare, rebounds, wide returns and narrow gates: a right answer, or none."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import countfree
from countfree import Calibration, Faults, Pulse, Scene, SensorConfig, Workers, decode, simulate
from countfree.studies.envelope import cells_of, fresh_sensor, summary_of
from support import replayed_echoes

slow = pytest.mark.slow
# What `design` proposes for three products.
ROBOT = (
    "--period 150ns --dead-time 20ns --ticks 128 --bins 16 --cycles 97754 --laser-off-cycles 12220 --focus "
    "--window 18.75ns --fraction-bits 12 --counter-bits 20 --fwhm 3ns --pulse-energy 2uJ "
    "--divergence 698mrad --aperture 8mm --f-number 1.4 --pixel-pitch 20um --ambient-lux 100000"
)
CAR = (
    "--period 1.4us --dead-time 10ns --ticks 512 --bins 16 --cycles 614 --laser-off-cycles 77 --focus "
    "--window 87.5ns --fraction-bits 11 --fwhm 4ns --pulse-energy 100nJ --divergence 1mrad --aperture 25mm "
    "--target-reflectance 0.1 --ambient-lux 100000"
)
PHONE = (
    "--period 592ns --dead-time 10ns --ticks 1024 --bins 16 --cycles 24763 --laser-off-cycles 3096 --focus "
    "--window 37ns --fraction-bits 9 --counter-bits 21 --fwhm 500ps --power 20mW --wavelength 940nm "
    "--divergence 1.047rad --aperture 1.5mm --f-number 1.4 --pixel-pitch 100um --efficiency 0.05 "
    "--filter-width 30nm --target-reflectance 0.18 --ambient-lux 500"
)
SUNLIT = (
    "--signal 1.13 --background 20.6 --period 150ns --ticks 128 --bins 16 --dead-time 20ns --fwhm 3ns "
    "--focus --window 18.75ns"
)


def seen_at(cli, flags, distance_m):
    cli(f"simulate {flags} --distance {distance_m} --pixels 30 -o c.h5")
    cli("decode c.h5 -o r.h5")
    result = countfree.load_result("r.h5")
    return result, (np.abs(result.distance_m - distance_m) / result.sigma_m)[result.valid]


@pytest.mark.parametrize(
    "flags", [pytest.param(f"{ROBOT} --target-reflectance 0.9", marks=slow), SUNLIT], ids=["robot", "sunlit"]
)
def test_a_lock_on_the_rebound_is_no_surface(cli, flags):
    result, sigmas = seen_at(cli, flags, 10)
    assert (sigmas < 5).all()
    assert not (np.abs(result.distance_m - 10) > 1).any()
    # Those that locked on the return itself must answer, and the rest must say why not.
    capture = countfree.load_capture("c.h5")
    on_it = np.abs(capture.boundary_ticks[..., 7] / 128 * capture.config.range_m - 10) < 1
    assert on_it.any()
    assert result.valid[on_it].mean() > 0.9


def test_glare_is_flagged_and_covered(cli):
    result, sigmas = seen_at(cli, CAR, 4)
    assert result.saturated.mean() > 0.9
    assert np.mean(sigmas < 2) > 0.9


@slow
@pytest.mark.parametrize(
    ("flags", "distance_m"),
    [(PHONE, 0.05), (f"{ROBOT} --target-reflectance 0.1", 0.2)],
    ids=["phone", "robot"],
)
def test_glare_at_the_lens_is_not_at_the_periods_end(cli, flags, distance_m):
    result, sigmas = seen_at(cli, flags, distance_m)
    assert result.valid.mean() > 0.5
    assert not (result.distance_m > 1).any()
    assert (sigmas < 5).all()


@pytest.mark.parametrize(
    "config", [SensorConfig(rule="paced"), SensorConfig(focus=True)], ids=["paced", "focus"]
)
@pytest.mark.parametrize("times", [1, 1.3, 2, 4])
def test_a_wide_return_is_one_covered_surface_with_a_width(config, times):
    truth_m, told = np.random.default_rng(2).uniform(1, 14, 600), Calibration(Pulse.gaussian(1e-9))
    seen = Calibration(Pulse.gaussian(times * 1e-9))
    capture = simulate(Scene.flat(truth_m, 1, 1), config.for_pulse(told.pulse), seen, seed=61)
    result = decode(replace(capture, calibration=told), returns=2)
    assert result.valid.mean() > 0.98
    assert np.mean((np.abs(result.distance_m - truth_m) < 2 * result.sigma_m)[result.valid]) > 0.9
    assert np.isfinite(result.second_distance_m).mean() <= 0.01
    assert np.nanmedian(result.width_m) == pytest.approx(0.15 * np.sqrt(times**2 - 1), rel=0.2)


def test_a_wide_surface_behind_a_saturated_return_is_covered_unless_it_is_said_to_be_sharp():
    truth_m, pulse = np.linspace(2, 12, 400), Calibration(Pulse.gaussian(1e-9))
    capture = simulate(Scene.flat(truth_m, 300, 1), calibration=pulse, faults=Faults(0.7e-9), seed=62)
    rough, sharp = (countfree.score(decode(capture, rough=each), truth_m) for each in (True, False))
    assert decode(capture).saturated.mean() > 0.9
    assert rough.within_2_sigma > 0.9 > 0.5 > sharp.within_2_sigma


def test_width_is_unknown_where_it_was_not_fitted():
    capture = simulate(Scene.flat([5, 5], [1, 0], 1), seed=63)
    np.testing.assert_array_equal(decode(capture).width_m.ravel(), [0, np.nan])
    assert np.isnan(decode(capture, "narrowest").width_m).all()


@pytest.mark.parametrize("config", [SensorConfig(), SensorConfig(focus=True)], ids=["gap", "focus"])
def test_sigma_holds_at_every_place_within_a_tick(config):
    truth_m = np.repeat((101 + np.arange(8) / 8) * config.range_m / config.ticks, 1000)
    result = decode(simulate(Scene.flat(truth_m, 1, 2), config, seed=64))
    covered = np.abs(result.distance_m - truth_m) < 2 * result.sigma_m
    assert covered.reshape(8, -1).mean(axis=1).min() >= 0.88


@slow
@pytest.mark.parametrize("bins", [32, 64])
def test_a_sea_floor_shows_behind_its_surface(cli, bins):
    replayed_echoes(
        cli, f"--period 640ns --ticks 1024 --rule paced --bins {bins}", {48.6: 3.3, 63.6: 0.3}, 1.0
    )
    result = decode(countfree.load_capture("c.h5"), returns=2)
    found_m, sigma_m = np.array(
        [[result.distance_m, result.second_distance_m], [result.sigma_m, result.second_sigma_m]]
    )
    assert np.mean(np.abs(result.distance_m - 48.6) < 0.2) > 0.95
    assert np.mean(np.abs(result.second_distance_m - 63.6) < 0.5) >= 0.5
    invented = np.minimum(np.abs(found_m - 48.6), np.abs(found_m - 63.6)) > 5 * sigma_m
    assert invented.any(axis=0).mean() <= 0.02


@slow
@pytest.mark.parametrize(
    "timing",
    [
        "--period 1280ns --ticks 204",
        "--period 2560ns --ticks 408",
        "--period 100us --ticks 16384",
    ],
)
def test_a_return_is_found_in_a_sliver_of_the_period(cli, timing):
    replayed_echoes(cli, f"{timing} --gate 0 640ns --rule paced", {58.2: 0.72}, 1.18)
    result = decode(countfree.load_capture("c.h5"))
    assert result.valid.mean() >= 0.8
    assert np.mean(np.abs(result.distance_m - 58.2) > 1) <= 0.01


def test_frames_too_short_for_focus_get_a_notice_and_advice_that_fits(cli):
    replayed_echoes(cli, "--period 640ns --ticks 1024 --focus", {58.2: 0.12}, 1.2)
    printed = cli("decode c.h5 -o r.npz")
    assert "too short for focus" in printed.err
    assert "no return" in printed.out
    assert "--focus" not in printed.out


def test_background_alone_gets_no_such_notice():
    with warnings.catch_warnings(action="error"):
        assert (
            decode(simulate(Scene.flat(5, 0, 1, 500), SensorConfig(focus=True), seed=65)).valid.mean() < 0.01
        )


def test_zero_in_a_depth_map_is_no_surface_to_score():
    found = countfree.score(np.array([2.0, 7.0, np.nan]), np.array([2.0, 0.0, 0.0]))
    assert (found.rmse_m, found.inliers_1) == (0, 1)


@slow
@pytest.mark.filterwarnings("ignore:the registers contradict")
def test_fixed_draws_of_the_envelope():
    with Workers() as workers:
        drawn = workers.map(cells_of, ((fresh_sensor(seed), seed, 30) for seed in range(500, 512)))
        cells = [cell for own in drawn for cell in own]
    for kind in "none", "sharp", "rough", "sloped", "soaked", "echo", "two":
        own = [cell for cell in cells if cell["surface"] == kind]
        valid, wrong, within = (
            np.mean([cell[name] for cell in own]) for name in ("valid", "wrong", "within_2_sigma")
        )
        assert wrong <= 0.005, kind
        assert kind == "none" or (valid > 0.5 and within >= 0.9 * valid), kind
    glare = [row for row in summary_of(cells) if row["surface"] == "sharp" and row["level"] >= 100]
    assert min(min(row["valid"], row["saturated"]) for row in glare) >= 0.7
