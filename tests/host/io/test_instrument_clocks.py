"""Recordings whose clock is not simply the laser's. All are of a wall at 3 m, unless they say otherwise."""

import h5py
import numpy as np
import pytest
from phconvert import bhreader

import countfree
from countfree import CountfreeWarning, FileError, SensorConfig, Settings, calibrate, open_recording
from countfree.io.recordings.survey import events_of
from support import recorders
from support.recorders import SPECIAL, hydraharp_t3, write_ptu, write_spc_of_module

pytestmark = pytest.mark.filterwarnings("ignore::countfree.CountfreeWarning")
PERIOD_S, FLIGHT_S, CYCLES = 100e-9, 3 / 149_896_229, 30_000


def detection_times_s(period_s=PERIOD_S, dead_time_s=100e-9):
    random = np.random.default_rng(3)
    returns = np.flatnonzero(random.random(CYCLES) < 0.3) * period_s + FLIGHT_S
    arrivals = np.append(random.normal(returns, 0.1e-9), random.uniform(0, CYCLES * period_s, CYCLES // 2))
    kept = [-1.0]
    for time in np.sort(arrivals):
        if time - kept[-1] >= dead_time_s:
            kept.append(time)
    return np.array(kept[1:])


TIMES_S = detection_times_s()
CYCLE, DELAY_S = (TIMES_S // PERIOD_S).astype(int), TIMES_S % PERIOD_S
MODULES = {
    "SPC-150": (50e-9, 4096),
    "SPC-630, 32-bit": (25e-9, 256),
    "SPC-630, 48-bit": (0.1e-9, 4096),
    "SPC-QC-104": (2.048131e-9, 4096),
    "SPC-QC-106": (2.048131e-9, 4096),
}


def photons_of(recording, period_s=PERIOD_S):
    pieces = list(events_of(recording, SensorConfig(period_s, dead_time_s=0)))
    return [
        np.concatenate([getattr(piece, name) for piece in pieces]) for name in ("cycle", "delay_s", "channel")
    ]


def spc_file(folder, module, with_set=True, lag_s=7e-9, rate=1.0):
    clock_s, steps = MODULES[module]
    macro, delay_steps = (
        ((TIMES_S * rate + lag_s) / clock_s).astype(int),
        (DELAY_S / PERIOD_S * steps).astype(int),
    )
    return write_spc_of_module(
        folder / "a.spc", module, macro, delay_steps, CYCLE % 4, clock_s, PERIOD_S * with_set
    )


def distance_m(cli, command):
    cli(f"{command} -o c.h5")
    cli("decode c.h5 -o r.npz")
    return np.load("r.npz")["distance"].mean()


@pytest.mark.parametrize("module", MODULES)
@pytest.mark.parametrize("with_set", [True, False])
@pytest.mark.parametrize("records_at_once", [1 << 20, 1001])
def test_every_spc_layout_gives_each_photon_its_cycle(
    tmp_path, monkeypatch, module, with_set, records_at_once
):
    monkeypatch.setattr("countfree.io.instruments.becker_hickl.RECORDS_AT_ONCE", records_at_once)
    step_s = PERIOD_S / MODULES[module][1]
    recording = open_recording(
        spc_file(tmp_path, module, with_set), resolution_s=None if with_set else step_s
    )
    cycle, delay_s, channel = photons_of(recording)
    np.testing.assert_array_equal(cycle, CYCLE)
    np.testing.assert_array_equal(channel, CYCLE % 4)
    np.testing.assert_allclose(delay_s + step_s / 2, DELAY_S, atol=0.51 * step_s)
    assert recording.config.period_s == pytest.approx(PERIOD_S, rel=1e-4)


@pytest.mark.parametrize("module", [module for module in MODULES if module != "SPC-QC-106"])
@pytest.mark.filterwarnings("ignore:file lacks definition")
def test_spc_records_decode_as_phconverts_do(tmp_path, module):
    """phconvert 0.10.2 fails on the six-input layout."""
    file, (clock_s, steps) = spc_file(tmp_path, module), MODULES[module]
    theirs = bhreader.load_spc(str(file))["photon_data"]
    recording = open_recording(file)
    macro, _, channel = photons_of(recording, clock_s)
    assert theirs["timestamps_unit"] == pytest.approx(clock_s)
    np.testing.assert_array_equal(channel, theirs["detectors"])
    np.testing.assert_array_equal(
        np.rint(photons_of(recording)[1] / PERIOD_S * steps), theirs["nanotimes"] % steps
    )
    # For the 17-bit counter phconvert adds an overflow as 2^12, so only the times before one compare.
    sound = macro < 1 << 17 if steps == 256 else slice(None)
    np.testing.assert_array_equal(macro[sound], theirs["timestamps"][sound])


@pytest.mark.parametrize(("lag_s", "rate"), [(0, 1), (31e-9, 1), (77e-9, 1), (7e-9, 1.0002)])
def test_a_macro_clock_of_any_phase_and_drift_keeps_the_gaps(tmp_path, lag_s, rate):
    file = spc_file(tmp_path, "SPC-150", lag_s=lag_s, rate=rate)
    np.testing.assert_array_equal(np.diff(photons_of(open_recording(file))[0]), np.diff(CYCLE))
    assert calibrate(file, Settings(period="100ns"), channel=0).get("dead_time") > 99e-9


def test_what_an_spc_file_lost_or_cannot_be_is_said(tmp_path, cli):
    file = spc_file(tmp_path, "SPC-150")
    words = np.fromfile(file, "<u4")
    words[[3, 9]] |= 1 << 29
    words.tofile(file)
    assert cli("replay a.spc --period 100ns -o c.h5").err.count("lost photons in 2 places") == 1
    assert "not read" in cli("info a.spc --spc-module DPC-230", status=2).err
    file.with_suffix(".set").unlink()
    np.random.default_rng(0).integers(2**32, size=999).astype("<u4").tofile(file)
    assert "--spc-module" in cli("info a.spc --resolution 1ps", status=2).err


def photon_hdf5(path, stamps, unit_s, nanotimes, **more):
    with h5py.File(path, "w") as file:
        file.attrs["format_version"] = "0.5"
        file.update(
            {"photon_data/timestamps": stamps, "photon_data/nanotimes": nanotimes.astype("u2"), **more}
        )
        file["photon_data/timestamps_specs/timestamps_unit"] = unit_s
    return open_recording(path)


def test_photon_hdf5_of_every_version_gives_the_same_delays(tmp_path):
    specs, stamps = "photon_data/nanotimes_specs", ((TIMES_S + 7e-9) / 50e-9).astype(int)
    bin_s = np.where(CYCLE % 2, 25e-12, 50e-12)
    versions = {
        "0.3": (
            (PERIOD_S - DELAY_S) / 25e-12,
            {f"{specs}/tcspc_unit": 25e-12, f"{specs}/time_reversed": True},
        ),
        "0.4": (DELAY_S / 25e-12, {f"{specs}/tcspc_unit": 25e-12}),
        "0.5": (
            DELAY_S / bin_s,
            {
                "photon_data/detectors": CYCLE % 2 * 5,
                "setup/detectors/id": [5, 0],
                "setup/detectors/tcspc_unit": [25e-12, 50e-12],
            },
        ),
    }
    for version, (nanotimes, more) in versions.items():
        recording = photon_hdf5(tmp_path / version, stamps, 50e-9, nanotimes, **more)
        cycle, delay_s, _ = photons_of(recording)
        assert recording.period_s == pytest.approx(PERIOD_S, rel=1e-4), version
        np.testing.assert_allclose(cycle * PERIOD_S + delay_s, TIMES_S, atol=51e-12, rtol=0, err_msg=version)


@pytest.mark.parametrize("flags", ["--period 25ns", ""])
def test_a_ptu_whose_clock_is_not_the_laser(tmp_path, cli, flags):
    times_s = detection_times_s(25e-9)
    pulses, dtime = (times_s // 25e-9 * 25 / 3.2).astype(int), (times_s % 25e-9 / 97e-12).astype(int)
    tags = {"MeasDesc_GlobalResolution": 3.2e-9, "MeasDesc_Resolution": 97e-12, "TTResult_SyncRate": 0}
    file = write_ptu(tmp_path / "a.ptu", hydraharp_t3(pulses, dtime, dtime * 0), **tags)
    np.testing.assert_array_equal(photons_of(open_recording(file), 25e-9)[0], times_s // 25e-9)
    assert distance_m(cli, f"replay a.ptu {flags} --dead-time 100ns --cycles 10000") == pytest.approx(
        3, abs=0.01
    )


def test_a_period_of_several_syncs_takes_its_delays_from_the_first(tmp_path, cli):
    sync, dtime = (TIMES_S // 12.5e-9).astype(int), (TIMES_S % 12.5e-9 / 25e-12).astype(int)
    tags = {"MeasDesc_GlobalResolution": 12.5e-9, "TTResult_SyncRate": 80_000_000}
    write_ptu(tmp_path / "a.ptu", hydraharp_t3(sync, dtime, dtime * 0), **tags)
    assert distance_m(cli, "replay a.ptu --period 100ns --dead-time 100ns") == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("kind", ["ptu", "ht3 2.0", "ht3 1.0 with run lengths"])
@pytest.mark.parametrize("records_at_once", [2, 3, 7])
def test_an_overflows_count_is_no_time_wherever_a_piece_ends(tmp_path, monkeypatch, kind, records_at_once):
    monkeypatch.setattr("countfree.io.instruments.picoquant.RECORDS_AT_ONCE", records_at_once)
    sync = np.cumsum(np.random.default_rng(0).geometric(1 / 400_000, 60))
    records = hydraharp_t3(sync, sync * 0 + 800, sync * 0)
    if "run lengths" in kind:
        records = recorders.with_overflows(
            sync, sync * 0 + (800 << 10), 1024, lambda n: [SPECIAL | 63 << 25 | n - 1]
        )
    file = (
        write_ptu(tmp_path / "a", records)
        if kind == "ptu"
        else recorders.write_ht3(tmp_path / "a", records, int(kind[4]))
    )
    np.testing.assert_array_equal(photons_of(open_recording(file))[0], sync)


def tagger_table(period_ps=12_495.52, photons=6000, seconds=0.6, distance_m=1.0):
    """A slow recording. Every 8th pulse gives a sync on channel 5, which is kept only before a photon."""
    random = np.random.default_rng(8)
    pulse = np.sort(random.choice(int(seconds * 1e12 / period_ps), photons, replace=False))
    delay_ps = np.where(
        random.random(photons) < 0.7,
        random.normal(distance_m * 6671.28, 100, photons),
        random.uniform(0, period_ps, photons),
    )
    times = np.rint(np.append(pulse // 8 * 8 * period_ps, pulse * period_ps + delay_ps)).astype(np.int64)
    order = np.argsort(times, kind="stable")
    return {"time_ps": times[order], "channel": np.repeat([5, 2], photons)[order]}


@pytest.mark.parametrize(
    "flags", ["", "--period 12.5ns", "--sync-channel 5", "--sync-channel 5 --period 12.5ns"]
)
def test_a_slow_taggers_period_is_found_and_refined(tmp_path, cli, flags):
    np.savez("tags.npz", **tagger_table())
    cli(f"calibrate tags.npz --channel 2 {flags} -o setup.toml")
    assert countfree.load_settings("setup.toml").get("period") * 1e9 == pytest.approx(12.49552, abs=1e-6)
    found = distance_m(cli, "replay tags.npz --config setup.toml --cycles 16e6 --photons 2000 --dead-time 0")
    assert found == pytest.approx(1, abs=0.005)


def test_a_sync_channel_gives_the_lasers_phase_and_must_be_one(tmp_path, cli):
    table = tagger_table()
    np.savez("tags.npz", time_ps=table["time_ps"] + 4321, channel=table["channel"])
    flags = "--sync-channel 5 --cycles 16e6 --photons 2000 --dead-time 0"
    assert distance_m(cli, f"replay tags.npz {flags}") == pytest.approx(1, abs=0.005)
    assert "2 (6,000 photons), 5" in cli("replay tags.npz --sync-channel 1 -o x.h5", status=2).err
    np.savez("noise.npz", time_ps=np.sort(np.random.default_rng(0).integers(10**11, size=5000)))
    assert "not periodic" in cli("info noise.npz --sync-channel 0", status=2).err
    assert "no laser period" in cli("calibrate noise.npz", status=2).err


@pytest.mark.parametrize("form", ["{}", "{}.0", '"{:,}"', "npz"])
def test_a_clock_that_has_run_for_days_is_read_exactly(tmp_path, form):
    times = [342_000_000_009_896_451 + gap for gap in (0, 1, 100_003, 7_000_000_001)]
    if form == "npz":
        np.savez(file := tmp_path / "a.npz", time_ps=times)
    else:
        (file := tmp_path / "a.csv").write_text(
            "time_ps\n" + "".join(form.format(time) + "\n" for time in times)
        )
    cycle, delay_s, _ = photons_of(open_recording(file))
    assert [(c, round(d * 1e12)) for c, d in zip(cycle.tolist(), delay_s, strict=True)] == [
        divmod(time, 100_000) for time in times
    ]


def test_times_that_were_rounded_are_refused_and_a_cut_line_is_left_out(tmp_path):
    (file := tmp_path / "a.csv").write_text("time_ps\n3.42E+17\n3.42E+17\n")
    with pytest.raises(FileError, match="whole numbers"):
        photons_of(open_recording(file))
    file.write_text("cycle,tick\n0,1\n5,2\n7")
    with pytest.warns(CountfreeWarning, match="middle of line 4"):
        assert photons_of(open_recording(file))[0].tolist() == [0, 5]
