"""ATL03's flags, counters and fill values, and the shots of tables. Every photon is accounted for."""

import h5py
import numpy as np
import pytest

import countfree
from countfree import CountfreeWarning
from countfree.io.recordings.altimeter import PHOTONS_AT_ONCE
from countfree.io.recordings.geodesy import apart_m, start_of_track
from support.altimeters import FILL, layered, level, sky, write_beam

pytestmark = pytest.mark.filterwarnings("ignore:.*share a tick", "ignore:the last frame")


def photons_of(path):
    pieces = list(countfree.open_recording(path).altimeter.pieces())
    return np.concatenate([each.shot for each in pieces]), np.concatenate([each.height_m for each in pieces])


@pytest.mark.parametrize("kind", ["atl03", "table"])
def test_artefacts_of_versions_006_and_007_are_left_out_and_saturated_shots_kept(tmp_path, kind):
    quality = np.array([0, 1, 2, 3, 4, 5, 10, 11, 12, 14, 15, 20, 21, 22, 24, 25, 127], "i1")
    shot = np.arange(len(quality))
    path = write_beam(tmp_path / "a.h5", shot, 1.0 * quality, quality_ph=quality)
    if kind == "table":
        np.savez(path := tmp_path / "a.npz", shot=shot, h_ph=quality % 100 + 0.0, quality_ph=quality)
    with pytest.warns(CountfreeWarning, match="12 photons .* are left out, since quality_ph"):
        assert (photons_of(path)[1] % 100).tolist() == [0, 10, 20, 27]


def test_marked_afterpulses_are_no_sea_floor(tmp_path):
    shot, height_m, layer = layered(
        (8, level(0)), (0.8, level(-2.3)), (0.4, level(-4.2)), (0.2, sky(-30, 30))
    )
    write_beam(tmp_path / "a.h5", shot, height_m, quality_ph=np.array([20, 21, 22, 0], "i1")[layer])
    with pytest.warns(CountfreeWarning, match="afterpulses"):
        result = countfree.decode(countfree.replay(tmp_path / "a.h5"), returns=2)
    assert result.height_m == pytest.approx(0, abs=0.1)
    assert not np.any(result.second_height_m > -6)


def test_degraded_geolocation_gets_a_notice_and_a_calibration_scan_none(tmp_path):
    shot, height_m, _ = layered((2, level(0)), shots=300)
    countfree.open_recording(
        write_beam(tmp_path / "a.h5", shot, height_m, geolocation__podppd_flag=[0, 4, 127])
    )
    with pytest.warns(CountfreeWarning, match="geolocation of 6 of the 8 segments"):
        countfree.open_recording(
            write_beam(tmp_path / "a.h5", shot, height_m, geolocation__podppd_flag=range(8))
        )


@pytest.mark.parametrize("known", ["pulses and bands", "pulses", "major frames"])
def test_no_frame_straddles_a_major_frame_and_the_photons_fill_its_window(tmp_path, known):
    def window(numbers, shot):
        return 20 * (shot // 200) + numbers.uniform(-150, 150, len(shot))

    shot, height_m, _ = layered((1, level(30, 0.3)), (5, window), shots=1200)
    shot, height_m = shot[shot >= 43], height_m[shot >= 43]
    others = {"pce_mframe_cnt": (42_000_000 + shot // 200).astype("u4")}
    if "pulses" in known:
        others["ph_id_pulse"] = (shot % 200 + 1).astype("u1")
    if "bands" in known:
        rows = np.arange(0, 1200, 50)
        bands = {"delta_time": 4e7 + rows * 1e-4, "tlm_top_band1": 150.0 + 20 * (rows // 200)}
        others |= {
            f"bckgrd_atlas__{name}": v for name, v in (bands | {"tlm_height_band1": 0 * rows + 300.0}).items()
        }
    with pytest.warns(CountfreeWarning, match="first frame .* is short, with 57 of 100 shots"):
        recording = countfree.open_recording(write_beam(tmp_path / "a.h5", shot, height_m, **others))
    capture, (piece,) = countfree.replay(recording), recording.altimeter.pieces()
    np.testing.assert_array_equal(piece.shot, shot[shot >= 100] - 100)
    assert capture.track.top_m == pytest.approx(150 + 20 * (np.arange(1, 12) // 2), abs=3)
    assert capture.track.span_m == pytest.approx(300, abs=3)
    assert countfree.decode(capture).height_m == pytest.approx(30, abs=0.5)


def test_a_track_of_several_pieces_has_its_places_to_the_end_and_fill_values_move_none(tmp_path):
    shot = np.arange(3 * PHOTONS_AT_ONCE) // 48
    along_m, latitude_deg = (0.7 * shot % 20).astype("f4"), 10 + 1e-5 * shot
    along_m[47::96], latitude_deg[2352:4800] = FILL, 1.7976931348623157e308
    counts = np.bincount((0.7 * shot // 20).astype(int))
    segments = {
        "geolocation__segment_ph_cnt": counts,
        "geolocation__segment_dist_x": 5e6 + 20 * np.arange(len(counts)),
    }
    write_beam(
        tmp_path / "a.h5",
        shot,
        np.cos(np.arange(len(shot))),
        dist_ph_along=along_m,
        lat_ph=latitude_deg,
        **segments,
    )
    track, middles = countfree.replay(tmp_path / "a.h5").track, 49.5 + 100 * np.arange(41)
    assert track.along_m == pytest.approx(5e6 + 0.7 * middles, abs=0.01)
    assert track.latitude_deg == pytest.approx(10 + 1e-5 * middles)


@pytest.mark.parametrize(
    ("signal", "ambient", "decimals", "order"),
    [(8, 0.3, 8, 1), (1, 5, 8, 1), (0.2, 0.01, 8, 1), (3, 1, 6, 1), (3, 1, 8, -1), (3, 1, 8, 0)],
)
def test_shots_are_counted_from_latitudes_though_the_beam_slants(tmp_path, signal, ambient, decimals, order):
    shot, height_m, _ = layered(
        (signal, level(0, 0.3)), (signal / 8, level(0, soak_m=3)), (ambient, sky(-150, 150))
    )
    rows = np.arange(len(shot))[::order] if order else np.random.default_rng(0).permutation(len(shot))
    # At 60 degrees north, a degree of the WGS 84 meridian has 111,412 m.
    latitude_deg = (60 + (0.7 * shot + height_m * np.tan(np.radians(0.4))) / 111_412).round(decimals)
    np.savez(tmp_path / "a.npz", lat=latitude_deg[rows], lon=0.0 * rows + 10, h_ph=height_m[rows])
    track = countfree.replay(tmp_path / "a.npz").track
    assert len(track.along_m) == 40
    assert np.diff(track.along_m).mean() == pytest.approx(70, abs=0.1)
    assert np.ptp(track.along_m) == pytest.approx(111_412 * np.ptp(track.latitude_deg), rel=1e-4)


@pytest.mark.parametrize(("spot", "fwhm_ns"), [(1, 2), (3, 3), (None, 1.25)])
def test_the_pulse_is_the_primary_echo_of_the_beams_own_spot_or_else_the_lasers(tmp_path, spot, fwhm_ns):
    shot, height_m, _ = layered((2, level(0)), shots=300)
    write_beam(tmp_path / "a.h5", shot, height_m, geolocation__tx_pulse_width_lower=[1.2e-9, 1.3e-9, FILL, 0])
    times_ns = 0.05 * np.arange(2000)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        for name, width_ns in [("pce1_spot1", 2), ("pce2_spot3", 3)] if spot else []:
            counts = np.exp(-2.773 * ((times_ns - 21) / width_ns) ** 2) + 5 * (np.abs(times_ns - 46) < 4)
            file[f"atlas_impulse_response/{name}/tep_histogram/tep_hist"] = counts
            file[f"atlas_impulse_response/{name}/tep_histogram/tep_hist_time"] = times_ns * 1e-9
        file["ancillary_data/tep/tep_range_prim"] = [15e-9, 27e-9]
        file["ancillary_data/tep/tep_valid_spot"] = [spot or 1, 2, 2, 2, 2, 2]
    assert countfree.open_recording(tmp_path / "a.h5").calibration.pulse.fwhm_s * 1e9 == pytest.approx(
        fwhm_ns, rel=0.01
    )


@pytest.mark.parametrize(
    ("first_m", "second_m", "top_m", "span_m"),
    [
        ((40, 60), (900, 80), 40, 60),
        ((900, 80), (40, 60), 40, 60),
        ((40, 60), (-20, 30), 40, 90),
        ((0, 0), (40, 60), 40, 60),
    ],
)
def test_the_window_is_the_band_that_holds_the_surface_with_any_that_touches_it(
    tmp_path, first_m, second_m, top_m, span_m
):
    shot, height_m, _ = layered((2, level(0)), (0.1, sky(-20, 40)), shots=400)
    bands = {"bckgrd_atlas__delta_time": 4e7 + 5e-3 * np.arange(8)}
    for band, values in enumerate((first_m, second_m), start=1):
        for part, value in zip(("top", "height"), values, strict=True):
            bands[f"bckgrd_atlas__tlm_{part}_band{band}"] = np.full(8, value, "f4")
    track = countfree.replay(write_beam(tmp_path / "a.h5", shot, height_m, **bands)).track
    assert (track.top_m.tolist(), track.span_m.tolist()) == (
        pytest.approx([top_m] * 4),
        pytest.approx([span_m] * 4),
    )


def test_a_degree_is_as_long_as_on_the_ellipsoid():
    for (latitude_deg, longitude_deg), length_m in (
        (((0, 1), (0, 0)), 110_574),
        (((0, 0), (179.5, -179.5)), 111_319),
    ):
        places = np.array(latitude_deg, float), np.array(longitude_deg, float)
        assert apart_m(start_of_track([places]), *places) == pytest.approx([0, length_m], abs=2)
