import numpy as np
import ptufile
import pytest
import scipy.io

import countfree
from countfree import CountfreeWarning, FileError, SensorConfig, Settings, decode, open_recording, replay
from countfree.io.replay import in_time_order
from countfree_emulator.emulator import emulate
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.photons import Photons
from support import arrivals, assert_same_registers, recorders, rms
from support.recorders import hydraharp_t3, write_ptu

pytestmark = pytest.mark.filterwarnings("ignore::countfree.CountfreeWarning")

# Ticks of 400 ps are 16 recorded bins of 25 ps, so every format must give the very same registers.
CONFIG = SensorConfig(ticks=250, cycles=35_000, laser_off_cycles=0)


class Photon:
    """Two frames on channel 1, and other photons on channel 0."""

    random = np.random.default_rng(1)
    cycle = np.sort(np.append(random.integers(70_000, size=3000), 69_999))
    tick = np.where(random.random(3001) < 0.6, 88, random.integers(250, size=3001))
    dtime = tick * 16 + random.integers(1, 15, size=3001)
    channel = np.append(random.integers(2, size=3000), 1)
    time_ps = cycle * 100_000 + dtime * 25


def expected_registers():
    frame, cycle = np.divmod(Photon.cycle[Photon.channel == 1], CONFIG.cycles)
    return emulate(CONFIG, Photons.gather(2, frame, cycle, Photon.tick[Photon.channel == 1]))


def assert_replays_as_expected(recording, config=CONFIG):
    capture = replay(recording, config, channel=1)
    assert capture.shape == (2, 1, 1)
    np.testing.assert_array_equal(capture.boundaries[:, 0, 0], expected_registers().boundaries)
    np.testing.assert_array_equal(capture.detections.ravel(), expected_registers().detections)


def table(path, **columns):
    np.savez(path, **columns, channel=Photon.channel)
    return path


T3 = Photon.cycle, Photon.dtime, Photon.channel
T2 = {"MeasDesc_GlobalResolution": 25e-12}
SYNCS = np.arange(0, 70_000, 4) * 4000
FORMATS = {
    "ptu t3": lambda d: write_ptu(d / "a.ptu", hydraharp_t3(*T3, markers=[(5, 1), (40_000, 15)])),
    "ptu t3, picoharp": lambda d: write_ptu(d / "a.PTU", recorders.picoharp_t3(*T3), recorders.PICOHARP_T3),
    "ptu t2": lambda d: write_ptu(
        d / "a.ptu",
        recorders.hydraharp_t2(Photon.time_ps // 25 + 77, Photon.channel, SYNCS + 77),
        recorders.HYDRAHARP_T2,
        **T2,
    ),
    "ptu t2, picoharp": lambda d: write_ptu(
        d / "a.ptu",
        recorders.picoharp_t2(Photon.time_ps // 25, 2 - Photon.channel, SYNCS),
        recorders.PICOHARP_T2,
        **T2,
    ),
    "ptu t2, no sync": lambda d: write_ptu(
        d / "a.ptu",
        recorders.hydraharp_t2(Photon.time_ps // 25, Photon.channel, []),
        recorders.HYDRAHARP_T2,
        **T2,
    ),
    "pt3": lambda d: recorders.write_pt3(d / "a.pt3", recorders.picoharp_t3(*T3)),
    "ht3 1.0": lambda d: recorders.write_ht3(d / "a.ht3", hydraharp_t3(*T3, version=1), 1),
    "ht3 2.0": lambda d: recorders.write_ht3(d / "a.ht3", hydraharp_t3(*T3), 2),
    "spc": lambda d: recorders.write_spc(d / "a.spc", *T3),
    "photon-hdf5": lambda d: recorders.write_photon_hdf5(
        d / "a.hdf5", Photon.cycle, 100e-9, Photon.channel, Photon.dtime
    ),
    "photon-hdf5, no nanotimes": lambda d: recorders.write_photon_hdf5(
        d / "a.h5", Photon.time_ps // 25, 25e-12, Photon.channel
    ),
    "ticks": lambda d: table(d / "a.npz", cycle=Photon.cycle, tick=Photon.tick.astype("u1")),
    "delays": lambda d: table(d / "a.npz", Cycle=Photon.cycle * 1.0, DELAY_PS=Photon.dtime * 25.0),
    "times": lambda d: table(d / "a.npz", time_ps=Photon.time_ps),
    "a header of 0 records": lambda d: write_ptu(d / "a.ptu", hydraharp_t3(*T3), TTResult_NumberOfRecords=0),
    "a divider that the device undid": lambda d: write_ptu(d / "a.ptu", hydraharp_t3(*T3), HWSync_Divider=8),
    **{
        f"a divider that it left, {name}": lambda d, tags=tags: write_ptu(
            d / "a.ptu",
            hydraharp_t3(Photon.cycle // 4, Photon.cycle % 4 * 4000 + Photon.dtime, Photon.channel),
            HWSync_Divider=4,
            **tags,
        )
        for name, tags in {
            "in the counts": {},
            "in the resolution": {"MeasDesc_GlobalResolution": 400e-9},
            "in the rate too": {"MeasDesc_GlobalResolution": 400e-9, "TTResult_SyncRate": 2_500_000},
        }.items()
    },
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("records_at_once", [1 << 20, 257])
def test_every_format_gives_the_same_registers_however_it_is_cut_up(
    tmp_path, monkeypatch, name, records_at_once
):
    for reader in "picoquant", "becker_hickl", "photon_hdf5", "photon_table":
        monkeypatch.setattr(f"countfree.io.instruments.{reader}.RECORDS_AT_ONCE", records_at_once)
    recording = open_recording(FORMATS[name](tmp_path), resolution_s=25e-12 if name == "spc" else None)
    assert recording.config.period_s * 1e9 == pytest.approx(100)
    assert_replays_as_expected(recording)


def test_an_spc_file_takes_its_resolution_from_its_set_file(tmp_path, monkeypatch):
    file = FORMATS["spc"](tmp_path)
    with pytest.raises(FileError, match=r"\.set file"):
        open_recording(file)
    header = np.zeros(42, "u1").tobytes()
    setup = b"*SETUP\r\nSYS_PARA_BEGIN:\r\n  #SP [SP_TAC_R,F,2.048e-007]\r\n"
    setup += b"  #SP [SP_TAC_G,I,2]\r\nSYS_PARA_END:\r\n*END\r\n"
    file.with_suffix(".set").write_bytes(
        header + b"*IDENTIFICATION\r\n  ID : SPC Setup\r\n*END\r\n\r\n" + setup
    )
    assert open_recording(file).resolution_s * 1e12 == pytest.approx(25)


def test_a_table_may_be_in_any_order_and_have_pixels(tmp_path):
    config = SensorConfig(cycles=100, laser_off_cycles=0)
    photons = arrivals(config, pixels=6)
    order = np.random.default_rng(0).permutation(len(photons.tick))
    columns = {"cycle": photons.cycle[order], "tick": photons.tick[order]}
    np.savez(tmp_path / "list.npz", pixel=photons.pixel[order], **columns)
    np.savez(tmp_path / "grid.npz", row=photons.pixel[order] // 3, col=photons.pixel[order] % 3, **columns)
    for name, shape, backend in ("list", (1, 1, 6), "emulator"), ("grid", (1, 2, 3), "golden"):
        capture = replay(tmp_path / f"{name}.npz", config, backend=backend)
        assert capture.shape == shape
        np.testing.assert_array_equal(capture.boundaries.reshape(6, -1), emulate(config, photons).boundaries)


def test_frames_run_on_through_blocks_and_empty_stretches(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", cycle=[0, 15, 16, 99], tick=[1, 2, 3, 4])
    whole = replay(tmp_path / "a.npz", SensorConfig(cycles=10))
    assert whole.detections.ravel().tolist() == [1, 2, 0, 0, 0, 0, 0, 0, 0, 1]
    monkeypatch.setattr("countfree.io.replay.BLOCK_PIXELS", 3)
    assert_same_registers(replay(tmp_path / "a.npz", SensorConfig(cycles=10)), whole)


def test_a_clearly_short_last_frame_is_dropped_with_a_notice(tmp_path):
    np.savez(tmp_path / "a.npz", cycle=np.arange(2498), tick=np.zeros(2498, int))
    with pytest.warns(CountfreeWarning, match="498 of 1,000 cycles"):
        assert replay(tmp_path / "a.npz", SensorConfig(cycles=1000)).shape[0] == 2
    assert replay(tmp_path / "a.npz", SensorConfig(cycles=1250)).shape[0] == 2
    with pytest.raises(FileError, match="give cycles=2498"):
        replay(tmp_path / "a.npz", SensorConfig(cycles=9000))


def test_a_delay_beyond_the_period_counts_in_a_later_cycle(tmp_path):
    file = table(
        tmp_path / "a.npz",
        cycle=Photon.cycle // 2 * 2,
        delay_ps=Photon.cycle % 2 * 100_000 + Photon.dtime * 25,
    )
    with pytest.warns(CountfreeWarning, match="pass one period"):
        assert_replays_as_expected(file)


def test_recorded_bins_that_do_not_divide_into_ticks_leave_no_comb(tmp_path):
    dtime = np.tile(np.arange(400), 100)
    file = write_ptu(
        tmp_path / "a.ptu", hydraharp_t3(np.arange(40_000), dtime, dtime * 0), MeasDesc_Resolution=250e-12
    )
    ticks = np.concatenate([batch[1] for batch in in_time_order(open_recording(file), SensorConfig(), 0)])
    assert np.bincount(ticks).std() / np.bincount(ticks).mean() < 0.03
    assert np.bincount((dtime * 250 / 390.625).astype(int)).std() / np.bincount(ticks).mean() > 0.3


@pytest.mark.parametrize("name", ["ptu t3", "pt3", "ht3 2.0", "spc"])
def test_a_truncated_stream_is_read_as_far_as_it_goes(tmp_path, cli, name):
    file = FORMATS[name](tmp_path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4 | 1])
    flags = "--resolution 25ps --ticks 250 --cycles 35000 --channel 1"
    assert "truncated" in cli(f"replay {file.name} {flags} -o out.h5").err
    np.testing.assert_array_equal(
        countfree.load_capture("out.h5").boundaries[:, 0, 0], expected_registers().boundaries[:1]
    )


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("new_name", ["renamed", "renamed.dat", "renamed.npy"])
def test_a_recording_is_known_by_its_content(tmp_path, cli, name, new_name):
    if (name, new_name) != ("spc", "renamed.npy"):  # it has no signature to overrule a name with
        file = FORMATS[name](tmp_path).rename(tmp_path / new_name)
        assert f"1 ({Photon.channel.sum():,} photons)" in cli(f"info {new_name} --resolution 25ps").out
        assert_replays_as_expected(open_recording(file, resolution_s=25e-12))


@pytest.mark.parametrize("name", ["photon-hdf5", "ticks"])
def test_a_truncated_container_is_refused(tmp_path, cli, name):
    file = FORMATS[name](tmp_path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4 | 1])
    message = cli(f"replay {file.name} --resolution 25ps -o out.h5", status=2).err
    assert file.name in message
    assert "truncated" in message or "damaged" in message
    assert list(tmp_path.iterdir()) == [file]


def test_a_missing_channel_lists_those_present(tmp_path, cli):
    file, counts = FORMATS["ptu t3"](tmp_path), np.bincount(Photon.channel)
    listing = f"0 ({counts[0]:,} photons), 1 ({counts[1]:,} photons)"
    assert listing in cli("replay a.ptu --channel 2 -o out.h5", status=2).err
    assert listing in cli("replay a.ptu -o out.h5").err
    assert listing in cli("info a.ptu").out
    write_ptu(file, hydraharp_t3(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), markers=[(9999, 1)]))
    assert "no photons" in cli("replay a.ptu -o out.h5", status=2).err


@pytest.mark.parametrize(
    ("columns", "flags", "named"),
    [
        ({"cycle": [0], "tick": [256]}, "", "ticks 0 to 255"),
        ({"cycle": [0, -1], "tick": [1, 1]}, "", "photon 2 has cycle = -1"),
        ({"cycle": [0.5], "tick": [1]}, "", "whole number"),
        ({"cycle": [0], "delay_ps": [np.nan]}, "", "delay_ps = nan"),
        ({"cycle": [0, 1], "tick": [1]}, "", "one length"),
        ({"cycle": [0]}, "", "cycle and tick"),
        ({"cycle": np.array([{}]), "tick": [1]}, "", "pickled"),
        ({"cycle": [0, 10**14], "tick": [1, 1]}, "", "stray"),
        ({"cycle": [0], "tick": [1], "pixel": [10**12]}, "", "limit"),
        ({"cycle": [0], "tick": [1]}, "--gate 2ns 1ns", "start before it stops"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(tmp_path, cli, columns, flags, named):
    np.savez("bad.npz", **columns)
    message = cli(f"replay bad.npz {flags} -o out.h5", status=2).err
    assert "bad.npz" in message
    assert named in message
    assert not (tmp_path / "out.h5").exists()


def test_a_period_that_contradicts_the_file_wins_with_a_notice(tmp_path, cli):
    FORMATS["ptu t3"](tmp_path)
    assert "period as 100ns; using 80ns" in cli("replay a.ptu --period 80ns -o out.h5").err
    assert countfree.load_capture("out.h5").config.period_s == 80e-9


def test_a_scan_written_by_ptufile_becomes_a_raster(tmp_path):
    peaks = np.arange(40, 40 + 2 * 3 * 4 * 8, 8).reshape(2, 3, 4)
    counts = np.zeros((2, 3, 4, 1, 256), "u2")
    np.put_along_axis(counts, peaks[..., None, None], 90, axis=-1)
    ptufile.imwrite(tmp_path / "scan.ptu", counts, 100e-9, 100e-9 / 256, pixel_time=100e-9 * 100)
    capture = replay(tmp_path / "scan.ptu")
    assert (capture.shape, capture.config.cycles) == ((2, 3, 4), 100)
    assert (capture.detections == 90).all()
    assert np.median(capture.boundary_ticks, axis=-1) == pytest.approx(peaks + 0.5, abs=0.6)


def test_a_bidirectional_scan_turns_odd_lines_round_and_drops_a_short_frame(tmp_path):
    starts = np.arange(3) * 1000 + 100
    markers = [*((at, 1) for at in starts), *((at + 600, 2) for at in starts), (1900, 4)]
    sync = np.array([50, 110, 1110, 1111, 1699, 1700, 2110])
    tags = {
        "ImgHdr_PixX": 3,
        "ImgHdr_PixY": 2,
        "ImgHdr_LineStart": 1,
        "ImgHdr_LineStop": 2,
        "ImgHdr_Frame": 3,
        "ImgHdr_BiDirect": 1,
    }
    file = write_ptu(tmp_path / "a.ptu", hydraharp_t3(sync, sync * 0, sync * 0, markers), **tags)
    with pytest.warns(CountfreeWarning, match="short of 2 lines"):
        assert replay(file).detections.tolist() == [[[1, 0, 0], [1, 0, 2]]]


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_cells_of_sorted_delays_decode_beyond_the_gates_length(tmp_path, cli, version):
    random, truth_m = np.random.default_rng(2), np.linspace(20, 22, 12).reshape(3, 4)
    cells = np.empty((3, 4), object)
    for place, distance_m in np.ndenumerate(truth_m):
        delays_s = np.append(
            random.normal(distance_m / 149_896_229, 0.106e-9, 45), random.uniform(0, 300e-9, 40)
        )
        cells[place] = np.sort(np.floor(delays_s / 8e-12))
    cells[1, 2] = np.zeros(0)
    variables = {"photonArrivals": cells, "other": np.ones((3, 4))}
    scipy.io.savemat("a.mat", variables) if version == "5" else recorders.write_mat_7_3(
        tmp_path / "a.mat", **variables
    )

    assert "photonArrivals" in cli("replay a.mat -o c.h5", status=2).err
    assert "--resolution" in cli("replay a.mat --variable photonArrivals -o c.h5", status=2).err
    flags = "--variable photonArrivals --resolution 8ps --gate 120ns 160ns"
    assert "no dead time" in cli(f"replay a.mat {flags} --dead-time 75ns -o c.h5", status=2).err
    cli(f"replay a.mat {flags} -o c.h5")
    assert "spread evenly" in cli("info c.h5").out
    result = decode(countfree.load_capture("c.h5"), spatial_filter="none")
    assert result.valid.sum() == 11
    assert not result.valid[0, 1, 2]
    assert rms((result.distance_m - truth_m)[result.valid]) < 0.012


@pytest.mark.parametrize("timing", ["ptu", "absolute"])
def test_calibrating_a_bright_recording_finds_what_made_it(tmp_path, timing):
    config = SensorConfig(80.03e-9, 4000, dead_time_s=43e-9, cycles=150_000, laser_off_cycles=0)
    calibration = countfree.Calibration(countfree.Pulse.gaussian(0.8e-9), time_offset_s=3e-9)
    source = PhotonSource(config, calibration)
    (photons,) = source.photons(countfree.Scene.flat(2.0, 1.5, 0.7), 0, 0, blind_too=False)
    if timing == "ptu":
        tags = {"MeasDesc_GlobalResolution": config.period_s, "MeasDesc_Resolution": config.tick_s}
        file = write_ptu(
            tmp_path / "a.ptu", hydraharp_t3(photons.cycle, photons.tick, photons.tick * 0), **tags
        )
    else:
        np.savez(file := tmp_path / "a.npz", time_ps=(photons.time_ticks(4000) + 0.5) * config.tick_s * 1e12)
    countfree.save_settings(tmp_path / "setup.toml", countfree.calibrate(file, distance_m=2.0))
    found = countfree.load_settings(tmp_path / "setup.toml")
    assert found.get("period") * 1e9 == pytest.approx(80.03, abs=1e-5)
    assert found.get("dead_time") * 1e9 == pytest.approx(43, abs=0.1)
    assert found.calibration().pulse.fwhm_s * 1e9 == pytest.approx(0.8, rel=0.15)
    settings = found | Settings(cycles=2500)
    result = decode(replay(file, settings.config(), settings.calibration()))
    assert (result.signal.mean(), result.background.mean()) == pytest.approx((1.5, 0.7), rel=0.08)
    assert result.distance_m.mean() == pytest.approx(2.0, abs=0.005)
