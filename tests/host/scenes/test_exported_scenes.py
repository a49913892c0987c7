"""Scenes and pulses as instruments, MATLAB and spreadsheets export them."""

import re
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import typer.main

import countfree
from countfree import (
    CountfreeWarning,
    FileError,
    Scene,
    load_depth,
    load_pulse,
    load_reflectance,
    load_transients,
)
from countfree.cli import app
from support import rms
from support.recorders import write_mat_7_3

MATLAB_SAMPLES = Path(scipy.io.__file__).parent / "matlab/tests/data"


def histogram_text(header, first_ns, bin_ns, bins, scale=1.0, delimiter="\t", curves=1):
    times = first_ns + bin_ns * np.arange(bins)
    counts = 2 + 3000 * np.exp(-0.5 * ((times - 20.014) / 0.106) ** 2)
    rows = (
        delimiter.join([f"{time * scale:.8g}", *[f"{count:.0f}"] * curves])
        for time, count in zip(times, counts, strict=True)
    )
    return header + "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("text", "pixels"),
    [
        (histogram_text("time_ns\tcounts\n", 0, 0.1, 1000), 1),
        (histogram_text("Time (ps);Counts\n", 12, 0.05, 300, 1e3, ";"), 1),
        (histogram_text("A title\nt,a,b\n\N{MICRO SIGN}s,,\n", -5, 0.05, 900, 1e-3, ",", curves=2), 2),
        (histogram_text("", 0.05, 0.1, 1000), 1),
    ],
    ids=["a period", "a part of one", "a row of units", "no header"],
)
def test_a_column_of_times_places_a_histogram_and_is_no_pixel(cli, text, pixels):
    Path("h.txt").write_text(text, "utf-8")
    cli("simulate --transient h.txt -o c.h5")
    cli("decode c.h5 -o r.npz")
    assert np.load("r.npz")["distance"].ravel() == pytest.approx([3] * pixels, abs=0.008)


def test_times_with_a_unit_give_the_bin_and_are_not_contradicted(cli):
    Path("h.csv").write_text(histogram_text("time_ns,counts\n", 19.5, 0.05, 21, delimiter=","))
    assert load_pulse("h.csv", None) == load_pulse("h.csv", 50e-12)
    cli("simulate --distance 1 --pulse h.csv -o c.h5")
    assert countfree.load_capture("c.h5").calibration.pulse.fwhm_s == pytest.approx(0.25e-9, rel=0.05)
    for flags in "--distance 1 --pulse h.csv --pulse-bin 8ps", "--transient h.csv --transient-bin 8ps":
        assert "50ps apart, not 8ps" in cli(f"simulate {flags} -o x.h5", status=2).err
    Path("h.csv").write_text("time_ns,counts\n0,1\n1,5\n7,2\n")
    with pytest.raises(FileError, match="do not rise evenly"):
        load_pulse("h.csv", 1e-9)


@pytest.mark.parametrize("title", ["Instrument response\t\n\t\n", "\tIRF\tof Monday\n", "IRF\n"])
def test_a_title_padded_with_delimiters_is_no_header(tmp_path, title):
    (tmp_path / "p.txt").write_text(title + "0.00\t1\n0.05\t4.5\n0.10\t2\n")
    assert load_pulse(tmp_path / "p.txt", 50e-12).weights.tolist() == [1, 4.5, 2]


@pytest.mark.parametrize("nothing", ["nan", "NaN", "inf", "", "NA", "#N/A"])
@pytest.mark.parametrize("rows", [["1.5,x,2", "2,3,4"], ["x,1.5,2", "2,3,x"], ["1.5,x,2", "2,x,4"]])
def test_a_cell_with_no_number_is_no_surface(tmp_path, nothing, rows):
    (tmp_path / "d.csv").write_text("\n".join(rows).replace("x", nothing) + "\n")
    expected = [[float(cell.replace("x", "nan")) for cell in row.split(",")] for row in rows]
    np.testing.assert_array_equal(load_depth(tmp_path / "d.csv"), expected)


def test_an_empty_last_column_gets_a_notice_and_one_of_nan_stays(tmp_path):
    (tmp_path / "d.csv").write_text("1.5,2,\n2,3,\n")
    with pytest.warns(CountfreeWarning, match="column 3 .* is empty"):
        assert load_depth(tmp_path / "d.csv").shape == (2, 2)
    (tmp_path / "d.csv").write_text("1.5,2,nan\n2,3,nan\n")
    assert load_depth(tmp_path / "d.csv").shape == (2, 3)


def test_no_message_names_a_flag_that_its_command_lacks(cli):
    Path("d.csv").write_text("2.551;6.503\n3.615;5.563\n")
    np.savez("two.npz", a=np.ones((2, 31)), b=np.ones((2, 31)))
    np.savez("photons.npz", cycle=[0], tick=[20_000])
    assert "--decimal" in cli("simulate --depth d.csv -o c.h5", status=2).err
    cli("simulate --depth d.csv --decimal . -o c.h5")
    cli("decode c.h5 -o r.npz")
    assert "4 pixels" in cli("score r.npz --truth d.csv --decimal .").out
    commands = typer.main.get_command(app).commands
    for line, cause in {
        "decode two.npz -o x.npz": "a (2, 31), b (2, 31); or call it boundaries",
        "info photons.npz": "tick 20000",
        "study scenes --depth d.csv -o out": "--decimal",
        "study real-pulse --recording photons.npz -o out": "tick 20000",
        "score r.npz --truth two.npz": "--variable",
    }.items():
        message = cli(line, status=2).err
        flags = {flag for option in commands[line.split()[0]].params for flag in option.opts}
        assert cause in message
        assert set(re.findall(r"--[a-z-]+", message)) <= flags, message


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_matlab_cells_of_numbers_of_lists_or_of_one_array_are_read(tmp_path, version):
    def stored(values, shape):
        cells = np.empty(len(values), object)
        for index, value in enumerate(values):
            cells[index] = np.array(value, float)
        write = (
            write_mat_7_3 if version == "7.3" else lambda path, **variables: scipy.io.savemat(path, variables)
        )
        write(tmp_path / "a.mat", D=cells.reshape(shape))
        return tmp_path / "a.mat"

    np.testing.assert_array_equal(
        load_depth(stored([[1], [2], [], [4], [5], [6]], (2, 3))), [[1, 2, np.nan], [4, 5, 6]]
    )
    assert load_transients(stored([[1, 2, 3], []], (1, 2))).tolist() == [[[1, 2, 3], [0, 0, 0]]]
    with pytest.raises(FileError, match="replay"):
        load_depth(stored([[1, 2], [3]], (1, 2)))


def test_a_sparse_matrix_is_pixels_by_bins(tmp_path):
    dense = np.zeros((3, 40))
    dense[[0, 1, 1, 2], [7, 7, 30, 39]] = 5, 6, 7, 8
    sparse = scipy.sparse.csc_array(dense)
    scipy.io.savemat(tmp_path / "5.mat", {"counts": sparse})
    scipy.sparse.save_npz(tmp_path / "a.npz", sparse)
    with h5py.File(write_mat_7_3(tmp_path / "7.mat"), "r+") as file:
        file.update({"counts/data": sparse.data, "counts/ir": sparse.indices, "counts/jc": sparse.indptr})
        file["counts"].attrs["MATLAB_sparse"] = 3
    for name in "5.mat", "7.mat", "a.npz":
        np.testing.assert_array_equal(load_transients(tmp_path / name), dense)


def test_ones_are_white_however_they_are_stored(tmp_path):
    scipy.io.savemat(tmp_path / "logical.mat", {"albedo": np.ones((2, 2), bool)})
    with h5py.File(write_mat_7_3(tmp_path / "logical_7.mat", albedo=np.ones((2, 2), "u1")), "r+") as file:
        file["albedo"].attrs["MATLAB_class"] = np.bytes_("logical")
    (tmp_path / "a.csv").write_text("1,1\n1,1\n")
    (tmp_path / "a.pgm").write_text("P2\n# by hand\n2 2\n1000\n1000 1000 1000 1000\n")
    (tmp_path / "a.pfm").write_bytes(b"PF\n2 2\n-1.0\n" + struct.pack("<12f", *[1, 0.5, 0] * 4))
    for file in tmp_path.iterdir():
        assert load_reflectance(file).tolist() == [[1, 1], [1, 1]], file
    with pytest.warns(CountfreeWarning, match="up to 5"):  # MATLAB wrote these doubles as bytes
        assert load_reflectance(MATLAB_SAMPLES / "testmatrix_7.4_GLNX86.mat")[0].tolist() == [1, 2, 3, 4, 5]
    for white in np.uint8(255), np.uint16(65535):
        assert Scene.from_depth([[1.0]], 3, 0, np.full((1, 1), white)).signal.item() == 3


@pytest.mark.parametrize(
    "content",
    [
        b"P5 1 2 10000\n" + struct.pack(">2H", 200, 10),
        b"P5\n1 2\n200\n" + bytes([200, 10]),
        b"Pf\n1 2\n-0.0039\n" + struct.pack("<2f", 10, 200),
        b"Pf\r\n1 2\r\n1.0\r\n" + struct.pack(">2f", 10, 200),
    ],
)
def test_a_netpbm_depth_map_has_its_stored_values_under_any_name(tmp_path, content):
    (tmp_path / "depth.png").write_bytes(content)
    assert load_depth(tmp_path / "depth.png", 1).tolist() == [[200], [10]]


def test_a_rendered_cube_needs_the_pulse_and_a_measured_one_does_not(cli):
    peaks, time = 400 + np.arange(60)[:, None], np.arange(2000)
    np.save("impulse.npy", time == peaks)
    np.save("blurred.npy", np.exp(-0.5 * ((time - peaks) / 2.123) ** 2))
    assert "--apply-pulse" in cli("simulate --transient impulse.npy -o c.h5").err
    for flags in "impulse.npy --apply-pulse", "blurred.npy":
        assert not cli(f"simulate --transient {flags} -o c.h5").err
        cli("decode c.h5 -o r.npz")
        assert rms(np.load("r.npz")["distance"] - countfree.load_capture("c.h5").truth.distance_m) < 0.0035


def test_outputs_and_numbers_as_people_name_them(cli, tmp_path):
    assert (
        "HDF5" in cli("simulate --distance 2 --cycles 1e3 --pixels 1e1 --seed 9007199254740993 -o c.npz").err
    )
    assert "10 of 10" in cli("decode c.npz -o r.npz").out
    capture = countfree.load_capture("c.npz")
    assert (capture.config.cycles, capture.notes["seed"]) == (1000, "9007199254740993")
    assert "whole number" in cli("simulate --distance 2 --pixels 2.5 -o x.h5", status=2).err
    assert "both" in cli("verilog -o a.v --header ./a.v", status=2).err
    assert not (tmp_path / "a.v").exists()
