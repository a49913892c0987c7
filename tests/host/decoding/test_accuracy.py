"""The promised accuracy, on seeds that nothing was tuned on."""

from dataclasses import replace

import numpy as np
import pytest

from countfree import (
    Calibration,
    Pulse,
    Scene,
    SensorConfig,
    decode,
    load_capture,
    save_capture,
    score,
    simulate,
)
from countfree.data.capture import capture_of_registers
from countfree.data.scoring import errors_m
from countfree_emulator.emulator import emulate
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.photons import Photons
from support import rms, trial

BACKGROUNDS = (0.2, 0.5, 2, 5)
# Read off the paper's plot: RMSE in mm, and 1 % inliers.
PAPER = {5.25: ((15, 14, 17, 57), (1, 1, 1, 0.67)), 9.75: ((19, 22, 29, 44), (1, 1, 1, 0.98))}
TARGET_MM = {0.25: (3.5, 4, 7, 18), 2.5: (9, 10, 22, 60)}


@pytest.mark.parametrize("distance_m", PAPER)
def test_fast_beats_the_paper_in_its_own_cells(distance_m):
    for background, rmse_mm, inliers in zip(BACKGROUNDS, *PAPER[distance_m], strict=True):
        found = score(
            decode(simulate(Scene.flat(distance_m, 1, background, 1000), seed=77)).distance_m, distance_m
        )
        assert found.rmse_m * 1e3 < rmse_mm
        assert found.inliers_1 >= inliers - 0.01


@pytest.mark.parametrize("fwhm_ns", [0.25, 2.5])
def test_rmse_over_the_range_with_the_background_known_and_fitted(fwhm_ns):
    for background, target_mm in zip(BACKGROUNDS, TARGET_MM[fwhm_ns], strict=True):
        (known, result), (fitted, unaided) = (
            trial(1, background, fwhm_ns, known=given) for given in (background, "fit")
        )
        assert min(result.valid.mean(), unaided.valid.mean()) >= 0.99
        assert rms(known) * 1e3 <= target_mm
        assert rms(fitted) <= 1.5 * rms(known)
        assert np.median(unaided.background) == pytest.approx(background, rel=0.1)


@pytest.mark.parametrize(
    "case",
    [
        {"signal": 0.05, "background": 0.05},
        {"signal": 0.2},
        {"signal": 2},
        {"signal": 20},
        {"signal": 20, "fwhm_ns": 2.5},
        {"dead_time_s": 0},
        {"dead_time_s": 250e-9},
        {"bins": 16},
        {"bins": 64},
        {"ticks": 1024},
        {"span": (0.993, 1.007)},
        {"span": (0.97, 1.03), "fwhm_ns": 2.5},
        {"mode": "synchronous"},
        {"rule": "proportional"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.* a return at the lens")
def test_sigma_is_honest(case):
    case = {"signal": 1, "background": 1, "runs": 3000} | case
    errors, result = trial(**case)
    sigmas = np.abs(errors) / result.sigma_m[result.valid]
    assert result.valid.mean() > 0.98
    assert np.mean(sigmas < 2) >= 0.92
    # A saturated pixel cannot tell its signal from 1,000, and its sigma must cover that too.
    if case["signal"] == 20 and "fwhm_ns" not in case:
        assert result.saturated.mean() > 0.9
    else:
        assert np.nanmedian(result.sigma_m) <= 1.4 * rms(errors)
    assert np.mean(sigmas > 5) < 0.005
    if 0.2 <= case["signal"] <= 2:
        assert np.nanmedian(result.signal) == pytest.approx(case["signal"], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("background", "fwhm_ns"), [(0.2, 0.25), (5, 0.25), (3.5, 2.5)])
def test_sigma_is_not_too_small_where_the_signal_saturates(background, fwhm_ns):
    for signal in 2, 3.2, 4.2, 12:
        errors, result = trial(signal, background, fwhm_ns, runs=1500)
        assert np.mean(np.abs(errors) < 2 * result.sigma_m[result.valid]) >= 0.92


@pytest.mark.parametrize("background", [0.02, 0.2, 1, 5])
@pytest.mark.parametrize("known", [None, "fit"])
def test_background_alone_is_all_but_never_a_return(background, known):
    _, result = trial(0, background, known=known)
    assert result.valid.mean() <= 0.01
    assert np.isnan(result.distance_m[~result.valid]).all()
    assert np.median(result.background) == pytest.approx(background, rel=0.1)


@pytest.mark.slow
def test_a_two_lobed_pulse_decodes_without_bias_and_not_as_a_gaussian():
    time = np.arange(400)
    lobe = np.exp(-time / 12.0) * -np.expm1(-time / 3.0)
    pulse, truth = (
        Pulse.measured(np.roll(lobe + 0.9 * np.roll(lobe, 156), -5), 8e-12),
        np.linspace(1, 14, 1000),
    )
    capture = simulate(Scene.flat(truth, 1, 1), calibration=Calibration(pulse), seed=3)
    result = decode(capture)
    assert result.valid.all()
    assert abs(score(result.distance_m, truth).mean_error_m) < 0.001
    gaussian = decode(replace(capture, calibration=Calibration()))
    assert abs(score(gaussian.distance_m, truth).mean_error_m) > 0.01
    assert np.median(result.misfit) < 1 < np.median(gaussian.misfit)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lanes", "fwhm_ns", "signal"), [(32, 0.25, 1), (32, 4, 1), (5, 0.25, 1), (32, 0.25, 0)]
)
def test_sigma_covers_a_timer_that_is_coarser_than_the_ticks(tmp_path, lanes, fwhm_ns, signal):
    config = SensorConfig(ticks=320)
    calibration = Calibration(Pulse.gaussian(fwhm_ns * 1e-9), resolution_s=config.tick_s * lanes / 2)
    truth_m = np.random.default_rng(0).uniform(0, config.range_m, 400)
    source = PhotonSource(config, calibration, seed=4)
    photons = Photons.joined(list(source.photons(Scene.flat(truth_m, signal, 1), 0, 0, blind_too=True)))
    # As the pin sampler does it, with the mean lag that a time offset would take out.
    half, time = lanes / 2, photons.time_ticks(config.ticks) + (lanes - 2) // 4
    time = time // lanes * lanes + np.where(time % lanes >= lanes // 2, int(half), 0)
    inside = (time < 0) == (photons.cycle < 0)
    inside &= time < config.cycles * config.ticks
    pins = Photons.gather(400, photons.pixel[inside], *np.divmod(time[inside], config.ticks))
    save_capture(
        tmp_path / "c.h5", capture_of_registers(config, calibration, emulate(config, pins), (1, 400), {})
    )
    result = decode(load_capture(tmp_path / "c.h5"))
    sigmas = np.abs(errors_m(result.distance_m, truth_m, config.range_m) / result.sigma_m)[result.valid]
    if signal:
        assert result.valid.mean() > 0.95
        assert np.mean(sigmas < 2) > 0.92
        assert np.median(result.sigma_m[result.valid]) < half * config.range_m / config.ticks
    else:
        assert result.valid.mean() <= 0.01
