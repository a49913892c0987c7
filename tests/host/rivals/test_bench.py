"""`compare` as a researcher uses it: its photons, its table, its sweeps and its command."""

import csv
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import countfree
from countfree import METHODS, Calibration, ConfigError, Decoder, Faults, Pulse, Scene, SensorConfig, compare
from countfree.display.charts import where
from support import assert_same_registers

WALLS = Scene.flat(np.random.default_rng(36).uniform(1, 14, 40), 1, 2)
SHORT = SensorConfig(cycles=300)


def giving(*answer):
    return SimpleNamespace(estimate=lambda arrivals: answer if len(answer) > 1 else answer[0])


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({}, Faults(jitter_s=1e-10, dark_count_hz=1e6, afterpulse_probability=0.1, dnl=0.2)),
        ({"scouts": 4, "bins": 4, "gate_s": (2e-9, 98e-9)}, Faults(glass=1)),
        ({"mode": "synchronous"}, None),
        ({"mode": "gated"}, None),
        ({"spads": 4, "spad_dead_time_s": 2e-8, "dead_time_s": 3e-9}, None),
    ],
)
def test_one_seed_gives_simulate_and_compare_the_same_detections(changes, faults):
    scene = Scene.from_depth(np.random.default_rng(0).uniform(2, 6, (20, 30)), 20, 1, footprint=2)
    config, captures, counts = replace(SHORT, **changes), [], []

    def keep_capture(capture):
        captures.append(capture)
        return np.zeros(capture.shape)

    def keep_counts(arrivals):
        counts.append(arrivals.histograms("synchronous" if config.mode == "synchronous" else "free-running"))
        return np.zeros(len(counts[-1]))

    methods = {"ours": Decoder(keep_capture), "counts": SimpleNamespace(estimate=keep_counts)}
    with countfree.Workers(1) as workers:
        compare(scene, methods, config, seed=5, faults=faults, empty_pixels=0, workers=workers)
    simulated = countfree.simulate(scene, config, seed=5, faults=faults)
    assert_same_registers(captures[0], simulated)
    assert captures[0].truth is None
    if config.mode != "gated":
        stored = countfree.simulate(scene, config, seed=5, faults=faults, histograms=True).histograms
        np.testing.assert_array_equal(np.vstack(counts), stored.reshape(-1, 256))


@pytest.mark.parametrize("mode", ["free-running", "synchronous", "gated"])
def test_the_arrivals_are_all_of_the_light_whatever_the_sensors_mode(mode):
    seen = []
    method = SimpleNamespace(estimate=lambda arrivals: seen.append(arrivals.photons) or np.zeros(40))
    compare(WALLS, {"": method}, SensorConfig(mode=mode), sweep={"signal": [0]}, empty_pixels=0)
    a_cycle = 256 * -np.expm1(-2 / 256)
    assert np.sum(seen[0].cycle >= 0) / (40 * 2500) == pytest.approx(a_cycle, rel=0.01)
    assert np.sum(seen[0].cycle < 0) / (40 * 1250) == pytest.approx(a_cycle, rel=0.01)


@pytest.mark.parametrize("pixel", [{"scouts": 4, "bins": 4}, {"focus": True, "bins": 8}, {"rule": "markov"}])
def test_a_named_method_keeps_its_own_size_whatever_the_sensors_pixel(pixel):
    names = ["scouts", "gap", "paced", "focus", "mchc", "spline-sketch", "oracle-edh", "zoom-equal-state"]
    plain, other = (compare(WALLS, names, each, empty_pixels=0) for each in (SHORT, replace(SHORT, **pixel)))
    np.testing.assert_equal(other.rows, plain.rows)
    assert all(
        METHODS[name].bits(SensorConfig(**pixel)) == METHODS[name].bits(SensorConfig()) for name in names
    )


def test_bins_can_be_chosen_and_the_readmes_zoom_is_there():
    rows = compare(WALLS, ["mchc", "mchc:64", "scouts:8", "zoom-4"]).rows
    assert [row["readout_bits"] for row in rows] == [32 * 12, 64 * 12, 102, 75]
    assert rows[1]["rmse_m"] == pytest.approx(rows[0]["rmse_m"] / 2, rel=0.3)


def test_the_table_is_what_one_works_out_by_hand():
    scene = Scene(np.array([[2, 2, 2, 2, np.nan, np.nan, np.nan]]), np.array([[1, 1, 1, 1, 1, 0, 0]]), 1)
    method = giving(np.array([2.01, 1.97, 5, np.nan, 3, 3, np.nan]), np.full(7, 0.01))
    (row,) = compare(scene, {"mine": method}, SHORT, empty_pixels=0).rows
    expected = {"pixels": 4, "valid": 0.75, "found": 0.5, "rmse_of_found_m": 0.0005**0.5, "inliers_1": 0.25}
    expected |= {"rmse_m": (9.001 / 3) ** 0.5, "mean_error_m": 2.98 / 3, "median_error_m": 0.03}
    expected |= {"empty_pixels": 2, "false_alarms": 0.5, "within_2_sigma": 1 / 3, "beyond_5_sigma": 1 / 3}
    assert {key: row[key] for key in expected} == pytest.approx(expected)
    assert np.isnan(row["state_bits"])
    assert (
        compare(scene, {"mine": method}, SHORT, empty_pixels=0, found_within_m=0.02).rows[0]["found"] == 0.25
    )


@pytest.mark.parametrize("signal", [0, 1])
def test_false_alarms_are_shown_whether_or_not_the_scene_has_empty_pixels(signal):
    peak, ours = compare(replace(WALLS, signal=signal), ["mchc", "scouts"]).rows
    assert (peak["false_alarms"], ours["false_alarms"]) == (1, 0)
    assert (ours["pixels"], ours["empty_pixels"]) == (40 * signal, 80 - 40 * signal)


@pytest.mark.parametrize(
    ("name", "value", "same"),
    [
        ("background", 0.5, {"scene": replace(WALLS, background=0.5)}),
        ("signal", 0.25, {"scene": replace(WALLS, signal=0.25)}),
        ("cycles", 200, {"config": SensorConfig(cycles=200)}),
        ("dead_time", "10ns", {"config": replace(SHORT, dead_time_s=1e-8)}),
        ("fwhm", "1ns", {"calibration": Calibration(Pulse.gaussian(1e-9))}),
        ("jitter_s", 1e-9, {"faults": Faults(jitter_s=1e-9)}),
        ("seed", 4, {"seed": 4}),
    ],
)
def test_a_swept_value_gives_what_it_would_alone(name, value, same):
    (swept,) = compare(WALLS, "fast", SHORT, sweep={name: [value]})["fast"]
    np.testing.assert_array_equal(
        swept, compare(**{"scene": WALLS, "config": SHORT} | same, methods="fast")["fast"]
    )
    assert not np.array_equal(swept, compare(WALLS, "fast", SHORT)["fast"], equal_nan=True)


def test_a_function_takes_any_other_sweep_and_progress_runs_to_the_end():
    told, sweep = [], {"metres": [3, 9], "background": [0.1, 1]}
    found = compare(
        lambda metres: Scene.flat(metres, 1, 5, 4),
        "zoom-8",
        sweep=sweep,
        progress=lambda *both: told.append(both),
    )
    assert np.mean(found["zoom-8"], axis=(1, 2)) == pytest.approx([3, 3, 9, 9], abs=0.01)
    assert [row["background"] for row in found.rows] == [0.1, 1, 0.1, 1]
    shares = [done / total for done, total in told]
    assert (shares, shares[-1]) == (sorted(shares), 1)


@pytest.mark.parametrize(
    ("methods", "sweep", "named"),
    [
        ("fast", {"backgrond": [1]}, "did you mean background"),
        ("fast", {"background": 1}, "names and their values"),
        ("fast", {"background": []}, "at least one"),
        ("fast", {"bins": [8, 1]}, "bins must be"),
        ("zoom-4:8", None, "no such size"),
        ("mchc:many", None, "no such size"),
        ({"mine": giving(np.zeros(40), np.zeros(3))}, None, "perhaps a sigma"),
    ],
)
def test_a_wrong_sweep_or_size_is_refused_before_any_work(methods, sweep, named):
    with pytest.raises(ConfigError, match=named):
        compare(WALLS, methods, SHORT, sweep=sweep, progress=lambda *_: pytest.fail("it began"))


def test_a_method_may_ask_its_arrivals_for_our_registers():
    def estimate(arrivals):
        return countfree.decode(arrivals.capture("scouts"))

    mine, ours = compare(WALLS, {"mine": SimpleNamespace(estimate=estimate), "ours": "scouts"}).rows
    assert (mine["rmse_m"], mine["within_2_sigma"]) == (ours["rmse_m"], ours["within_2_sigma"])
    assert ours["rmse_m"] < 0.004


@pytest.mark.parametrize("sweep", [None, {"signal": [0, 1]}])
def test_a_users_names_stay_text(tmp_path, sweep):
    name = "=<b>$\\x$"
    found = compare(WALLS, {name: "mchc"}, SHORT, sweep=sweep)
    found.save(tmp_path)
    assert (tmp_path / "comparison.csv").read_text().splitlines()[1].startswith(f"'{name},")
    assert "=&lt;b&gt;" in found._repr_html_()
    assert str(found).splitlines()[1].startswith(name)


def rows_in(folder):
    return list(csv.DictReader(Path(folder, "comparison.csv").read_text().splitlines()))


def test_the_command_writes_a_row_for_each_method_and_value_and_a_picture(cli):
    out = cli(
        "compare --methods fast,mchc --scouts 4 --bins 4 --pixels 30 --sweep background=0.2,2,5 -o a"
    ).out
    rows = rows_in("a")
    assert [(row["method"], row["background"]) for row in rows] == [
        (method, value) for value in ("0.2", "2", "5") for method in ("fast", "mchc")
    ]
    assert [row["readout_bits"] for row in rows[:2]] == ["78", "384"]
    errors = [float(row["rmse_m"]) for row in where(rows, method="fast")]
    assert errors[0] < errors[2] < 0.006
    assert "false alarms" in out
    assert np.asarray(Image.open("a/comparison.png")).std() > 10


def test_the_command_sweeps_faults_footprints_and_physical_light(cli):
    np.save("floor.npy", np.linspace(2, 2.1, 64).reshape(8, 8))
    flags = "--depth floor.npy --signal 9 --afterpulse-delay 5ns --sweep afterpulsing=0,0.2"
    cli(f"compare --methods mchc-full {flags} --sweep footprint=1,2 --sweep dead-time=10ns -o a")
    assert [(row["pixels"], row["dead_time"]) for row in rows_in("a")] == [("64", "10ns"), ("16", "10ns")] * 2
    flags = "--pulse-energy 1nJ --divergence 2mrad --aperture 2mm --distance 9 --pixels 20"
    cli(f"compare --methods zoom-8 {flags} --sweep ambient_lux=10,1e5 -o b")
    night, day = (float(row["rmse_m"]) for row in rows_in("b"))
    assert night < day


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--methods zom-4", "did you mean zoom-4"),
        ("--methods ,", "names none"),
        ("--methods fast --sweep background", "no values"),
        ("--methods fast --sweep backgrund=1", "did you mean background"),
        ("--methods fast --sweep dead-time=10", "unit"),
        ("--methods fast --sweep bins=8 --sweep bins=4", "one --sweep for each"),
        ("--methods fast --sweep afterpulse-delay=1ns", "only with --afterpulsing"),
        ("--methods fast --backend golden", "--backend"),
    ],
)
def test_the_command_refuses_bad_input_and_writes_nothing(cli, flags, named):
    assert named in cli(f"compare {flags} -o out", status=2).err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:training a network")
def test_learned_is_a_method():
    learned, fast = compare(WALLS, ["learned", "fast"], SensorConfig(scouts=4, bins=4)).rows
    assert learned["rmse_m"] == pytest.approx(fast["rmse_m"], rel=0.3)
    assert learned["within_2_sigma"] >= 0.9
