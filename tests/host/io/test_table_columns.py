"""Which columns of a table mean what, and the doubts that are refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import countfree
from countfree import CountfreeWarning, FileError, SensorConfig, load_depth, open_recording, replay

NAN = np.nan
DEPTH_M = [[2.1, 2.2], [2.3, 2.4]]


def table(folder, text, encoding="utf-8"):
    (file := folder / "t.csv").write_bytes(text.encode(encoding))
    return file


@pytest.mark.parametrize("names", ["row,col", "Row,Column", "y,x", "pixel_y,pixel_x", "row_index,col_index"])
def test_rows_and_columns_of_photons_are_read_under_their_usual_names(tmp_path, names):
    file = table(tmp_path, f"{names},cycle,tick\n0,0,1,5\n1,2,2,5\n1,2,2499,5\n")
    assert replay(file).detections.tolist() == [[[1, 0, 0], [0, 0, 2]]]


@pytest.mark.parametrize("name", ["pixel", "pixel_id", "Pixel Index", "spad", "x"])
def test_a_list_of_pixels_is_read_under_its_usual_names(tmp_path, name):
    file = table(tmp_path, f"{name},cycle,tick\n0,1,5\n1,2,5\n1,2499,5\n")
    assert replay(file).detections.tolist() == [[[1, 2]]]


def test_ranges_may_have_pixels_by_x_and_y(tmp_path):
    rows = "".join(f"{shot},{shot % 3},{shot % 2},{5 + shot % 7 / 100}\n" for shot in range(600))
    assert open_recording(table(tmp_path, "shot,x,y,range_m\n" + rows)).shape == (2, 3)


def test_a_column_that_is_left_unread_is_named(tmp_path):
    np.savez(tmp_path / "t.npz", cycle=[1], tick=[5], mirror=[0])
    for file in tmp_path / "t.npz", table(tmp_path, "mirror,cycle,tick\n0,1,5\n"):
        with pytest.warns(CountfreeWarning, match="left unread: mirror"):
            open_recording(file)
    with pytest.warns(CountfreeWarning, match="left unread: kelvin"):
        capture = countfree.load_registers(
            table(tmp_path, "y,x,kelvin,b1,b2,b3\n1,1,290,900,950,990\n2,1,290,800,850,890\n"),
            SensorConfig(bins=4),
        )
    assert capture.boundaries.tolist() == [[[[900, 950, 990]], [[800, 850, 890]]]]


@pytest.mark.parametrize("step", [1, -1], ids=["in order", "backwards"])
@pytest.mark.parametrize("start", [0, 1000], ids=["starting again", "running on"])
def test_a_column_of_frames_makes_the_frames(tmp_path, start, step):
    rows = [f"{f + 1},{f * start + cycle},9\n" for f in range(3) for cycle in range(0, 1000, 1 + 2 * f)]
    file = table(tmp_path, "frame,cycle,tick\n" + "".join(rows[::step]))
    capture = replay(file)
    assert (capture.config.cycles, capture.detections.ravel().tolist()) == (1000, [1000, 334, 200])
    with pytest.raises(FileError, match="give cycles=1000"):
        replay(file, SensorConfig(cycles=400))


def test_a_stray_pixel_number_is_refused_however_short_the_table(tmp_path):
    with pytest.raises(FileError, match="stray"):
        replay(table(tmp_path, "cycle,delay_ps,row,col\n1,100,0,0\n2,100,0,0\n3,100,3000,3000\n"))


@pytest.mark.parametrize("name", ["range_m", "height_m"])
@pytest.mark.parametrize("fills", [[-9999], [65535], [-999.9] * 900, [-32768, 99999], [3.4e38], [123456.7]])
def test_fill_values_are_left_out(tmp_path, name, fills):
    numbers = np.random.default_rng(0)
    metres = np.where(
        numbers.random(3000) < 0.7, numbers.normal(12.5, 0.03, 3000), numbers.uniform(0, 30, 3000)
    )
    rows = [f"{shot},{value:.3f}\n" for shot, value in enumerate(metres)]
    clean = replay(table(tmp_path, f"shot,{name}\n" + "".join(rows)))
    filled = [f"{1500 + index},{value}\n" for index, value in enumerate(fills)]
    with pytest.warns(CountfreeWarning, match=f"{len(fills)} row.*fill value"):
        capture = replay(table(tmp_path, f"shot,{name}\n" + "".join(rows + filled)))
    assert capture.config == clean.config
    np.testing.assert_array_equal(capture.boundaries, clean.boundaries)


def test_a_height_of_999_m_among_its_like_is_no_fill_value(tmp_path, recwarn):
    heights_m = [*np.random.default_rng(0).uniform(950, 998.9, 999).round(2), 999]
    rows = "".join(f"{shot},{height}\n" for shot, height in enumerate(heights_m))
    assert replay(table(tmp_path, "shot,height\n" + rows)).detections.sum() == 1000
    assert not recwarn


@pytest.mark.parametrize(
    "text",
    [
        "row,col,depth_m\n0,0,2.1\n0,1,2.2\n,,\n1,0,2.3\n1,1,2.4\n",
        "Depth (mm);X;Y\n2400;2;2\n2100;1;1\n2200;2;1\n2300;1;2\n",
        ",1,2\n1,2.1,2.2\n2,2.3,2.4\n",
        ",0,1\n0,2.1,2.2\n1,2.3,2.4\n",
        "y/x\t1\t2\n1\t2,1\t2,2\n2\t2,3\t2,4\n",
        '"","V1","V2"\n"1",2.1,2.2\n"2",2.3,2.4\n',
        "row,a,b\n1,2.1,2.2\n2,2.3,2.4\n",
        "A room,\n,\n2.1,2.2\n\n2.3,2.4\n\n",
    ],
)
def test_a_depth_table_may_have_labels_or_a_row_for_each_pixel(tmp_path, text):
    np.testing.assert_allclose(load_depth(table(tmp_path, text)), DEPTH_M)


def test_a_pixel_that_a_list_leaves_out_has_no_surface(tmp_path):
    file = table(tmp_path, "row,col,depth\n0,0,2.1\n1,1,2.4\n")
    np.testing.assert_array_equal(load_depth(file), [[2.1, NAN], [NAN, 2.4]])


def test_a_column_whose_first_surface_is_far_down_is_kept(tmp_path):
    depth_m = load_depth(table(tmp_path, ",2.5,\n" * 300 + "3.5,2.5,4.5\n"))
    np.testing.assert_array_equal(depth_m[-2:], [[NAN, 2.5, NAN], [3.5, 2.5, 4.5]])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (",,,\n2.1,2.2,2.3,2.4\n,,,\n3.1,3.2,3.3,3.4\n", "line 1 has only empty cells"),
        ("2.1,2.2\n2.3,2.4\n,\n", "line 3 has only empty cells"),
        ("1,2.1,2.2\n2,2.3,2.4\n", "first column could be labels"),
        ("1,2,3\n2.1,2.2,2.5\n2.3,2.4,2.6\n", "first row could be labels"),
        ("0,0,2.1\n0,1,2.2\n1,0,2.3\n1,1,2.4\n", "first two columns could be labels"),
        ("x,y,z\n0.5,0.1,2.1\n0.7,0.1,2.2\n", "must count pixels"),
        ("depth,intensity\n2.1,0.5\n2.2,0.7\n", "not that of an image"),
        ("row,col,depth\n0,0,2.1 m\n0,1,2.2 m\n", "not that of an image"),
        ("row,col,depth\n0,0,2.1\n0,0,2.2\n", "once each"),
        ("row,col,depth\n0,0,2.1\n9000,9000,2.2\n", "stray"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no numbers under")
def test_a_depth_table_that_can_be_read_two_ways_is_refused(tmp_path, text, named):
    with pytest.raises(FileError, match=named):
        load_depth(table(tmp_path, text))


@given(
    shape=st.tuples(st.integers(1, 5), st.integers(2, 6)),
    locale=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Tiefe für Raum\n", "# in m\n\n"]),
    quote=st.sampled_from(["", '"']),
)
def test_a_depth_table_reads_the_same_however_it_is_saved(
    tmp_path_factory, shape, locale, encoding, ending, title, quote
):
    depth_m = np.random.default_rng(shape).uniform(1, 9, shape).round(2)
    rows = (
        locale[0].join(f"{quote}{each:.2f}{quote}".replace(".", locale[1]) for each in row) for row in depth_m
    )
    text = (title + "\n".join(rows) + "\n").replace("\n", ending)
    np.testing.assert_array_equal(load_depth(table(tmp_path_factory.mktemp("t"), text, encoding)), depth_m)


def test_a_table_may_be_very_wide(tmp_path):
    counts = np.random.default_rng(0).uniform(0, 99, (4, 32768)).round(1)
    np.savetxt(tmp_path / "t.csv", counts, "%.1f", ",")
    np.testing.assert_array_equal(countfree.load_transients(tmp_path / "t.csv"), counts)


def test_65535_is_no_surface_unless_the_image_is_ours(tmp_path):
    Image.fromarray(np.array([[2000, 65535]], "u2")).save(tmp_path / "d.png")
    with pytest.warns(CountfreeWarning, match="65535"):
        np.testing.assert_array_equal(load_depth(tmp_path / "d.png", 0.001), [[2, NAN]])
    far_m = np.full((1, 1, 1), 65.535)
    countfree.save_result(
        tmp_path / "d.png", countfree.Result(*[far_m] * 6, far_m > 0, *[far_m < 0] * 2), png_scale_m=0.001
    )
    assert load_depth(tmp_path / "d.png").item() == pytest.approx(65.535)


def test_raw_nyu_frames_are_not_taken_for_depths(cli):
    Image.fromarray(np.full((4, 4), 900, "u2")).save("d-1294886362.238178-3118787619.pgm")
    assert "disparities" in cli("simulate --depth . --depth-scale 0.001 -o c.h5", status=2).err
