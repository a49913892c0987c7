"""Results for other tools: z-depth, a camera's intrinsics, LAS and LAZ."""

from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pytest
import tifffile
from PIL import Image
from plyfile import PlyData

import countfree
from countfree import ConfigError, CountfreeWarning, Result, Scene


def result_of(distance_m, **more):
    distance_m = np.array(distance_m, float)
    valid, ones = np.isfinite(distance_m), np.ones_like(distance_m)
    return Result(
        distance_m, 0.01 * ones, 0.5 * ones, ones, 0.25 * ones, ones, valid, ones * 0, ones < 0, **more
    )


@pytest.mark.parametrize("camera", ["--fov 70", "--intrinsics 11 13 6.5 7"])
def test_a_wall_that_goes_in_as_z_depth_comes_out_flat(cli, camera):
    np.save("z.npy", np.full((12, 16), 2.0))
    cli(f"simulate --depth z.npy --z-depth {camera} --signal 4 -o c.h5")
    cli(f"decode c.h5 --z-depth {camera} -o z.tif")
    cli("decode c.h5 -o r.npz")
    assert countfree.load_result("r.npz").distance_m.max() > 2.5
    assert "within 1 %: 100.0%" in cli(f"score r.npz --truth z.npy --z-depth {camera}").out
    cli(f"export r.npz --z-depth {camera} -o z.png")
    for name in "a.ply", "a.las", "a.laz":
        cli(f"export r.npz {camera} -o {name}")
    depths_m = (
        tifffile.imread("z.tif"),
        np.array(Image.open("z.png")) / 1e3,
        PlyData.read("a.ply")["vertex"]["z"],
    )
    for z_m in *depths_m, laspy.read("a.las").z, laspy.read("a.laz").z:
        assert np.ravel(z_m) == pytest.approx([2] * 192, abs=0.02)
    assert Path("a.laz").stat().st_size < Path("a.las").stat().st_size


def test_las_has_each_return_where_one_works_it_out(tmp_path):
    nan = np.nan
    second = {"second_distance_m": [[[nan, nan, 26]]], "second_sigma_m": [[[nan, nan, 0.2]]]}
    second["second_signal"] = [[[nan, nan, 0.125]]]
    result = result_of([[[5, nan, 13]]], **{name: np.array(each) for name, each in second.items()})
    # The first pixel's ray is (-3, 0, 4) and the last one's (5, 0, 12), in a camera with these.
    countfree.save_result(tmp_path / "a.laz", result, intrinsics=(12 / 7, 1, 9 / 7, 0))
    cloud = laspy.read(tmp_path / "a.laz")
    np.testing.assert_allclose(cloud.xyz, [[-3, 0, 4], [5, 0, 12], [10, 0, 24]], atol=1e-4)
    assert (list(cloud.return_number), list(cloud.number_of_returns)) == ([1, 1, 2], [1, 2, 2])
    assert cloud.intensity.tolist() == [2048, 2048, 512]
    assert cloud.sigma == pytest.approx([0.01, 0.01, 0.2])
    assert cloud.reflectance == pytest.approx([0.25] * 3)


def test_a_video_gives_numbered_clouds_that_may_be_empty_or_far(tmp_path):
    files = countfree.save_result(tmp_path / "a.las", result_of([[[np.nan]], [[5e5]]]), fov_deg=1)
    assert [file.name for file in files] == ["a_0000.las", "a_0001.las"]
    assert [list(laspy.read(file).z) for file in files] == [[], [5e5]]


@pytest.mark.parametrize("latitudes", [[-72.5, -72.6], [np.nan] * 2])
def test_a_track_is_one_cloud_on_the_globe_or_along_itself(tmp_path, latitudes):
    maps = {
        "height_m": [90, 91],
        "along_track_m": [0, 70],
        "latitude_deg": latitudes,
        "longitude_deg": [67, 68],
    }
    track = result_of(
        [[[10]], [[9]]], **{name: np.reshape(each, (2, 1, 1)) * 1.0 for name, each in maps.items()}
    )
    (file,) = countfree.save_result(tmp_path / "a.las", iter(track))
    cloud, placed = laspy.read(file), np.isfinite(latitudes[0])
    np.testing.assert_allclose(
        cloud.xyz, [[67, -72.5, 90], [68, -72.6, 91]] if placed else [[0, 0, 90], [70, 0, 91]]
    )
    assert len(cloud.vlrs.get("WktCoordinateSystemVlr")) == placed
    with pytest.raises(ConfigError, match="no image"):
        countfree.save_result(tmp_path / "b.las", track, fov_deg=60)
    lost = np.full((2, 1, 1), np.nan)
    with pytest.raises(ConfigError, match="no place"):
        countfree.save_result(tmp_path / "b.las", replace(track, along_track_m=lost, latitude_deg=lost))


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("-o a.las", "--fov"),
        ("--z-depth -o a.png", "--intrinsics"),
        ("--fov 60 -o a.png", "--z-depth"),
        ("--z-depth --fov 60 -o a.csv", ".png or .tif"),
        ("--fov 60 --intrinsics 9 9 1 1 -o a.laz", "keep one"),
        ("--intrinsics 0 9 1 1 -o a.laz", "fx"),
    ],
)
def test_a_missing_or_wrong_camera_is_refused(cli, flags, named):
    countfree.save_result("r.npz", result_of(np.ones((1, 3, 3))))
    assert named in cli(f"export r.npz {flags}", status=2).err
    assert [file.name for file in Path().iterdir()] == ["r.npz"]


def test_the_intrinsics_of_a_larger_image_get_a_notice(tmp_path):
    with pytest.warns(CountfreeWarning, match="that frame's own pixels"):
        countfree.save_result(
            tmp_path / "a.ply", result_of(np.ones((1, 24, 32))), intrinsics=(50, 50, 31.5, 23.5)
        )


def test_reflectance_is_drawn_only_where_it_is_a_share_of_white():
    cube = np.zeros((2, 2, 256))
    cube[..., 90] = 1
    transients, depth = (
        Scene.from_transients(cube, 1, 1, apply_pulse=True),
        Scene.from_depth([[5, 6]] * 2, 30, 1),
    )
    for scene, drawn in (transients, False), (depth, True):
        figure = countfree.plot_result(countfree.decode(countfree.simulate(scene)))
        assert ("reflectance" in [axes.get_title() for axes in figure.axes]) == drawn
    assert repr(transients) == "<Scene: 2 x 2 pixels; transients of 256 bins; signal 1, background 1>"
    assert repr(depth) == "<Scene: 2 x 2 pixels; surfaces at 5 to 6 m; signal 0.833 to 1.2, background 1>"
