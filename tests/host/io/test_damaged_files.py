"""Seeded damage to good files must end in a result or in one of our errors."""

import contextlib
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import countfree
from countfree import CountfreeError, SensorConfig
from countfree_emulator.device.protocol import FrameParser, framed
from support import recorders

SYNC = np.arange(0, 4000, 20)
T3 = SYNC, SYNC % 977, SYNC % 3 // 2
SCAN = {"ImgHdr_PixX": 2, "ImgHdr_PixY": 2, "ImgHdr_LineStart": 1, "ImgHdr_LineStop": 2}
VCD = "".join(
    [
        "$timescale 1ns $end\n$scope module p $end\n",
        *(f"$var wire {12 if name == 'boundary' else 1} {chr(65 + i)} {name} $end\n" for i, name in enumerate(
            ["clk", "done", "laser_off", "read_pixel", "read_binner", "boundary", "detections", "detected"])),
        "$upscope $end\n$enddefinitions $end\n#0\n0B\n0C\n0D\n0E\nb101 F\n1G\n#1\n1B\n",
        *(f"#{time}\n{time % 2}A\n" for time in range(2, 16)),
    ]
)  # fmt: skip


def replayed(path):
    recording = countfree.open_recording(path, resolution_s=25e-12 if path.suffix == ".spc" else None)
    return next(countfree.iter_replay(recording, channel=0))


def settled(path):
    settings = countfree.load_settings(path)
    return settings.config(), settings.calibration()


def registers(path):
    return countfree.load_registers(path, SensorConfig(bins=2))


SAMPLES = {
    "a.csv": (lambda p: p.write_text("cycle;delay_ps;pixel\n0;1,5;0\n7;2000;1\n2499;99000;0\n"), replayed),
    "a.npz": (lambda p: np.savez(p, cycle=SYNC, tick=SYNC % 256), replayed),
    "t3.ptu": (lambda p: recorders.write_ptu(p, recorders.hydraharp_t3(*T3), HWSync_Divider=2), replayed),
    "scan.ptu": (
        lambda p: recorders.write_ptu(p, recorders.hydraharp_t3(*T3, [(0, 1), (900, 3), (1800, 2)]), **SCAN),
        replayed,
    ),
    "t2.ptu": (
        lambda p: recorders.write_ptu(
            p,
            recorders.hydraharp_t2(SYNC * 4000 + 9, T3[2], SYNC * 4000),
            recorders.HYDRAHARP_T2,
            MeasDesc_GlobalResolution=25e-12,
        ),
        replayed,
    ),
    "a.pt3": (lambda p: recorders.write_pt3(p, recorders.picoharp_t3(*T3)), replayed),
    "a.ht3": (lambda p: recorders.write_ht3(p, recorders.hydraharp_t3(*T3), 2), replayed),
    "a.spc": (lambda p: recorders.write_spc(p, *T3), replayed),
    "a.toml": (
        lambda p: p.write_text('period = "50ns"\nbins = 16\nstages = 4\npulse = [1, 2]\npulse_bin = "8ps"\n'),
        settled,
    ),
    "irf.csv": (lambda p: p.write_text("t,n\n0,1\n8,5.5\n16,2\n"), lambda p: countfree.load_pulse(p, 8e-12)),
    "registers.csv": (lambda p: p.write_text("row,col,detections,b1\n0,0,9,2000\n0,1,9,3000\n"), registers),
    "a.vcd": (lambda p: p.write_text(VCD), registers),
    "depth.npy": (lambda p: np.save(p, np.ones((3, 4), "f4")), countfree.load_depth),
    "depth.png": (lambda p: Image.new("I;16", (4, 3), 9).save(p), countfree.load_depth),
    "a.h5": (
        lambda p: p.write_bytes((Path(__file__).parents[2] / "fixtures/capture_v1.h5").read_bytes()),
        countfree.load_capture,
    ),
}


def damaged(original, noise):
    data = bytearray(original)
    for _ in range(noise.choice([1, 1, 2, 5])):
        at, kind = noise.randrange(len(data) + 1), noise.randrange(6)
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + noise.randint(1, 4)]
        elif kind == 2:
            data[at:at] = noise.choice([b"-", b"9" * 12, b"e99", b",", b"\n", b'"', b"\0", b"nan"])
        else:
            data[at : at + 1] = bytes([noise.choice([0, 0x7F, 0xFF, noise.randrange(256)])])
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, name):
    (write, read), file, noise = SAMPLES[name], tmp_path / name, random.Random(name)
    write(file)
    original, refused = file.read_bytes(), 0
    with warnings.catch_warnings(action="ignore"):
        assert read(file) is not None
        for _ in range(150):
            file.write_bytes(damaged(original, noise))
            refused += 1
            with contextlib.suppress(CountfreeError):
                read(file)
                refused -= 1
    assert refused > 5


@given(st.lists(st.binary(min_size=6, max_size=40), max_size=5), st.binary(max_size=60), st.integers(1, 9))
def test_the_frame_parser_finds_every_frame_among_noise_however_it_arrives(payloads, noise, step):
    stream, parser = noise.join(map(framed, payloads)) + noise, FrameParser()
    found = [payload for at in range(0, len(stream), step) for payload in parser.feed(stream[at : at + step])]
    assert found == payloads


def test_the_frame_parser_never_passes_a_damaged_frame():
    noise = random.Random(5)
    for _ in range(5000):
        payload = bytes(
            noise.choices([0x7D, 0x7E, 0x5D, 0x5E, 0, noise.randrange(256)], k=noise.randint(6, 30))
        )
        assert FrameParser().feed(bytes(damaged(framed(payload), noise))) in ([], [payload])
