import io
import zipfile

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import countfree
from countfree import FileError, load_depth, load_disparity, load_reflectance, load_transients
from support.recorders import write_mat_7_3

UNITS = np.array([[10, 20, 0], [40, 250, 60]])
DEPTH_M = np.where(UNITS, UNITS * 0.05, np.nan)


def write_pfm(path, values):
    path.write_bytes(b"Pf\n3 2\n-1.0\n" + values[::-1].astype("<f4").tobytes())


DEPTH_FILES = {
    "8.png": lambda path: Image.fromarray(UNITS.astype("u1")).save(path),
    "16.png": lambda path: Image.fromarray(UNITS.astype("u2")).save(path),
    "grey as rgba.PNG": lambda path: Image.fromarray(UNITS.astype("u1")).convert("RGBA").save(path, "PNG"),
    "float.tif": lambda path: tifffile.imwrite(path, np.where(UNITS, UNITS, np.nan)),
    "lzw.tiff": lambda path: Image.fromarray(UNITS.astype("u2")).save(path, compression="tiff_lzw"),
    "a.pfm": lambda path: write_pfm(path, np.where(UNITS, UNITS, np.inf)),
    "a.npy": lambda path: np.save(path, np.asfortranarray(UNITS[..., None])),
    "a.npz": lambda path: np.savez(path, Depth=UNITS, image=UNITS * 2),
    "5.mat": lambda path: scipy.io.savemat(path, {"z": UNITS, "scale": 1}),
    "7.mat": lambda path: write_mat_7_3(path, z=UNITS),
    "a.csv": lambda path: np.savetxt(path, UNITS, "%d", ","),
}


@pytest.mark.parametrize("name", DEPTH_FILES)
def test_depth_reads_alike_from_every_format(tmp_path, name):
    DEPTH_FILES[name](tmp_path / name)
    np.testing.assert_allclose(load_depth(tmp_path / name, 0.05), DEPTH_M)


def test_disparity_becomes_depth(tmp_path, cli):
    DEPTH_FILES["8.png"](tmp_path / "d.png")
    expected = np.where(UNITS, 3740 * 0.16 / (UNITS / 2 + 200), np.nan)
    np.testing.assert_allclose(load_disparity("d.png", 3740, 0.16, 200, 0.5), expected)
    cli(
        "simulate --disparity d.png --focal 3740 --baseline 0.16 --disparity-offset 200 "
        "--disparity-scale 0.5 -o c.h5"
    )
    np.testing.assert_allclose(countfree.load_capture("c.h5").truth.distance_m, expected)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P", "I;16"])
def test_reflectance_is_grey_or_the_red_of_a_colour(tmp_path, mode):
    red = Image.fromarray(np.dstack([UNITS, UNITS * 0 + 7, UNITS * 0]).astype("u1"))
    images = {
        "I;16": Image.fromarray((UNITS * 257).astype("u2")),
        "P": red.quantize(8),
        "RGB": red,
        "RGBA": red.convert("RGBA"),
    }
    (images.get(mode) or Image.fromarray(UNITS.astype("u1")).convert(mode)).save(tmp_path / "r.png")
    np.testing.assert_allclose(load_reflectance(tmp_path / "r.png"), UNITS / 255)


def test_depth_past_the_range_and_unscaled_integers_get_notices(tmp_path, cli):
    DEPTH_FILES["16.png"](tmp_path / "d.png")
    notices = cli("simulate --depth d.png -o c.h5").err
    assert "--depth-scale 0.001" in notices
    assert "4 pixels lie beyond the unambiguous range" in notices
    assert not cli("simulate --depth d.png --depth-scale 0.05 -o c.h5").err


def test_a_cube_is_memory_mapped_and_its_first_return_wins_over_multi_path(tmp_path, cli):
    time = np.arange(1000)
    cube = np.array(
        [
            [
                np.exp(-0.5 * ((time - peak) / 1.06) ** 2)
                + 0.01 * (time > peak + 20) * np.exp(-(time - peak) / 80)
                for peak in (200, 500)
            ]
        ],
        "f4",
    )
    np.save("cube.npy", cube)
    assert isinstance(load_transients("cube.npy"), np.memmap)
    cli("simulate --transient cube.npy --signal 1 --background 0.5 -o c.h5")
    cli("decode c.h5 -o r.npz")
    assert np.load("r.npz")["distance"].ravel() == pytest.approx([3.005, 7.502], abs=0.03)


def test_a_measured_histogram_in_a_text_file_lights_a_pixel(tmp_path, cli):
    np.savetxt("h.csv", 5 + 1e4 * np.exp(-0.5 * ((np.arange(300) - 200) / 1.06) ** 2), header="counts")
    cli("simulate --transient h.csv --transient-bin 100ps -o c.h5")
    cli("decode c.h5 -o r.npz")
    assert np.load("r.npz")["distance"].item() == pytest.approx(20.05e-9 * 149_896_229, abs=0.012)


def lying_npy():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    return header.getvalue()


def lying_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("depth.npy", lying_npy())


@pytest.mark.parametrize(
    ("name", "write", "named"),
    [
        ("a.npy", lambda path: np.save(path, np.array([print])), "pickled"),
        ("a.npy", lambda path: path.write_bytes(lying_npy()), "damaged"),
        ("a.npz", lying_npz, "limit"),
        ("a.npz", lambda path: np.savez(path, x=UNITS, y=UNITS), r"with variable, from: x \(2, 3\), y"),
        ("a.npy", lambda path: np.save(path, -UNITS), "negative"),
        ("a.npy", lambda path: np.save(path, np.ones((5, 5, 5))), "shape"),
        ("a.png", lambda path: Image.new("RGB", (3, 2), "red").save(path), "colour"),
        ("a.png", lambda path: path.write_text("not a picture"), "damaged"),
        ("a.png", lambda path: path.touch(), "empty"),
        ("a.png", lambda path: path.mkdir(), "folder"),
        ("a.png", lambda path: None, "no such file"),
        ("a.exr", lambda path: path.write_bytes(b"v/1\x01\x02\0\0\0"), r"use \.npy"),
    ],
)
def test_what_is_no_depth_map_is_refused_by_its_cause(tmp_path, name, write, named):
    write(tmp_path / name)
    with pytest.raises(FileError, match=f"{name}.*{named}"):
        load_depth(tmp_path / name)
