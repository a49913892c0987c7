"""Altimeters over hills, lakes and seas, with no flag but two returns."""

import numpy as np
import pytest

import countfree
from countfree import CountfreeWarning, Reason
from support.altimeters import layered, level, sky

pytestmark = pytest.mark.filterwarnings("ignore:.*share a tick", "ignore:the last frame")


@pytest.fixture
def captured(tmp_path):
    def capture(*layers, shots=8000, **settings):
        shot, height_m, _ = layered(*layers, shots=shots, seed=11)
        np.savez(tmp_path / "a.npz", along_m=0.7 * shot, height_m=height_m)
        recording = countfree.open_recording(tmp_path / "a.npz")
        return countfree.replay(recording, countfree.Settings(**settings).config(recording.config))

    return capture


def hills_m(along_m):
    return 150 * np.sin(along_m / 325)


def over_hills(draw):
    return lambda numbers, shot: hills_m(0.7 * shot) + draw(numbers, shot)


@pytest.mark.parametrize(
    ("signal", "ambient", "rule"), [(2.5, 0.05, "paced"), (2, 1.5, "paced"), (2.5, 0.05, "gap")]
)
def test_on_slopes_of_10_to_25_degrees_the_height_is_that_at_along_track(captured, signal, ambient, rule):
    layers = (signal, over_hills(level(0, 0.7))), (ambient, over_hills(sky(-150, 150)))
    result = countfree.decode(captured(*layers, shots=16_000, rule=rule), returns=2)
    steep = np.abs(150 / 325 * np.cos(result.along_track_m / 325)) > np.tan(np.radians(10))
    error_m = np.abs(result.height_m - hills_m(result.along_track_m))[steep]
    assert result.valid[steep].mean() >= 0.8
    assert np.nanmedian(error_m) < {"paced": 1.5, "gap": 2.0}[rule]
    assert np.mean(error_m > 5 * result.sigma_m[steep]) <= 0.03


def test_a_frame_decoded_alone_has_the_height_that_it_has_in_the_whole_track(captured, tmp_path):
    capture = captured((2.5, over_hills(level(0, 0.7))), shots=1500)
    countfree.save_capture(tmp_path / "c.h5", capture)
    whole = countfree.decode(capture)
    for frame in 0, 2, 14:
        (alone,) = countfree.iter_decode(tmp_path / "c.h5", frame=frame)
        assert alone.height_m.item() == pytest.approx(whole.height_m[frame].item(), abs=1e-6)
        assert alone.sigma_m.item() == pytest.approx(whole.sigma_m[frame].item(), abs=1e-6)
    assert f"height {whole.height_m[2].item():.3f} m" in countfree.plot_pixel(capture, frame=2).get_suptitle()
    # With no neighbours the slope is unknown, and sigma says so.
    lone = countfree.decode(capture[2])
    assert lone.sigma_m > 1.3 * whole.sigma_m[2]
    assert abs(lone.height_m - hills_m(lone.along_track_m)) < 3 * lone.sigma_m


def test_a_bed_that_light_soaks_into_is_given_by_its_edge(captured):
    bed = (1.2, level(-3, 0.15, soak_m=0.6)), (1.2, level(-3, 0.15, soak_m=3.5))
    result = countfree.decode(captured((5, level(0)), *bed, (0.3, sky(-50, 70))), returns=2)
    error_m = np.abs(result.second_height_m + 3)
    assert np.mean(error_m < 0.5) >= 0.6
    assert np.mean(error_m > 5 * result.second_sigma_m) <= 0.02


def test_a_sparse_sea_with_a_bright_floor_gives_both(captured):
    layers = (0.25, level(0, 0.15)), (0.3, level(-6, 0.25)), (0.07, level(0, soak_m=7)), (0.003, sky(-50, 50))
    result = countfree.decode(captured(*layers), returns=2)
    assert np.mean((np.abs(result.height_m) < 0.5) & (np.abs(result.second_height_m + 6) < 0.5)) >= 0.8
    assert np.mean(result.height_m < -4) <= 0.05
    assert not np.any(result.reason == Reason.FOG)


@pytest.mark.parametrize(("signal", "ambient", "most_floors"), [(0.5, 0.01, 0.05), (3, 1.5, 0.03)])
def test_deep_turbid_water_seldom_has_a_floor_and_is_no_fog(captured, signal, ambient, most_floors):
    layers = (signal, level(0, 0.2)), (0.1 * signal, level(0, soak_m=4)), (ambient, sky(-50, 50))
    result = countfree.decode(captured(*layers, shots=20_000), returns=2)
    assert np.mean(np.abs(result.height_m) < 0.2) >= 0.98
    assert np.mean(np.isfinite(result.second_height_m)) <= most_floors


def test_under_cloud_there_is_no_height(captured):
    assert countfree.decode(captured((2, sky(-50, 50)), shots=30_000), returns=2).valid.mean() <= 0.01


def test_learned_leaves_a_track_to_fast(captured):
    capture = captured((2, level(7)), shots=500)
    with pytest.warns(CountfreeWarning, match="`fast` decodes this track"):
        result = countfree.decode(capture, "learned")
    np.testing.assert_array_equal(result.height_m, countfree.decode(capture).height_m)
