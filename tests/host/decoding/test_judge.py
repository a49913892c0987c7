"""The judge's weights, the world that they come from, and their training."""

import subprocess
import sys

import numpy as np
import pytest

import countfree
from countfree import Scene, SensorConfig, simulate
from countfree.decoding.instrument import Instrument
from countfree.decoding.judge.examples import examples_of, probe
from countfree.decoding.judge.network import WEIGHTS, Judge, Verdicts
from countfree.decoding.world.ground import ALL_KINDS, GROUND_SHARES, ground_photons
from countfree.decoding.world.surfaces import KINDS, SHARES, light_of


@pytest.mark.parametrize("world", WEIGHTS)
def test_the_fits_are_those_that_the_judge_was_trained_on(world):
    found = probe(world)
    np.testing.assert_allclose(found, np.load(WEIGHTS[world])["probe"], atol=0.03, err_msg="run `make judge`")


@pytest.mark.parametrize("world", WEIGHTS)
def test_the_weights_are_small_plain_arrays(world):
    assert WEIGHTS[world].stat().st_size < 500_000
    assert {array.dtype.kind for array in np.load(WEIGHTS[world], allow_pickle=False).values()} == {"f"}


def test_a_decode_needs_neither_the_emulator_nor_a_training_library(tmp_path):
    countfree.save_capture(tmp_path / "c.h5", simulate(Scene.flat(5, 1, 1, 20), SensorConfig(bins=13)))
    program = (
        "import sys; sys.modules['jax'] = sys.modules['optax'] = None; import countfree as c\n"
        "from countfree_emulator.light.sampling import PhotonSource; del PhotonSource._draw\n"
        "print(c.decode(c.load_capture('c.h5'), returns=2).valid.sum())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "20\n"


def test_the_grounds_photons_lie_where_its_truth_says_in_the_middle_of_the_frame():
    config = SensorConfig(1024e-9, 1024, dead_time_s=0, cycles=100, rule="paced")
    instrument = Instrument(config, countfree.Pulse.gaussian(4e-9), overhead=True)
    photons, rises, truth = ground_photons(instrument, 1e-9, 600, np.random.default_rng(0))
    assert not np.isin(photons.pixel, np.flatnonzero(truth.kind == ALL_KINDS.index("cloud"))).any()
    hills = (truth.kind == ALL_KINDS.index("hill")) & (truth.extent > 40)
    after_ticks = np.abs(photons.tick + 0.5 - truth.delay[photons.pixel])
    medians = [
        np.median(after_ticks[hills[photons.pixel] & (photons.cycle // 10 == part)]) for part in range(10)
    ]
    assert np.argmin(medians) in (4, 5)
    assert min(medians) < medians[9] / 4
    late = hills[photons.pixel] & (photons.cycle > 90) & np.isfinite(rises[photons.pixel, 1])
    assert (
        np.mean((photons.tick > truth.delay[photons.pixel])[late] == (rises[photons.pixel, 1] > 0)[late])
        > 0.8
    )


@pytest.mark.parametrize("shares", [SHARES, GROUND_SHARES], ids=["surfaces", "tracks"])
def test_the_manual_has_the_worlds_table(shares):
    manual = (WEIGHTS["tracks"].parents[4] / "docs/decoder.md").read_text()
    assert sum(shares.values()) == pytest.approx(1)
    assert all(f"| {kind} | {100 * share:.0f} % |" in manual for kind, share in shares.items())


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [
        ("sharp", 0, 0),
        ("rough", 0, 0),
        ("sloped", 0, 0),
        ("soaked", 0.1, 30),
        ("echo", 0.05, 4),
        ("canopy", -4, -0.2),
    ],
)
def test_a_surfaces_light_has_its_signal_and_lies_where_its_truth_says(kind, low, high):
    instrument = Instrument(SensorConfig(ticks=1000), countfree.Pulse.gaussian(0.4e-9))
    flux, truth = light_of(
        instrument, np.full(50, KINDS.index(kind)), np.full(50, 2.0), np.random.default_rng(1)
    )
    after_ticks = (np.arange(1000) + 0.5 - truth.delay[:, None] + 500) % 1000 - 500
    np.testing.assert_allclose(flux.sum(axis=1), 2)
    assert low - 0.01 <= np.sum(flux * after_ticks, axis=1).min() / 2
    assert np.sum(flux * after_ticks, axis=1).max() / 2 <= high + 0.01


@pytest.mark.slow
def test_a_training_that_was_stopped_goes_on_and_learns(tmp_path, monkeypatch):
    import jax

    from countfree.decoding.judge import training

    def examples():
        parts = [examples_of(tmp_path, "paper's", number) for number in (0, 3, 4, 6)]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)

    def stop_half_way(text, flush):
        if "50%" in text:
            raise KeyboardInterrupt

    printed = []
    monkeypatch.setattr(training, "print", stop_half_way, raising=False)
    with pytest.raises(KeyboardInterrupt):
        training.train(examples(), tmp_path, 400)
    monkeypatch.setattr(training, "print", lambda text, flush: printed.append(text))
    arrays, seen = training.train(examples(), tmp_path, 400), examples()
    assert printed[0] == "trained 50%"
    layers = (tuple(arrays[f"{part}_{index}"] for index in range(4)) for part in ("weights", "bias"))
    said = Verdicts.of(Judge(arrays["limits"], *layers).outputs(seen.features.astype(np.float32)), seen.reach)
    assert np.mean((said.real > 0) == seen.lessons.real) > 0.9 > seen.lessons.real.mean()
