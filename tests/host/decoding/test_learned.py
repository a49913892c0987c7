"""The learned decoder, against `fast` on the same captures."""

import contextlib
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import countfree
from countfree import (
    METHODS,
    Calibration,
    CountfreeWarning,
    Faults,
    FileError,
    Pulse,
    Scene,
    SensorConfig,
    decode,
)
from countfree.data.capture import join_captures
from countfree.data.scoring import errors_m
from countfree.decoding.learned.network import Verdict, features_and_anchors
from countfree.decoding.learned.weights_file import load_network
from countfree.decoding.pixels import pixels_of
from countfree.decoding.world.setup import Setup
from countfree.scenes.built_in import room
from support import rms

slow = pytest.mark.slow
SENSORS = {
    "gap": (SensorConfig(), Calibration(), 2.0),
    "another sensor, with focus": (
        SensorConfig(60e-9, 500, 12, 20e-9, 1200, focus=True),
        Calibration(Pulse.gaussian(1e-9)),
        0.5,
    ),
    "scouts": (SensorConfig(scouts=4, bins=4), Calibration(Pulse.gaussian(1e-9)), 1.0),
}


def wall(config, calibration, signal, background, pixels=4000, **options):
    distance_m = np.random.default_rng(15).uniform(0, config.range_m, pixels)
    return countfree.simulate(
        Scene.flat(distance_m, signal, background), config, calibration, seed=15, **options
    )


def errors_and_sigmas(capture, result):
    errors = errors_m(result.distance_m, capture.truth.distance_m, capture.config.range_m)[result.valid]
    return errors, np.abs(errors) / result.sigma_m[result.valid]


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    """A sensor's weights. The tests' cache is keyed by the code, training included."""
    folder = tmp_path_factory.mktemp("weights")

    def of(name):
        config, calibration, background = SENSORS[name]
        decode(wall(config, calibration, 1, background, 200), "learned", weights=folder / name)
        return folder / name

    return of


@slow
@pytest.mark.filterwarnings("ignore:training a network")
@pytest.mark.parametrize("name", SENSORS)
def test_it_is_as_accurate_as_fast_and_as_honest(weights, name):
    config, calibration, background = SENSORS[name]
    capture = wall(config, calibration, 1, background)
    result = decode(capture, "learned", weights=weights(name))
    errors, sigmas = errors_and_sigmas(capture, result)
    assert np.isnan(result.misfit).mean() > 0.97, "the network must answer, and not `fast`"
    assert result.valid.mean() > 0.99
    assert rms(errors) <= 1.1 * rms(errors_and_sigmas(capture, decode(capture))[0])
    assert 0.92 <= np.mean(np.abs(errors) < 2 * result.noise_m[result.valid]) <= 0.98
    assert np.mean(sigmas < 2) >= 0.92
    assert np.nanmedian(result.signal) == pytest.approx(1, rel=0.1)
    assert np.median(result.background) == pytest.approx(background, rel=0.1)
    assert (
        decode(wall(config, calibration, 0, background), "learned", weights=weights(name)).valid.mean()
        <= 0.01
    )

    one = decode(capture, "learned", weights=weights(name), workers=countfree.Workers(1))
    assert np.array_equal(one.distance_m, result.distance_m, equal_nan=True)

    wide = Calibration(Pulse.gaussian(3 * calibration.pulse.fwhm_s))
    strangers = {
        "ten times the signal": wall(config, calibration, 10, background, 1000),
        "ten times both": wall(config, calibration, 10, 10 * background, 1000),
        "a near second return": wall(
            config, calibration, 1, background, 1000, faults=Faults(second_return=0.5, second_return_m=0.15)
        ),
        "a far one": wall(config, calibration, 1, background, 1000, faults=Faults(second_return=1)),
        "a wrong pulse": replace(wall(capture.config, wide, 1, background, 1000), calibration=calibration),
    }
    for kind, strange in strangers.items():
        # A window does not show a return that lies outside it.
        unseen = config.windowed and kind == "a far one"
        with contextlib.nullcontext() if unseen else pytest.warns(CountfreeWarning, match="unlike"):
            learned = decode(strange, "learned", weights=weights(name))
        wrong = [np.sum(errors_and_sigmas(strange, each)[1] > 5) for each in (learned, decode(strange))]
        assert wrong[0] <= wrong[1], kind


@slow
@pytest.mark.filterwarnings("ignore:training a network")
@pytest.mark.parametrize("name", ["gap", "scouts"])
def test_a_few_rough_pixels_among_sharp_ones_are_covered(weights, name):
    config, calibration, background = SENSORS[name]
    flaws = (
        None,
        Faults(calibration.pulse.fwhm_s / 3),
        Faults(second_return=0.4, second_return_m=calibration.pulse.fwhm_s * 1e8),
    )
    parts = [wall(config, calibration, 1, background, 300, faults=each) for each in flaws]
    capture = join_captures([parts[0]] * 60 + [replace(part, notes=parts[0].notes) for part in parts[1:]])
    result = decode(capture, "learned", weights=weights(name))
    assert np.isnan(result.misfit).mean() > 0.9
    found = countfree.score(result[-2:], capture.truth.distance_m)
    assert found.within_2_sigma > 0.9
    assert found.beyond_5_sigma < 0.01


@slow
@pytest.mark.filterwarnings("ignore:training a network")
def test_a_few_glints_in_an_ordinary_scene_are_not_confidently_wrong(weights):
    config, _, background = SENSORS["gap"]
    glints = np.arange(8000) % 40 == 0
    capture = countfree.simulate(
        Scene(np.linspace(1, 14, 8000), np.where(glints, 10.0, 1.0), background), config
    )
    result = decode(capture, "learned", weights=weights("gap"))
    assert np.isnan(result.misfit).mean() > 0.9
    assert (
        np.sum((np.abs(result.distance_m - capture.truth.distance_m) > 5 * result.sigma_m)[..., glints]) <= 2
    )


@slow
@pytest.mark.filterwarnings("ignore:training a network")
def test_weights_are_plain_arrays_that_need_no_jax_and_fit_one_sensor(weights, tmp_path):
    path, (config, calibration, background) = weights("gap"), SENSORS["gap"]
    countfree.save_capture(tmp_path / "a.h5", wall(config, calibration, 1, background, 100))
    assert all(array.dtype.kind in "fiu" for array in np.load(path, allow_pickle=False).values())
    program = (
        "import sys; sys.modules['jax'] = sys.modules['optax'] = None; from countfree.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "decode", "a.h5", "--method", "learned", "-o", "a.npz"]
    for more in ["--weights", path], []:
        assert (
            "100 of 100"
            in subprocess.run([*command, *more], cwd=tmp_path, text=True, capture_output=True).stdout
        )

    with pytest.raises(FileError, match="another sensor"):
        decode(wall(replace(config, cycles=2000), calibration, 1, background, 9), "learned", weights=path)
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:9000])
    with pytest.raises(FileError, match="damaged"):
        decode(countfree.load_capture(tmp_path / "a.h5"), "learned", weights=tmp_path / "cut.npz")


@pytest.mark.parametrize(
    "config",
    [
        SensorConfig(),
        SensorConfig(bins=2, ticks=8),
        SensorConfig(bins=200, ticks=8192, rule="paced"),
        SensorConfig(rule="markov", mode="synchronous", laser_off_cycles=0),
        SensorConfig(bins=7, mode="gated"),
    ],
)
def test_features_are_finite_for_every_design_and_the_anchor_lies_on_the_return(config):
    capture = wall(config, Calibration(), 1, 0.02, 70)
    features, anchor = features_and_anchors(pixels_of(capture, None))
    assert np.isfinite(features).all()
    errors = errors_m(anchor / config.ticks * config.range_m, capture.truth.distance_m[0], config.range_m)
    assert np.median(np.abs(errors)) < config.range_m * (0.3 if config.bins == 2 else 0.01)
    # A pixel's features do not depend on which others share its block.
    assert np.array_equal(features_and_anchors(pixels_of(capture, None)[65:])[0], features[65:])


def test_a_pixel_that_the_network_doubts_gets_the_answer_of_fast():
    faint = np.arange(2000) % 40 == 0
    capture = countfree.simulate(Scene(np.linspace(1, 14, 2000), np.where(faint, 0.2, 1.0), 2.0))
    stored = Path(__file__).parents[2] / "fixtures/weights_v1.npz"
    pixels = pixels_of(capture, None)
    doubted = load_network(stored, Setup.of(pixels)).answers(pixels).verdict == Verdict.DOUBTFUL
    assert doubted.sum() >= 3
    learned, fast = decode(capture, "learned", weights=stored), decode(capture)
    assert np.isnan(learned.misfit).mean() > 0.9
    np.testing.assert_allclose(learned.distance_m[..., doubted], fast.distance_m[..., doubted], atol=1e-6)


def test_an_exposure_too_long_to_train_on_goes_to_fast():
    capture = wall(SensorConfig(cycles=2_000_000), Calibration(), 1, 1, 2)
    with pytest.warns(CountfreeWarning, match="too many photons"):
        assert decode(capture, "learned").valid.all()


@pytest.mark.slow
def test_deepedh_gains_from_its_neighbours_on_a_scene_that_it_never_saw():
    distance_m, _ = room(48, 64)
    scene = Scene(distance_m, 0.5, 2.0)
    methods = {name: METHODS[name] for name in ("fast", "fast-filtered", "deepedh")}
    found = countfree.compare(scene, methods, SensorConfig(cycles=600), Calibration(Pulse.gaussian(2.5e-9)))
    error_m = {name: np.nanmedian(np.abs(each - distance_m)) for name, each in found.items()}
    print(error_m)
    assert max(error_m["deepedh"], error_m["fast-filtered"]) < 0.7 * error_m["fast"]


def test_training_data_is_seeded_in_range_and_decodes_to_its_truth():
    config, spans = SensorConfig(focus=True), {"distance_m": (2, 3), "signal": (0.5, 2), "background": 1}
    first, second = countfree.iter_training_data(config, **spans, batch_size=50, batches=2, seed=4)
    endless = countfree.iter_training_data(
        config, **spans, batch_size=50, seed=4, workers=countfree.Workers(1)
    )
    (registers, truth), again = first, next(endless)
    assert np.array_equal(again[0]["boundaries"], registers["boundaries"])
    assert not np.array_equal(second[1]["distance_m"], truth["distance_m"])
    assert all(
        np.min(span) <= truth[name].min() <= truth[name].max() <= np.max(span) for name, span in spans.items()
    )
    capture = countfree.Capture(
        config, Calibration(), **{name: v[None, None] for name, v in registers.items()}
    )
    assert decode(capture).distance_m.ravel() == pytest.approx(truth["distance_m"], abs=0.02)
    with pytest.raises(countfree.ConfigError, match="least, most"):
        countfree.iter_training_data(signal=(2, 1))


@slow
def test_a_saturated_return_is_left_to_fast():
    capture = wall(SensorConfig(), Calibration(), 20, 2.0, 300)
    with warnings.catch_warnings(action="ignore"):
        learned = decode(capture, "learned")
    assert learned.saturated.mean() > 0.9
    np.testing.assert_array_equal(learned.signal, decode(capture).signal)
