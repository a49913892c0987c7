"""ATL03 files, tables in metres, and MATLAB's vectors of stamps."""

import contextlib
import tracemalloc

import numpy as np
import pytest
import scipy.io

import countfree
from countfree import CountfreeWarning, FileError
from support import assert_same_registers
from support.altimeters import FWHM_S, photons, write_atl03

pytestmark = pytest.mark.filterwarnings("ignore:.*share a tick", "ignore:the last frame")
SHOTS = np.arange(2000)
# Terraces, so that a frame has one height. The window follows them, and once it widens.
SURFACE_M = 2450 + 12.0 * (SHOTS // 200)
SPAN_M = np.where(SHOTS < 1400, 60.0, 120.0)
LEVEL_M = np.full(1000, -43.5)


def heights(path, **options):
    return countfree.decode(countfree.replay(countfree.open_recording(path, **options)))


@pytest.mark.slow
def test_a_granule_goes_to_heights_and_a_profile_with_no_flag_but_its_beam(cli):
    write_atl03("a.h5", SURFACE_M, SURFACE_M - 0.4 * SPAN_M, SPAN_M)
    assert "20 frame(s)" in cli("replay a.h5 --beam gt1r -o c.h5").out
    capture = countfree.load_capture("c.h5")
    assert capture.calibration.pulse.fwhm_s == pytest.approx(FWHM_S, rel=0.03)
    assert capture.track.span_m == pytest.approx(SPAN_M[::100], rel=1e-4)
    cli("decode c.h5 -o r.h5")
    result = countfree.load_result("r.h5")
    # Beside a terrace's edge, a frame may pass for a slope, and sigma says so.
    assert np.all(
        np.abs(result.height_m.ravel() - SURFACE_M[::100]) < np.maximum(0.1, result.sigma_m.ravel() / 2)
    )
    assert result.along_track_m.ravel() == pytest.approx(2.2e6 + 0.7 * (SHOTS[::100] + 49.5), abs=0.01)
    assert result.latitude_deg.ravel() == pytest.approx(20 + 6.3e-6 * (SHOTS[::100] + 49.5))
    assert np.abs(result.longitude_deg).min() > 179.99
    cli("plot r.h5 --photons a.h5 --beam gt1r -o profile.png")
    axes = countfree.plot_result(result, photons=countfree.open_recording("a.h5", beam="GT1R")).axes[0]
    assert axes.get_legend_handles_labels()[1] == ["photons", "no answer", "surface, with 2 sigma"]
    cli("export r.h5 -o r.csv")
    assert np.genfromtxt("r.csv", delimiter=",", names=True)["height"] == pytest.approx(
        result.height_m.ravel()
    )
    assert "height 2450.0" in countfree.plot_pixel(capture).get_suptitle().replace("2449.9", "2450.0")


def test_a_subset_with_only_times_and_heights_will_do_and_beams_are_named(tmp_path):
    write_atl03(path := tmp_path / "a.h5", LEVEL_M, -70, 60, subset=True)
    with pytest.warns(CountfreeWarning, match="using the beam gt2l"):
        assert heights(path).height_m == pytest.approx(-43.5, abs=0.1)
    with pytest.raises(FileError, match=r"gt3l; choose with beam from gt1r .*, gt2l"):
        countfree.open_recording(path, beam="gt3l")


def test_at_night_a_surface_still_gets_a_window_round_it(tmp_path):
    shot, height_m = photons(LEVEL_M, 0, 1, background=0)
    np.savez(tmp_path / "a.npz", shot=shot, height=height_m)
    assert heights(tmp_path / "a.npz").height_m == pytest.approx(-43.5, abs=0.1)


@pytest.mark.slow
def test_ten_times_the_photons_take_little_more_memory(tmp_path):
    peaks = []
    for shots in 1000, 100_000, 1_000_000:
        write_atl03(tmp_path / "a.h5", np.full(shots, 5.0), -20, 60)
        tracemalloc.start()
        countfree.save_capture(
            tmp_path / "c.h5", countfree.iter_replay(countfree.open_recording(tmp_path / "a.h5", beam="gt2l"))
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The interpreter and its libraries take over 100 MB beside these.
    assert peaks[2] - peaks[1] < 20e6


def table_text(header, columns, between=",", decimal="."):
    rows = (
        between.join(f"{value:.9f}".rstrip("0").rstrip(".").replace(".", decimal) for value in row)
        for row in zip(*columns, strict=True)
    )
    return "\n".join([between.join(header)] * bool(header) + list(rows)) + "\n"


@pytest.mark.filterwarnings("ignore:.*has no header")
@pytest.mark.parametrize(
    ("header", "scale", "between", "decimal", "encoding"),
    [
        ([], 0.7, ",", ".", "ascii"),
        ([], 0.7, ";", ",", "utf-8-sig"),
        (["Along-track (m)", "Höhe"], 0.7, "\t", ",", "utf-16"),
        (["x_atc", "h_ph"], 0.7, " ", ".", "ascii"),
        (["Distance (km)", "Elevation [m]"], 0.0007, ";", ",", "cp1252"),
        (["x", "y"], 0.7, ",", ".", "ascii"),
        (["delta_time", "photon height"], 1e-4, ",", ".", "ascii"),
    ],
)
def test_a_table_of_heights_reads_the_same_however_it_is_named_and_saved(
    tmp_path, header, scale, between, decimal, encoding
):
    shot, height_m = photons(LEVEL_M, -70, 60)
    (tmp_path / "a.csv").write_text(table_text(["shot", "height_m"], [shot, height_m]))
    (tmp_path / "b.csv").write_text(
        table_text(header, [shot * scale, height_m], between, decimal), encoding, newline="\r\n"
    )
    other = countfree.open_recording(
        tmp_path / "b.csv", columns="along_m,height_m" if "Höhe" in header else None
    )
    assert_same_registers(countfree.replay(other), countfree.replay(tmp_path / "a.csv"))
    assert other.calibration.pulse.fwhm_s == pytest.approx(FWHM_S, rel=0.25)


def test_a_table_by_latitude_keeps_its_beams_apart(tmp_path):
    lines = ["latitude,longitude,photon height,beam"]
    for beam, level_m in ("gt1l", 5), ("gt2l", -10):
        shot, height_m = photons(0 * LEVEL_M + level_m, -30, 60)
        lines += [f"{20 + 6.3e-6 * s:.8f},-75.5,{h:.3f},{beam}" for s, h in zip(shot, height_m, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    result = heights(tmp_path / "a.csv", beam="gt2l")
    assert result.height_m == pytest.approx(-10, abs=0.1)
    assert np.diff(result.along_track_m.ravel()) == pytest.approx(70, abs=0.5)


def test_two_bare_columns_of_whole_numbers_are_not_guessed_at(tmp_path):
    (tmp_path / "a.csv").write_text("".join(f"{cycle},35025\n" for cycle in range(99)))
    with pytest.raises(FileError, match="or give columns"):
        countfree.open_recording(tmp_path / "a.csv")
    assert (
        countfree.replay(countfree.open_recording(tmp_path / "a.csv", columns="cycle, delay_ps")).detections
        == 99
    )


@pytest.mark.parametrize(
    ("header", "nearest_m"), [(["Shot", "Range (m)"], 0), (["time_s", "distance"], 499_950)]
)
def test_a_table_of_ranges_gives_those_ranges(tmp_path, header, nearest_m):
    shot, range_m = photons(0 * LEVEL_M + nearest_m + 33.3, nearest_m, 60)
    (tmp_path / "a.csv").write_text(table_text(header, [shot * (1e-4 if "time_s" in header else 1), range_m]))
    assert heights(tmp_path / "a.csv").distance_m == pytest.approx(nearest_m + 33.3, abs=0.05)


@pytest.mark.parametrize("kind", ["absolute", "delays", "named", "matrix"])
@pytest.mark.filterwarnings("ignore:.*left unread. note")
def test_matlab_vectors_of_stamps_are_read(tmp_path, kind):
    numbers, cycle = np.random.default_rng(0), np.arange(2500)
    delay_ps = (
        np.where(numbers.random(2500) < 0.7, numbers.normal(35_025, 106, 2500), numbers.uniform(0, 1e5, 2500))
        // 4
        * 4
    )
    variables, options = {
        "absolute": ({"t": ((cycle * 100_000 + delay_ps) // 4).astype("u8")}, {"resolution_s": 4e-12}),
        "delays": ({"t": delay_ps[:, None] / 4}, {"resolution_s": 4e-12}),
        "named": ({"Cycle": cycle, "delay_ps": delay_ps, "note": "x"}, {}),
        "matrix": ({"m": np.column_stack([delay_ps, cycle])}, {"columns": ["delay_ps", "cycle"]}),
    }[kind]
    scipy.io.savemat(tmp_path / "a.mat", variables)
    recording = countfree.open_recording(tmp_path / "a.mat", **options)
    config = countfree.Settings(dead_time="0", period="100ns").config(recording.config)
    with (
        pytest.warns(CountfreeWarning, match="laser period")
        if kind == "absolute"
        else contextlib.nullcontext()
    ):
        capture = countfree.replay(recording, config)
    result = countfree.decode(capture)
    # Without their cycles the stamps come one to a cycle, as from glare, and sigma says so.
    assert abs(result.distance_m - 5.25) < (min(result.sigma_m.item(), 0.025) if kind == "delays" else 0.01)


def test_photons_that_share_a_tick_get_a_notice(tmp_path):
    np.savez(tmp_path / "a.npz", cycle=np.arange(5000) // 2, tick=np.full(5000, 9))
    with pytest.warns(CountfreeWarning, match="50% of the photons"):
        countfree.replay(tmp_path / "a.npz", countfree.SensorConfig(dead_time_s=0))
