"""Other people's measurements. docs/verification.md gives their sources."""

import json
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.ndimage import gaussian_filter1d, uniform_filter

import countfree
from countfree import Calibration, Pulse, Scene, decode, simulate
from support import assert_same_registers, rms

pytestmark = pytest.mark.slow


def test_the_hydraharps_two_channels_lie_156_mm_apart(measurements, cli):
    distances = []
    for channel in 0, 1:
        printed = cli(
            f"replay --channel {channel} --cycles 5000000 -o c.h5", measurements / "hydraharp/t3_80mhz.ptu"
        )
        assert "is dropped" in printed.err
        cli("decode c.h5 -o r.npz")
        distances.append(np.load("r.npz")["distance"])
    assert distances[0].shape == (80, 1, 1)
    assert np.mean(distances[0] - distances[1]) == pytest.approx(0.156, abs=0.005)
    # The detector's own dead time is the longer, so every photon of the whole frames passes.
    assert 235_373 * 0.999 < countfree.load_capture("c.h5").detections.sum() <= 235_373


def test_calibrating_the_hydraharp_finds_its_set_up_and_a_pulse_that_fits_better(measurements, cli):
    recording = measurements / "hydraharp/t3_80mhz.ptu"
    cli("calibrate --channel 1 --distance 0.5 -o setup.toml", recording)
    found = countfree.load_settings("setup.toml")
    assert found.get("period") * 1e9 == pytest.approx(12.4955, abs=1e-4)
    assert found.get("dead_time") * 1e9 == pytest.approx(86.7, abs=1)
    assert found.calibration().pulse.fwhm_s * 1e9 == pytest.approx(0.17, rel=0.2)
    cli("replay --config setup.toml --cycles 5000000 -o c.h5", recording)
    cli("decode c.h5 --config setup.toml -o measured.npz")
    cli("decode c.h5 --fwhm 0.17ns -o gaussian.npz")
    assert np.load("measured.npz")["distance"].mean() == pytest.approx(0.5, abs=0.002)
    assert np.load("measured.npz")["misfit"].mean() < 1 < np.load("gaussian.npz")["misfit"].mean()


@pytest.fixture
def art(measurements):
    folder = measurements / "middlebury/Art"
    depth_m = countfree.load_disparity(
        folder / "disp1.png", 3740, 0.16, float((folder / "dmin.txt").read_text())
    )
    return depth_m, countfree.load_reflectance(folder / "view1.png")


def test_the_middlebury_art_scene_at_full_size(art):
    found = countfree.score(decode(simulate(Scene.from_depth(art[0], 2, 1, art[1]))).distance_m, art[0])
    assert found.inliers_5 >= 0.97
    assert found.inliers_1 >= 0.85


def test_deepedh_and_the_edge_filter_both_gain_on_middlebury(art):
    depth_m, reflectance = (image[::4, ::4] for image in art)
    methods = {name: countfree.METHODS[name] for name in ("fast", "fast-filtered", "deepedh")}
    scene, wide = Scene.from_depth(depth_m, 4, 2, reflectance), Calibration(Pulse.gaussian(2.5e-9))
    scores = {
        name: countfree.score(each, depth_m)
        for name, each in countfree.compare(scene, methods, None, wide).items()
    }
    print(*(f"{name}: {each}" for name, each in scores.items()), sep="\n")
    assert min(scores["deepedh"].inliers_1, scores["fast-filtered"].inliers_1) > scores["fast"].inliers_1


def test_a_crop_of_it_gives_the_same_registers_through_the_verilog(art, needs):
    crop = Scene.from_depth(art[0][250:266, 300:316], 2, 1, art[1][250:266, 300:316])
    assert_same_registers(simulate(crop, backend=needs("verilator")), simulate(crop))


def test_the_tmf8820s_histograms_decode_to_2_2_mm(measurements):
    """Semi-synthetic: its measured shapes, stretched over the period, light the simulated sensor."""
    captures = [
        c
        for c in json.loads((measurements / "tmf8820/distance_data.json").read_text())
        if c["dist_to_plane"] > 0.05
    ]
    truth_m, shapes = (
        np.array([c["dist_to_plane"] for c in captures]),
        np.array([c["hists"][4] for c in captures], float),
    )
    pulse = Pulse.measured(shapes[np.abs(truth_m - 0.2).argmin()], 100e-9 / 128)
    capture = simulate(Scene.from_transients(shapes, 1, 1), calibration=Calibration(pulse), frames=4)
    for distance_m in decode(capture).distance_m[:, 0]:
        error = rms(np.polyval(np.polyfit(distance_m, truth_m, 1), distance_m) - truth_m)
        print(f"{error * 1e3:.2f} mm rms")
        assert error <= 0.0022


def test_the_measured_two_lobed_pulse_decodes_with_little_bias(measurements, cli):
    pulse = ["--pulse", measurements / "pulses/two_lobes_8ps.npy", "--pulse-bin", "8ps"]
    truth_m = np.linspace(1, 14, 4000)
    np.save("depth.npy", truth_m)
    np.save("white.npy", truth_m**2 / 200)
    cli("simulate --depth depth.npy --reflectance white.npy --signal 200 --background 1 -o c.h5", *pulse)
    cli("decode c.h5 -o r.npz", *pulse)
    errors = np.load("r.npz")["distance"] - truth_m
    assert abs(errors.mean()) < 0.0015
    assert rms(errors) < 0.007


def matched_filter_m(path, variable, unit_s, span_s, fwhm_s):
    """The distance at which the photons of each 3 x 3 neighbourhood best match the pulse."""
    cells, edges_s = scipy.io.loadmat(path)[variable], np.arange(*span_s, fwhm_s / 12)
    counts = np.array([np.histogram(cell.ravel() * unit_s, edges_s)[0] for cell in cells.flat], np.float32)
    pooled = uniform_filter(counts.reshape(*cells.shape, -1), (3, 3, 1), mode="constant")
    return (edges_s[gaussian_filter1d(pooled, 12 / 2.355).argmax(axis=2)] + fwhm_s / 24) * 1.49896229e8


def test_the_two_layer_scan_shows_its_scene_and_its_screen(measurements, cli):
    path = measurements / "lidar/two_layer.mat"
    screen_m, scene_m = (
        matched_filter_m(path, "photon_times", 8e-12, span_s, 0.66e-9)
        for span_s in ((24e-9, 44e-9), (44e-9, 56e-9))
    )
    replay = "replay --variable photon_times --resolution 8ps --fwhm 0.66ns -o c.h5"
    for pool, least in (1, 0.85), (3, 0.95):
        cli(f"{replay} --gate 44ns 56ns --pool {pool}", path)
        assert np.mean(np.abs(decode(countfree.load_capture("c.h5")).distance_m - scene_m) < 0.1) > least
    cli(f"{replay} --pool 3", path)
    result = decode(countfree.load_capture("c.h5"), returns=2)
    assert (
        np.mean(np.abs([result.distance_m - screen_m, result.second_distance_m - scene_m]).max(axis=0) < 0.1)
        > 0.8
    )


def test_the_tower_at_200_km_agrees_with_a_matched_filter(measurements, cli):
    path = measurements / "lidar/tower_200km.mat"
    cli("replay --variable data_processed --resolution 1ps --gate 5180ns 5380ns --fwhm 1.2ns -o c.h5", path)
    result = decode(countfree.load_capture("c.h5"))
    errors = np.abs(
        result.distance_m - matched_filter_m(path, "data_processed", 1e-12, (5180e-9, 5380e-9), 1.2e-9)
    )
    assert np.mean(errors < 0.1) > 0.17
    # A matched filter on single pixels agrees with the pooled one so often.
    assert np.mean(errors[result.valid] < 0.5) > 0.92


@pytest.mark.parametrize("bins", [32, 64])
def test_icesat_2_shows_the_sea_and_its_floor(measurements, cli, bins):
    along_m, height_m = np.loadtxt(measurements / "icesat2/photons.csv", delimiter=",").T
    shots = np.column_stack([np.rint(along_m / 0.7), (5 - height_m) * 6671.28])
    shots = shots[(shots[:, 1] >= 0) & (shots[:, 1] < 640e3)]
    np.savetxt("t.csv", shots[np.lexsort(shots.T[::-1])], "%d", ",", header="cycle,delay_ps", comments="")
    sensor = "--period 640ns --ticks 1024 --cycles 100 --dead-time 0 --fwhm 3ns --rule paced"
    cli(f"replay t.csv {sensor} --bins {bins} -o c.h5")
    result = decode(countfree.load_capture("c.h5"), returns=2)
    along_m, height_m, label = np.loadtxt(measurements / "icesat2/labels.csv", delimiter=",", skiprows=1).T
    covered, found, invented = [], [], 0
    maps = result.distance_m.ravel(), result.sigma_m.ravel(), result.second_distance_m.ravel()
    for frame, (first_m, sigma_m, second_m) in enumerate(zip(*maps, strict=True)):
        here = np.rint(along_m / 0.7) // 100 == frame
        sea_m, floor_m, land_m = (5 - height_m[here & (label == kind)] for kind in (2, 3, 4))
        if len(sea_m) < 5 or len(land_m):
            continue
        covered.append(abs(first_m - np.median(sea_m)) < 2 * sigma_m)
        if len(deep_m := floor_m[floor_m > np.median(sea_m) + 2]) >= 5:
            found.append(np.abs(deep_m - second_m).min() < 0.5)
        invented += np.isfinite(second_m) and not (np.abs(floor_m - second_m) < 1.5).any()
    assert len(found) == 38
    assert np.mean(found) >= 0.65
    assert invented <= 1
    assert np.mean(covered) >= 0.88


def track_of(path):
    with warnings.catch_warnings(action="ignore", category=countfree.CountfreeWarning):
        return decode(countfree.replay(path), returns=2)


def test_with_no_flags_icesat_2_shows_as_many_floors(measurements):
    result = track_of(measurements / "icesat2/photons.csv")
    along_m, height_m, label = np.loadtxt(measurements / "icesat2/labels.csv", delimiter=",", skiprows=1).T
    found, invented = [], 0
    for frame in result:
        here, second_m = np.abs(along_m - frame.along_track_m.item()) < 35, frame.second_height_m.item()
        sea_m, floor_m, land_m = (height_m[here & (label == kind)] for kind in (2, 3, 4))
        if len(sea_m) < 5 or len(land_m):
            continue
        assert frame.valid
        if len(deep_m := floor_m[floor_m < np.median(sea_m) - 2]) >= 5:
            found.append(np.abs(deep_m - second_m).min() < 0.5)
        invented += np.isfinite(second_m) and not (np.abs(floor_m - second_m) < 1.5).any()
    assert len(found) == 38
    assert np.mean(found) >= 0.65
    assert invented <= 1


def test_a_real_granules_heights_are_those_of_nasas_signal_photons(measurements):
    result = track_of(measurements / "icesat2/atl03_clip.h5")
    with h5py.File(measurements / "icesat2/atl03_clip.h5") as file:
        photons, segments = file["gt1r/heights"], file["gt1r/geolocation"]
        along_m = np.repeat(segments["segment_dist_x"], segments["segment_ph_cnt"]) + photons["dist_ph_along"]
        height_m = np.where(photons["signal_conf_ph"][:, 0] >= 2, photons["h_ph"], np.nan)
    medians_m = [np.nanmedian(height_m[np.abs(along_m - at_m) < 35]) for at_m in result.along_track_m.ravel()]
    assert len(medians_m) == 11
    assert rms(result.height_m.ravel() - medians_m) < 1.2


def test_a_real_lakes_beds_are_where_people_picked_them(measurements):
    result = track_of(measurements / "icesat2/lake_photons.csv")
    latitude_deg, picked_m = np.loadtxt(measurements / "icesat2/lake_depths.csv", delimiter=",", skiprows=1).T
    errors_m, sigmas_m, half_deg = [], [], np.abs(np.diff(result.latitude_deg.ravel())).mean() / 2
    for frame in result:
        own_m = picked_m[np.abs(latitude_deg - frame.latitude_deg.item()) < half_deg]
        if len(own_m) and np.median(own_m) > 1:
            depth_m = (frame.height_m - frame.second_height_m).item()
            errors_m.append(abs(depth_m - np.clip(depth_m, own_m.min(), own_m.max())))
            sigmas_m.append(frame.second_sigma_m.item())
    assert len(errors_m) == 9
    assert np.mean(np.array(errors_m) < 0.5) >= 0.4
    assert not np.any(errors_m > np.maximum(1, 5 * np.array(sigmas_m)))
