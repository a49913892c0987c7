"""Every study at a tiny size, and what its numbers must show."""

import csv
import json
from functools import partial

import numpy as np
import pytest
from PIL import Image

from countfree import METHODS, Pulse, SensorConfig, Settings, run_study
from countfree.decoding.world.surfaces import KINDS
from countfree.display.charts import where
from countfree.scenes.built_in import corner
from countfree.studies.catalogue import STUDIES
from countfree.studies.head_start import fit_one_mixture

pytestmark = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    def run(name, **options):
        rows = run_study(name, tmp_path, size="tiny", **options)
        assert len(list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))) == len(rows)
        assert json.loads((tmp_path / f"{name}.json").read_text())["study"] == name
        assert np.asarray(Image.open(tmp_path / f"{name}.png")).std() > 10

        def value(column="rmse_m", **cell):
            (row,) = where(rows, **cell)
            return row[column]

        return rows, value

    return run


def test_each_study_has_a_test():
    assert all(f"test_{name.replace('-', '_')}" in globals() for name in STUDIES)


def test_monte_carlo(study):
    rows, value = study("monte-carlo")
    assert {row["method"] for row in rows} == set(METHODS) - {
        "fast",
        "zoom-equal-readout",
        "fast-filtered",
        "deepedh",
        "learned",
    }
    for method in "mchc", "coates", "five-percent":
        assert value(method=method, background=0.2) == pytest.approx(0.14, abs=0.01)
    assert (
        value(method="histogram-less", background=0.2)
        < 0.3
        < 2
        < value(method="histogram-less", background=5)
    )
    assert value(method="ewh-likelihood-full", background=5) < value(method="gap", background=5) < 0.015
    assert value(method="gap", background=5) < value(method="ewh-likelihood", background=5)


def test_envelope(study, tmp_path):
    rows, value = study("envelope", settings=Settings(scouts=4, bins=4, cycles=500, background=0.5))
    assert {row["surface"] for row in rows} == set(KINDS)
    assert value("valid", surface="none") <= 0.01
    assert value("valid", surface="sharp", level=1) > 0.95
    assert max(row["wrong"] for row in where(rows, surface="sharp")) <= 0.03
    assert "4 scouts, free-running, 4 bins, 256 ticks" in (tmp_path / "envelope.txt").read_text()


@pytest.mark.filterwarnings("ignore:the registers contradict")
def test_robustness(study):
    _, value = study("robustness")
    calibrated = value(method="fast", varied="dead_time_error", value=0)
    assert max(calibrated, value(varied="laser_off_cycles"), value(varied="fwhm_error", value=0.1)) < 0.01
    assert value("dead_time_ns", method="fast, dead time refined", value=0.1) == pytest.approx(75, abs=1.5)
    assert value(method="fast, dead time refined", value=0.1) < 1.3 * calibrated


def test_period(study):
    _, value = study("period")
    assert value(method="gap", period_ns=2) < 0.0002
    assert value(method="gap", period_ns=100) < 0.0093
    assert value(method="mchc", period_ns=100) == pytest.approx(0.32, abs=0.02)


def test_stationary(study):
    rows, _ = study("stationary")
    assert max(row["kolmogorov_distance"] for row in where(rows, part="laws")) < 0.1
    assert len(where(rows, part="modes")) == 31
    assert max(row["worst_mode_error_ticks"] for row in where(rows, part="modes")) <= 1


@pytest.mark.filterwarnings("ignore:the registers contradict")
def test_convergence(study):
    _, value = study("convergence")
    assert value(stepping="gap", cycles=2500) < value(stepping="gap", cycles=250) / 2
    assert value(stepping="gap", cycles=2500) < value(stepping="markov", cycles=2500) / 5
    assert value(method="dual") < 0.03


def test_losses(study):
    rows, _ = study("losses")
    for method, tolerance_m in ("nll", 0.01), ("quantile-mse", 0.05), ("boundary-mse", 0.15):
        assert min(where(rows, method=method), key=lambda row: row["loss"])["distance_m"] == pytest.approx(
            7.5, abs=tolerance_m
        )


def test_real_pulse(study):
    _, value = study("real-pulse")
    for dead_time_ns in 21, 99:
        measured = {"method": "fast, measured pulse", "dead_time_ns": dead_time_ns}
        gaussian = measured | {"method": "fast, Gaussian pulse"}
        assert value(**measured) < 0.008 < value(**gaussian)
        assert value("kl_true", **measured) < value("kl_true", **gaussian)


def test_real_pulse_from_a_recording_is_labelled_semi_synthetic(study, tmp_path):
    delays_ps = 9000 + np.random.default_rng(0).gamma(2, 200, 20_000)
    np.savez(tmp_path / "faint.npz", cycle=np.arange(20_000) * 300, delay_ps=delays_ps)
    _, value = study("real-pulse", recording=tmp_path / "faint.npz")
    assert value(method="fast, measured pulse", dead_time_ns=21) < 0.008
    assert "semi-synthetic" in (tmp_path / "real-pulse.json").read_text()


def test_scenes(study):
    _, value = study("scenes")
    cell = {"scene": "room", "dead_time_ns": 75}
    assert value(method="gap", **cell) < value(method="mchc", **cell) / 2
    assert value("mean_error_m", method="oracle-edh", **cell) < value(
        "mean_error_m", method="oracle-edh", scene="room", dead_time_ns=0
    )
    assert abs(value("mean_error_m", method="gap", scene="corner", dead_time_ns=0)) < 0.03


def test_the_corners_scattered_light_comes_late_and_is_strongest_in_the_fold():
    config = SensorConfig()
    distance_m, cube = corner(config, Pulse.gaussian(1e-9), 1, 8)
    lateness = np.arange(256) + 0.5 - distance_m[..., None] / config.range_m * 256
    assert (cube * (lateness < -6)).sum() < 0.002 * cube.sum()
    late_share = (cube * (lateness > 4)).sum(axis=2)[0] / cube.sum(axis=2)[0]
    assert 0.05 < late_share[0] < late_share[1] < late_share[2] < 0.5
    assert late_share == pytest.approx(late_share[::-1], abs=0.01)


def test_a_users_scene_keeps_its_name_as_text(cli, tmp_path):
    np.save("=wall$.npy", np.full((2, 3), 2.0))
    cli("study scenes --quick --depth =wall$.npy --signal 4 -o out")
    rows = list(csv.DictReader((tmp_path / "out/scenes.csv").read_text().splitlines()))
    assert {row["scene"] for row in rows} == {"'=wall$.npy"}
    assert float(where(rows, method="gap")[0]["rmse_m"]) < 0.03


def test_design_space(study):
    _, value = study("design-space")
    assert value("lut4", method="gap", sharing=8) < value("lut4", method="gap", sharing=1) / 3
    assert value(method="gap", sharing=8) < value(method="ewh-likelihood")
    assert value("block_rams", method="ewh-likelihood") == 1
    in_sram, in_flip_flops = (
        value("gate_equivalents", method="zoom", area_from=source)
        for source in ("estimate, SRAM", "estimate")
    )
    assert in_sram < in_flip_flops < value("gate_equivalents", method="gap", sharing=8)


def test_accuracy(study):
    _, value = study("accuracy")
    assert value(method="ewh-likelihood-full") < value(method="gap") < 0.007


def test_few_photons(study):
    _, value = study("few-photons")
    assert value("valid", photons=100) > 0.95
    assert value("median_error_m", photons=100) < 0.015


def test_stepping(study):
    _, value = study("stepping")
    assert value(stepping="gap") < value(stepping="proportional") / 1.5


def test_faults(study):
    _, value = study("faults")
    assert value(fault="none") < value(fault="jitter 200 ps")
    assert value(fault="dark counts 100 kHz") == pytest.approx(value(fault="none"), rel=0.3)
    assert value("mean_error_m", fault="second return 0.3 at +0.1 m") > 0.001


def test_a_study_is_seeded_and_a_wrong_name_lists_the_right_ones(cli, tmp_path):
    tables = [run_study("losses", tmp_path / "a", size="tiny", seed=seed) for seed in (1, 1, 2)]
    assert tables[0] == tables[1] != tables[2]
    assert "monte-carlo, robustness" in cli("study nothing -o out", status=2).err
    assert not (tmp_path / "out").exists()


def test_sunlight(study):
    _, value = study("sunlight")
    assert value("found", method="scouts") == value("valid", method="scouts") >= 0.95
    assert value("found", method="zoom-32") >= 0.95
    assert value("readout_bits", method="scouts") == 91 < value("readout_bits", method="zoom-32")
    assert (
        value("rmse_of_found_m", method="ewh-likelihood-full")
        < value("rmse_of_found_m", method="scouts")
        < 0.012
    )


def test_clutter(study):
    _, of_any = study("clutter")
    value = partial(of_any, pixel="paced")
    assert of_any("all_found", pixel="zoom-32", case="1 alone") == 1
    assert value("all_found", case="0.5 + 0.5, 3 m apart") > 0.9
    assert value("all_found", case="0.5 in fog of 1") > 0.85
    assert max(value("second", case="1 alone"), value("valid", case="0 in fog of 1")) <= 0.02


@pytest.mark.filterwarnings("ignore:training a network")
def test_learned(study):
    _, value = study("learned")
    assert value("rmse_over_fast") <= 1.1
    assert value("given_to_fast") < 0.02
    assert value("false_alarms") <= 0.01


def test_the_demos_head_start_reaches_the_loop_that_it_is_to_compile():
    assert np.isfinite(fit_one_mixture().one).all()
