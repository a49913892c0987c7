"""Scans with the traits of real scanners, against what they were made from and against ptufile."""

import warnings

import numpy as np
import ptufile
import pytest

from countfree import decode, replay
from support.recorders import hydraharp_t3, write_ptu

ROWS, COLS, DWELL = 4, 5, 300
START, STOP, FRAME = 1, 2, 4
TRUTH_M = 1 + 0.5 * np.arange(ROWS)[:, None] + 0.05 * np.arange(COLS)
IMAGE = {
    "Measurement_SubMode": 3,
    "MeasDesc_Resolution": 8e-12,
    "ImgHdr_Dimensions": 3,
    "ImgHdr_Ident": 3,
    "ImgHdr_PixX": COLS,
    "ImgHdr_PixY": ROWS,
    "ImgHdr_LineStart": 1,
    "ImgHdr_LineStop": 2,
    "ImgHdr_Frame": 3,
    "ImgHdr_TimePerPixel": DWELL * 1e-4,
}


def scan(path, lines=(ROWS,) * 3, stop=STOP, frame=FRAME, flyback=70, sky_rows=(), late_frame=False, **tags):
    """Returns the file, and each frame's photons by row and column."""
    random, now, markers, sync, dtime = np.random.default_rng(0), 10, [], [], []
    counts = np.zeros((len(lines), max(*lines, ROWS), COLS), int)
    for index, rows in enumerate(lines):
        for row in range(rows):
            markers.append((now, START))
            if late_frame and row == 0:
                markers.append((now + 3, frame))
            for col in range(COLS * (row not in sky_rows)):
                cycles = now + col * DWELL + 1 + np.flatnonzero(random.random(DWELL - 1) < 0.5)
                sync += cycles.tolist()
                dtime += (
                    (random.normal(TRUTH_M[row % ROWS, col] / 149_896_229, 1e-10, len(cycles)) / 8e-12)
                    .astype(int)
                    .tolist()
                )
                counts[index, row, col] = len(cycles)
            now += COLS * DWELL
            if stop and row not in sky_rows:
                markers.append((now, stop))
            now += flyback
        if frame and not late_frame:
            markers.append((now, frame))
            now += 200
    records = hydraharp_t3(np.array(sync), np.array(dtime), np.zeros(len(sync), int), markers)
    return write_ptu(path, records, **{k: v for k, v in (IMAGE | tags).items() if v is not None}), counts


def replayed(file):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return replay(file), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("traits", "frames", "said", "like_ptufile"),
    [
        ({}, [0, 1, 2], "", True),
        ({"stop": 0}, [0, 1, 2], "no stop marker", True),
        ({"stop": 0, "ImgHdr_LineStop": 1}, [0, 1, 2], "no stop marker", True),
        ({"stop": 0, "ImgHdr_LineStop": None}, [0, 1, 2], "no stop marker", False),
        ({"stop": START, "ImgHdr_LineStop": 1}, [0, 1, 2], "", False),
        ({"stop": 0, "flyback": 0, "ImgHdr_TimePerPixel": None}, [0, 1, 2], "no flyback", False),
        ({"sky_rows": (0, 2)}, [0, 1, 2], "as long as the others", True),
        ({"lines": (6, 6, 6)}, [0, 1, 2], "6 line(s)", True),
        ({"lines": (4, 3, 4)}, [0, 1, 2], "left empty", True),
        ({"lines": (3, 3, 3)}, [0, 1, 2], "left empty", False),
        ({"lines": (2, 4, 4, 1)}, [1, 2], "2 frame(s)", True),
        ({"frame": 0}, [0, 1, 2], "marks no frames", False),
        ({"frame": 0, "lines": (5, 5)}, [0], "fall on no pixel", True),
        ({"late_frame": True}, [0, 1, 2], "", False),
        ({"TTResult_NumberOfRecords": 10**6}, [0, 1, 2], "truncated", False),
    ],
    ids=str,
)
def test_each_photon_reaches_its_pixel_and_what_is_guessed_is_said(
    tmp_path, traits, frames, said, like_ptufile
):
    file, counts = scan(tmp_path / "a.ptu", **traits)
    capture, notices = replayed(file)
    np.testing.assert_array_equal(capture.detections, counts[frames, :ROWS])
    assert said in notices if said else not notices
    if like_ptufile:
        with ptufile.PtuFile(file) as theirs:
            np.testing.assert_array_equal(capture.detections, theirs.decode_image(dtime=-1)[..., 0, 0])


def test_a_scan_with_no_stop_markers_decodes_as_a_sound_one(tmp_path):
    sound, flawed = (decode(replayed(scan(tmp_path / "a.ptu", stop=stop)[0])[0]) for stop in (STOP, 0))
    np.testing.assert_array_equal(flawed.distance_m, sound.distance_m)
    assert np.abs(np.mean(flawed.distance_m - TRUTH_M)) < 0.004


@pytest.mark.parametrize(
    ("tags", "said"), [({"ImgHdr_PixX": None}, "no image size"), ({"ImgHdr_LineStart": 4}, "no whole line")]
)
def test_a_scan_that_cannot_be_laid_out_is_one_pixel_with_a_notice(tmp_path, tags, said):
    capture, notices = replayed(scan(tmp_path / "a.ptu", **tags)[0])
    assert capture.shape[1:] == (1, 1)
    assert said in notices
