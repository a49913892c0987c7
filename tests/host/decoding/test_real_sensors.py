"""Cover glass, several SPADs on one timer, and a timer with uneven codes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numba import njit

import countfree
from countfree import Calibration, ConfigError, CountfreeWarning, Faults, Pulse, Scene, SensorConfig
from countfree.decoding.background import passive_flux
from countfree_emulator.emulator import detect, emulate
from countfree_emulator.golden.frames import run_golden
from countfree_emulator.light.glass import gate_clear_of
from countfree_emulator.photons import Photons
from support import arrivals, assert_same_registers, rms

WALLS_M = np.random.default_rng(35).uniform(0.5, 14, 150)
TICKS_A_METRE = 256 / SensorConfig().range_m
GATE_S = 1.2e-9, 99e-9
SCOUTS, PACED = {"scouts": 4, "bins": 4}, {"rule": "paced"}


def walls_and_nothing(signal, background):
    distance_m = np.append(WALLS_M, np.full(150, np.nan))[None]
    return Scene(distance_m, signal * np.isfinite(distance_m), np.full(distance_m.shape, background))


def check_walls(result, least_found=0.95):
    """Returns their errors."""
    errors, sigma = result.distance_m.ravel()[:150] - WALLS_M, result.sigma_m.ravel()[:150]
    found = np.isfinite(errors)
    assert np.mean(np.abs(errors) < 0.15) >= least_found
    assert np.mean(np.abs(errors[found]) < 2 * sigma[found]) >= 0.9
    assert not np.any(np.abs(errors[found]) > 5 * sigma[found])
    assert result.valid.ravel()[150:].sum() <= 1
    return errors[found]


@pytest.mark.parametrize("run", [emulate, run_golden])
def test_the_gate_counts_from_its_start_up_to_its_stop_and_any_photon_blinds(run):
    config = SensorConfig(64e-9, 64, 4, 4e-9, 9, laser_off_cycles=1, gate_s=(10e-9, 20e-9))
    # The one on tick 8 is not counted, and hides the one on tick 12. The laser-off count takes any.
    cycles, ticks = [-1, 0, 1, 2, 3, 4, 4], [3, 9, 10, 19, 20, 8, 12]
    found = run(config, Photons.gather(1, 0, cycles, ticks))
    assert (found.detections.item(), found.laser_off_detections.item()) == (2, 1)
    assert (config.settings.gate_start, config.settings.gate_stop) == (10, 20)


@pytest.mark.parametrize("kind", [SCOUTS, PACED])
@pytest.mark.parametrize(("signal", "background", "dead_time_s"), [(0.15, 0.5, 75e-9), (0.3, 2, 10e-9)])
def test_behind_glass_a_gate_finds_the_walls_and_nothing_else(kind, signal, background, dead_time_s):
    config = SensorConfig(**kind, dead_time_s=dead_time_s, gate_s=GATE_S)
    scene, glass = walls_and_nothing(signal, background), Faults(glass=4 * signal)
    check_walls(countfree.decode(countfree.simulate(scene, config, faults=glass, seed=11)))


def test_the_shadow_of_the_glass_is_taken_out_of_the_signal_and_the_background():
    config = SensorConfig(**PACED, gate_s=GATE_S)
    result = countfree.decode(countfree.simulate(Scene.flat(5, 0.3, 1, 60), config, faults=Faults(glass=1)))
    assert np.nanmedian([result.signal, result.background], axis=(1, 2, 3)) == pytest.approx(
        [0.3, 1], rel=0.1
    )


def test_with_no_gate_a_notice_names_the_glass_and_the_remedy(cli):
    cli("simulate --distance 3 --signal 0.3 --glass 1.2 --pixels 20 --scouts 4 --bins 4 -o a.h5")
    assert "cover glass" in (told := cli("decode a.h5 -o a.npz").err)
    assert "calibrate --empty" in told
    cli("simulate --distance 3 --signal 0.3 --glass 1.2 --gate 1.2ns 99ns --pixels 20 --focus -o a.h5")
    assert "glass" not in cli("decode a.h5 -o a.npz").err
    assert "--gate" in cli("decode --help").out.split("--range-start")[1].split("--white")[0]


def test_a_calibrations_gate_is_simulated():
    scene = Scene.flat(3, 1, 2, 4)
    by_calibration = countfree.simulate(scene, calibration=Calibration(gate_s=(10e-9, 50e-9)))
    assert_same_registers(by_calibration, countfree.simulate(scene, SensorConfig(gate_s=(10e-9, 50e-9))))
    assert (by_calibration.detections < countfree.simulate(scene).detections).all()


@pytest.mark.parametrize(
    ("first", "stop", "gate"), [(-2, 3, (3, 98)), (0, 3, (3, 100)), (20, 25, (25, 100)), (80, 85, (0, 80))]
)
def test_the_longest_span_beside_the_glass_is_chosen(first, stop, gate):
    assert gate_clear_of(SensorConfig(100e-9, 100), first, stop) == pytest.approx(np.array(gate) * 1e-9)


def record(name, distances_m, signal, background, glass=0.0, edges=None, cycles=2500):
    """A table of ticks, drawn here."""
    numbers, rows = np.random.default_rng(7), []
    for pixel, distance_m in enumerate(distances_m):
        times = [numbers.uniform(0, 256 * cycles, round(background * cycles))]
        for place_m, strength in (distance_m, signal * np.isfinite(distance_m)), (0.01, glass):
            cycle = numbers.integers(cycles, size=numbers.poisson(strength * cycles))
            times.append(256 * cycle + place_m * TICKS_A_METRE + numbers.normal(0, 0.272, len(cycle)))
        cycle, time = np.divmod(np.sort(np.concatenate(times) % (256 * cycles)), 256)
        tick = time if edges is None else np.searchsorted(edges, time, "right") - 1
        rows.append(np.column_stack([np.full(len(tick), pixel), cycle, tick]).astype(int))
    np.savez(name, **dict(zip(("pixel", "cycle", "tick"), np.vstack(rows).T, strict=True)))


def test_an_empty_scene_gives_the_gate_that_finds_the_walls(cli):
    record("empty.npz", [np.nan] * 4, 0, 0.5, glass=1.2)
    assert "gate: " in cli("calibrate empty.npz --empty -o gate.toml").out
    start_s, stop_s = countfree.load_settings("gate.toml").gate
    assert 0.4e-9 < start_s < 2e-9 < 98e-9 < stop_s < 99.7e-9
    record("scene.npz", [*WALLS_M, *[np.nan] * 150], 0.3, 0.5, glass=1.2)
    cli("replay scene.npz --config gate.toml --rule paced -o a.h5")
    cli("decode a.h5 --config gate.toml -o a.npz")
    check_walls(countfree.load_result("a.npz"))
    record("clear.npz", [np.nan] * 4, 0, 0.5)
    assert "needs no gate" in cli("calibrate clear.npz --empty", status=2).err


def test_flat_light_measures_uneven_codes_and_the_decoder_takes_them_out(cli):
    widths = np.tile(1 + 0.3 * np.array([1, -1, 0.5, -0.5, 1, 0, -1, 0]), 32)
    edges, scene = np.append(0, np.cumsum(widths)), [*WALLS_M, *[np.nan] * 150]
    record("flat.npz", [np.nan], 0, 2, edges=edges, cycles=400_000)
    cli("calibrate flat.npz --flat -o timer.toml")
    assert countfree.load_settings("timer.toml").tick_widths == pytest.approx(widths, abs=0.02)
    errors = []
    for own_edges, flags in (None, ""), (edges, "--config timer.toml"):
        record("scene.npz", scene, 1, 1, edges=own_edges)
        cli(f"replay scene.npz {flags} -o a.h5")
        errors.append(rms(check_walls(countfree.decode(countfree.load_capture("a.h5")))))
    # So short a pulse can hide within a wide code. Even timers of these codes' widths give 3.5 mm on average.
    assert errors[0] < errors[1] < 0.0038


@pytest.mark.parametrize(
    ("signal", "cycles", "named"), [(0, 100, "record for longer"), (1, 40_000, "laser off")]
)
def test_light_that_is_not_flat_enough_is_refused(cli, signal, cycles, named):
    record("a.npz", [3.0], signal, 1, cycles=cycles)
    assert named in cli("calibrate a.npz --flat -o a.toml", status=2).err
    assert not Path("a.toml").exists()


def test_a_simulated_timer_is_uneven_for_the_ambient_light_and_the_return_alike():
    faults, scene, pulse = Faults(dnl=0.3), walls_and_nothing(1, 1.0), Pulse.gaussian(1e-9)
    assert np.std(faults.tick_widths(256)) == pytest.approx(0.3)
    even = rms(check_walls(countfree.decode(countfree.simulate(scene, calibration=Calibration(pulse)))))
    capture = countfree.simulate(scene, calibration=Calibration(pulse), faults=faults)
    told = replace(capture, calibration=Calibration(pulse, tick_widths=faults.tick_widths(256)))
    assert rms(check_walls(countfree.decode(told))) <= 1.25 * even
    assert np.nanstd(countfree.decode(capture).distance_m.ravel()[:150] - WALLS_M) > 5 * even
    with pytest.warns(CountfreeWarning, match="only even ticks"):
        check_walls(countfree.decode(told, "learned"))


@njit
def firings(delays, signal, background, spads, dead_ticks):
    """Each SPAD on its own, in continuous time, under a pulse of 1 ns."""
    np.random.seed(3)
    rows = []
    for pixel, delay in enumerate(delays):
        for _ in range(spads):
            ambient = np.random.random(np.random.poisson(2500 * background / spads)) * 2500 * 256
            count = np.random.poisson(2500 * signal / spads) if delay == delay else 0
            lit = np.random.randint(0, 2500, count) * 256 + delay + np.random.normal(0, 1.087, count)
            armed_at = 0.0
            for time in np.sort(np.concatenate((ambient, lit))):
                if armed_at <= time < 2500 * 256:
                    rows.append((pixel, int(time) // 256, int(time) % 256))
                    armed_at = time + dead_ticks + 0.5
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("spads", [4, 16])
@pytest.mark.parametrize(("signal", "background"), [(0.1, 1), (5, 1), (50, 5)])
def test_several_spads_are_decoded_on_photons_that_the_product_did_not_draw(
    tmp_path, spads, signal, background
):
    delays = np.append(WALLS_M * TICKS_A_METRE, [np.nan] * 50)
    pixel, cycle, tick = firings(delays, signal, background, spads, 51).T
    np.savez(tmp_path / "a.npz", pixel=pixel, cycle=cycle, tick=tick)
    for kind in SCOUTS, PACED:
        config = SensorConfig(**kind, dead_time_s=3e-9, spads=spads, spad_dead_time_s=20e-9)
        capture = countfree.replay(tmp_path / "a.npz", config, Calibration(Pulse.gaussian(1e-9)))
        check_walls(countfree.decode(capture, background=background))


@pytest.mark.parametrize(("spads", "signal", "background"), [(4, 20, 5), (4, 1, 5), (16, 5, 1)])
def test_the_light_source_and_the_forward_model_agree_on_several_spads(spads, signal, background):
    config = SensorConfig(dead_time_s=3e-9, spads=spads, spad_dead_time_s=20e-9, cycles=20_000)
    photons = arrivals(config, 5, signal, background, pixels=1)
    found = detect(config, photons)
    drawn = np.bincount(found.tick[found.cycle >= 0], minlength=256) / config.cycles
    flux = countfree.true_transient(config, Calibration(), 5, signal, background)
    modelled = countfree.perceived_transient(config, flux)
    assert np.cumsum(drawn) == pytest.approx(np.cumsum(modelled), abs=0.015 * modelled.sum())
    assert passive_flux(config, np.sum(found.cycle < 0), 10_000) == pytest.approx(background, rel=0.03)


def test_the_golden_model_and_the_rivals_take_several_spads():
    config = SensorConfig(bins=8, cycles=60, dead_time_s=3e-9, spads=4, spad_dead_time_s=20e-9)
    scene = Scene.flat(5, 2, 1, 2)
    assert_same_registers(
        countfree.simulate(scene, config), countfree.simulate(scene, config, backend="golden")
    )
    methods = {name: countfree.METHODS[name] for name in ("fast", "scouts", "zoom-32", "ewh-likelihood-full")}
    for distance_m in countfree.compare(scene, methods, replace(config, cycles=2500)).values():
        assert distance_m == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"spads": 4}, "go together"),
        ({"spad_dead_time_s": 1e-8}, "go together"),
        ({"spads": 4, "spad_dead_time_s": 1e-8, "mode": "gated"}, "run freely"),
        ({"gate_s": (5e-9, 6e-9)}, "under 8 ticks"),
        ({"gate_s": (9e-9, 6e-9)}, "start before"),
        ({"gate_s": 3}, "a start and a stop"),
    ],
)
def test_an_impossible_detector_is_refused(keys, named):
    with pytest.raises(ConfigError, match=named):
        SensorConfig(**keys)


def test_a_stored_capture_of_format_version_5_keeps_its_gate_its_spads_and_its_widths():
    stored = countfree.load_capture(Path(__file__).parents[2] / "fixtures/capture_v5.h5")
    config = stored.config
    assert (config.gate_s, config.spads, config.spad_dead_time_s) == (GATE_S, 4, 20e-9)
    assert stored.calibration.tick_widths == (1.2, 0.8) * 128
    assert countfree.decode(stored).distance_m.ravel() == pytest.approx([2, 5], abs=0.02)
