import numpy as np
import pytest
from scipy import stats

from countfree import (
    Calibration,
    ConfigError,
    Faults,
    Scene,
    SensorConfig,
    perceived_transient,
    true_transient,
)
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.emulator import emulate
from countfree_emulator.kernels.random_stream import draw_exponential, draw_uniform
from countfree_emulator.light.flux import scene_flux
from countfree_emulator.light.sampling import PhotonSource
from support import arrivals, assert_same_registers


def detections(config, scene, faults=None):
    return list(PhotonSource(config, faults=faults or Faults(), seed=5).photons(scene, 0, 0, blind_too=False))


def histogram(config, batches):
    return sum(np.bincount(batch.tick[batch.cycle >= 0], minlength=config.ticks) for batch in batches)


def p_value(counts, expected):
    return stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), len(counts))


def flux_of(scene, config=None, **faults):
    return scene_flux(config or SensorConfig(), Calibration(), Faults(**faults), scene.tile(0, 99))


def test_the_series_logarithm_is_the_logarithm():
    key = np.uint64(7)
    for index in range(2000):
        assert draw_exponential(key, index) == pytest.approx(-np.log(draw_uniform(key, index)), abs=1e-8)


@pytest.mark.parametrize("mode", ["free-running", "synchronous"])
@pytest.mark.parametrize("dead_time_s", [0, 75e-9, 230e-9])
def test_detections_follow_the_forward_model_and_not_the_light(mode, dead_time_s):
    config = SensorConfig(dead_time_s=dead_time_s, mode=mode, cycles=400_000, laser_off_cycles=0)
    counts = histogram(config, detections(config, Scene.flat(5.25, 1, 2)))
    light = true_transient(config, Calibration(), 5.25, 1, 2)
    assert p_value(counts, perceived_transient(config, light) * config.cycles) > 1e-3
    assert p_value(counts, light / light.sum() * counts.sum()) < 1e-9


@pytest.mark.parametrize("mode", ["free-running", "synchronous"])
def test_with_the_blind_ones_the_photons_are_the_light_and_give_the_same_registers(mode):
    config = SensorConfig(cycles=100_000, mode=mode)
    everything = arrivals(config, pixels=1, seed=5)
    expected = -np.expm1(-true_transient(config, Calibration(), 5.25, 1, 2)) * config.cycles
    assert p_value(histogram(config, [everything]), expected) > 1e-3
    (detected,) = detections(config, Scene.flat(5.25, 1, 2))
    assert_same_registers(emulate(config, everything), emulate(config, detected))


def test_darkness_gives_no_photons_and_a_flood_one_for_each_dead_time():
    config = SensorConfig(laser_off_cycles=0)
    assert histogram(config, detections(config, Scene.flat(5, 0, 0))).sum() == 0
    assert histogram(config, detections(config, Scene.flat(5, 1e-30, 1e-30))).sum() == 0
    assert histogram(config, detections(config, Scene.flat(5, 0, 1e6))).sum() == -(-2500 * 256 // 193)


def test_signal_falls_with_reflectance_and_distance_squared():
    scene = Scene.from_depth([[1, 2, 0, np.nan, np.inf]], 8, 1, [[1, 0.5, 1, 1, 1]])
    assert flux_of(scene).sum(axis=1) == pytest.approx([8, 1, 0, 0, 0])


@pytest.mark.parametrize("bins", [64, 256, 1000])
def test_transients_of_any_bin_count_keep_their_energy_and_their_place(bins):
    cube = np.zeros((1, 3, bins))
    cube[0, 0, bins // 4], cube[0, 1, bins // 2] = 1, 3
    flux = flux_of(Scene.from_transients(cube, 2, 0))
    assert flux.sum(axis=1) == pytest.approx([2, 2, 0])
    assert flux.argmax(axis=1)[:2].tolist() == [64, 128]
    assert flux_of(Scene.from_transients(cube, 2, 0, normalize=False)).sum(axis=1) == pytest.approx(
        [1.5, 4.5, 0]
    )


def test_a_histogram_with_its_own_bin_is_laid_on_the_period_and_wraps():
    flux = flux_of(Scene.from_transients([1, 0, 0, 0, 0, 2], 3, 0, bin_s=25e-9))[0]
    assert flux.reshape(4, 64).sum(axis=1) == pytest.approx([1, 2, 0, 0])


def test_jitter_and_a_second_return_shape_the_light():
    config, ticks = SensorConfig(), np.arange(256)
    for scene in Scene.flat(7.5, 1, 0), Scene.from_transients(ticks == 128, 1, 0):
        blurred = flux_of(scene, jitter_s=3 * config.tick_s)[0]
        assert np.sqrt(np.cov(ticks, aweights=blurred, bias=True)) == pytest.approx(3, rel=0.03)
        twice = flux_of(scene, second_return=0.5, second_return_m=config.range_m / 4)[0]
        assert (twice[120:136].sum(), twice[184:200].sum()) == pytest.approx((1, 0.5))


def test_dark_counts_come_with_the_laser_on_or_off():
    config = SensorConfig(cycles=100_000, laser_off_cycles=100_000, dead_time_s=0)
    (photons,) = detections(config, Scene.flat(5, 0, 0), Faults(dark_count_hz=1e6))
    assert [np.sum(photons.cycle < 0), np.sum(photons.cycle >= 0)] == pytest.approx([10_000] * 2, rel=0.04)


def test_afterpulses_follow_the_dead_time():
    config = SensorConfig(cycles=2_000_000, laser_off_cycles=0)
    (photons,) = detections(config, Scene.flat(5, 0, 0.003), Faults(afterpulse_probability=0.2))
    armed_ticks = np.diff(photons.time_ticks(256)) - 193
    soon = armed_ticks[armed_ticks < 256]
    assert armed_ticks.min() == 0
    assert len(soon) / len(armed_ticks) == pytest.approx(0.2, abs=0.02)
    assert soon.mean() == pytest.approx(10e-9 / config.tick_s, rel=0.12)


def test_the_on_chip_scene_is_a_bernoulli_process_of_the_asked_light():
    config = SensorConfig(cycles=200_000, laser_off_cycles=0)
    photons = scene_photons(config, SceneRegisters.of(config, 100.75, 1, 2, seed=3), lanes=8, pixels=1)
    light = np.full(256, 2 / 256)
    light[100:102] += 0.75, 0.25
    assert p_value(histogram(config, [photons]), -np.expm1(-light) * config.cycles) > 1e-3
    ambient = scene_photons(config, SceneRegisters.of(config, 0, 0, 2, seed=4), lanes=8, pixels=1)
    gaps, fire = np.diff(ambient.time_ticks(256)), -np.expm1(-2 / 256)
    assert p_value(np.bincount(gaps)[1:300], len(gaps) * stats.geom.pmf(np.arange(1, 300), fire)) > 1e-3


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Scene.flat(-1, 1, 1), "negative"),
        (lambda: Scene.flat(1, -1, 1), "signal"),
        (lambda: Scene.flat(1, 1, np.nan), "background"),
        (lambda: Scene.flat(1, 1, 1, pixels=10**10), "pixels"),
        (lambda: Scene.from_depth(np.ones((2, 3)), 1, 1, np.ones((3, 2))), r"\(3, 2\).*\(2, 3\)"),
        (lambda: Scene.from_transients([[1, 1], [1, -1]], 1, 1), "row 0, column 1"),
        (lambda: detections(SensorConfig(cycles=10**9), Scene.flat(1, 1, 1)), "fewer cycles"),
    ],
)
def test_impossible_light_is_refused(make, named):
    with pytest.raises(ConfigError, match=named):
        make()
