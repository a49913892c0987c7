"""The histograms and the stamps behind a capture."""

import tracemalloc

import h5py
import numpy as np
import pytest

import countfree
from countfree import Scene, SensorConfig
from support import assert_same_registers

SCENE = Scene.from_depth(np.random.default_rng(3).uniform(2, 9, (3, 5)), 20, 2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rule": "paced", "dead_time_s": 0},
        {"mode": "synchronous"},
        {"gate_s": (10e-9, 50e-9)},
        {"spads": 16, "spad_dead_time_s": 2e-8, "dead_time_s": 3e-9},
        {"cycles": 70_000, "laser_off_cycles": 0},
    ],
)
def test_a_histogram_sums_to_its_pixels_detections_and_changes_no_register(changes):
    config = SensorConfig(**{"cycles": 400} | changes)
    capture = countfree.simulate(SCENE, config, frames=2, seed=2, histograms=True)
    assert capture.histograms.shape == (2, 3, 5, 256)
    np.testing.assert_array_equal(capture.histograms.sum(axis=3), capture.detections)
    assert_same_registers(capture, countfree.simulate(SCENE, config, frames=2, seed=2))


def test_a_pixel_with_a_window_has_the_histogram_of_the_whole_period():
    plain, scouted = (
        countfree.simulate(SCENE, each, histograms=True) for each in (None, SensorConfig(scouts=4, bins=4))
    )
    np.testing.assert_array_equal(scouted.histograms, plain.histograms)
    with pytest.warns(countfree.CountfreeWarning, match="sleeps"):
        countfree.simulate(SCENE, SensorConfig(mode="gated"), histograms=True)


def test_they_are_stored_and_every_command_still_takes_the_capture(cli):
    cli("simulate --distance 3 --pixels 6 --frames 3 --histograms -o a.h5")
    capture = countfree.load_capture("a.h5")
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["histograms"][()].sum(axis=3), file["detections"])
        np.testing.assert_array_equal(capture[1].histograms[0], file["histograms"][1])
    assert set(capture.histograms.argmax(axis=3).ravel()) == {51}
    assert "histograms" in cli("info a.h5").out
    for command in "decode a.h5 -o r.npz", "score r.npz --truth a.h5", "plot a.h5 --pixel 0 1 -o p.png":
        cli(command)
    with h5py.File("a.h5", "r+") as file:
        file["histograms"].resize(2, axis=0)
    with pytest.raises(countfree.FileError, match="/histograms has the shape"):
        countfree.load_capture("a.h5")


def test_ten_times_the_frames_take_no_more_memory(tmp_path):
    def peak(frames):
        scene, config = Scene.flat(3, 1, 1, 300), SensorConfig(ticks=2048, cycles=20)
        tracemalloc.start()
        blocks = countfree.iter_simulate(
            scene, config, frames=frames, histograms=True, workers=countfree.Workers(1)
        )
        countfree.save_capture(tmp_path / "a.h5", blocks)
        sum(len(block) for block in countfree.iter_capture(tmp_path / "a.h5"))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(60) < 1.2 * peak(6)


def test_the_stamps_are_the_captures_own_and_replay_to_its_registers(tmp_path):
    config = SensorConfig(cycles=400, laser_off_cycles=0)
    capture = countfree.simulate(SCENE, config, frames=2, seed=2, histograms=True)[1]
    stamps = countfree.simulate_stamps(SCENE, config, frame=1, seed=2)
    counts = np.zeros((3, 5, 256))
    np.add.at(counts, (stamps["row"], stamps["col"], stamps["tick"]), 1)
    np.testing.assert_array_equal(counts, capture.histograms[0])
    np.savez(tmp_path / "a.npz", **stamps)
    assert_same_registers(countfree.replay(tmp_path / "a.npz", config), capture)


def test_stamps_come_in_pieces_of_whole_pixels():
    scene, config = Scene.flat(3, 1, 1, 1500), SensorConfig(cycles=300)
    pieces = [each["col"] for each in countfree.iter_stamps(scene, config)]
    assert len(pieces) > 2
    np.testing.assert_array_equal(
        np.bincount(np.hstack(pieces)), countfree.simulate(scene, config).detections[0, 0]
    )


def test_training_data_has_them_on_request():
    (plain, _), (registers, _) = (
        next(countfree.iter_training_data(batch_size=8, histograms=asked)) for asked in (False, True)
    )
    np.testing.assert_array_equal(registers.pop("histograms").sum(axis=1), registers["detections"])
    np.testing.assert_equal(registers, plain)
