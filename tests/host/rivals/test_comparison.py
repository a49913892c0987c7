"""Each comparison method, on a case whose answer is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from countfree import METHODS, Arrivals, Bits, Calibration, ConfigError, Pulse, Scene, SensorConfig, compare
from countfree.rivals.photon_loops import linearised_means
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons
from support import arrivals, rms

CONFIG = SensorConfig()
TICK_M = CONFIG.range_m / 256


@pytest.mark.parametrize(
    "name", sorted(METHODS.keys() - {"deepedh", "learned"})
)  # those train, and are tested apart
def test_in_faint_clean_light_each_finds_the_middle_of_a_bin(name):
    """Tick 100 is the middle of the 32-bin histogram's bin 12, where no method is at a disadvantage."""
    config, scene = replace(CONFIG, cycles=20_000), Scene.flat(100 * TICK_M, 0.1, 0.02, 8)
    found = compare(scene, {name: METHODS[name]}, config, Calibration(Pulse.gaussian(1e-9)), seed=1)[name]
    assert rms(found / TICK_M - 100) < (2.5 if name in ("histogram-less", "hierarchical-edh") else 1.0)


@pytest.mark.parametrize(
    "name", ["mchc-full", "coates-full", "ewh-likelihood-full", "five-percent-full", "fast"]
)
def test_corrections_take_out_pile_up_that_moves_the_raw_peak_by_ticks(name):
    config, calibration = replace(CONFIG, cycles=40_000), Calibration(Pulse.gaussian(4e-9))
    found = compare(
        Scene.flat(100.5 * TICK_M, 4, 0.5, 8),
        {name: METHODS[name], "raw": METHODS["oracle-edh"]},
        config,
        calibration,
    )
    assert np.mean(found["raw"]) / TICK_M < 97.5
    assert np.mean(found[name]) / TICK_M == pytest.approx(100.5, abs=0.7)


def test_coarse_peaks_give_the_bins_middle_and_the_likelihood_does_better():
    found = compare(
        Scene.flat(5.25, 1, 2, 40), {name: METHODS[name] for name in ("mchc", "coates", "ewh-likelihood")}
    )
    assert found["mchc"] == pytest.approx(92 * TICK_M)
    assert found["coates"] == pytest.approx(92 * TICK_M)
    assert rms(found["ewh-likelihood"] - 5.25) < 0.7 * rms(found["mchc"] - 5.25)


def test_linearising_keeps_rising_stamps_and_ends_a_run_on_an_empty_armed_cycle():
    # Tick 9 blinds cycle 3, so the first empty armed cycle is 5. Cycle 7 ends a second run; 8 begins a third.
    photons = Photons.gather(1, 0, [0, 1, 2, 4, 6, 8], [3, 1, 9, 2, 4, 0])
    means = linearised_means(photons.offsets, photons.cycle, photons.tick, 10, 2, 0, 9)
    assert means.tolist() == [[(2 + 1) / 2, (3.5 + 9.5 + 4.5) / 2]]


@pytest.mark.parametrize("mode", ["free-running", "synchronous"])
def test_every_method_gets_the_detections_that_our_pixel_gets(mode):
    photons = arrivals(replace(CONFIG, dead_time_s=0))
    counts = Arrivals(CONFIG, Calibration(), photons).histograms(mode).sum(axis=1)
    assert counts.tolist() == emulate(replace(CONFIG, mode=mode), photons).detections.tolist()


def test_state_and_read_out_bits():
    assert METHODS["fast"].bits(CONFIG) == (31 * 21 + 16, 31 * 12 + 2 * 16)
    assert METHODS["mchc"].bits(CONFIG) == (32 * 12, 32 * 12)
    assert METHODS["mchc-full"].bits(CONFIG) == (256 * 12, 256 * 12)
    assert METHODS["csph-octaves"].bits(CONFIG).readout == METHODS["csph-fourier"].bits(CONFIG).readout // 2
    assert all(min(method.bits(CONFIG)) > 0 for method in METHODS.values())


def test_a_users_own_method_gets_the_same_photons():
    class Peak:
        def bits(self, config):
            return Bits(1, 1)

        def estimate(self, arrivals):
            return arrivals.distance_m(arrivals.histograms().argmax(axis=1) + 0.5)

    found = compare(
        Scene.from_depth([[3, 4], [5, 6]], 20, 0.1), {"mine": Peak(), "theirs": METHODS["mchc-full"]}
    )
    assert found["mine"].shape == (2, 2)
    assert found["mine"] == pytest.approx(found["theirs"], abs=1.01 * TICK_M)
    with pytest.raises(ConfigError, match="laser-off"):
        compare(Scene.flat(1, 1, 1), "zoom-4", SensorConfig(laser_off_cycles=0))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zoom", "folded"])
def test_a_chips_histogram_spends_our_bits_and_knows_when_there_is_no_return(kind):
    ours, methods = (
        METHODS["focus"].bits(CONFIG),
        {name: METHODS[f"{kind}-equal-{name}"] for name in Bits._fields},
    )
    for name, method in methods.items():
        assert (
            0 <= getattr(ours, name) - getattr(method.bits(CONFIG), name) < (12 if kind == "folded" else 200)
        )
    truth_m = np.linspace(0.2, 14.8, 64)
    assert rms(compare(Scene.flat(truth_m, 1, 1), methods)["readout"] - truth_m) < 0.003
    assert np.isnan(compare(Scene.flat(truth_m, 0, 1), methods)["readout"]).mean() > 0.95


def test_with_enough_steps_eight_counters_give_a_millimetre():
    truth_m = np.linspace(0.2, 14.8, 128)
    assert rms(compare(Scene.flat(truth_m, 1, 2), {"": METHODS["zoom-8"]})[""] - truth_m) < 0.0013


def test_methods_may_be_given_by_name():
    scene = Scene.flat(5.25, 1, 1, 3)
    found = compare(scene, ["fast", "mchc"])
    np.testing.assert_array_equal(found["fast"], compare(scene, {"fast": METHODS["fast"]})["fast"])
    assert list(found) == ["fast", "mchc"]


@pytest.mark.parametrize(
    ("methods", "named"),
    [
        (["fsat"], "fast"),
        ({"mine": lambda arrivals: 0}, "not a function"),
        (lambda arrivals: 0, "by name"),
        ({"mine": SimpleNamespace(estimate=lambda arrivals: np.zeros((3, 2)))}, r"3 pixels.*\(3, 2\)"),
    ],
)
def test_what_is_no_method_is_refused(methods, named):
    with pytest.raises(ConfigError, match=named):
        compare(Scene.flat(5.25, 1, 1, 3), methods)
