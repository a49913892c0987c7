"""Full disks, folders that cannot be written, and Ctrl-C."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time

import pytest
import serial

from countfree import CountfreeError, FileError, ToolError
from countfree.cli.exit_status import ending_cleanly
from countfree.device.link import Link
from countfree.io.formats.read_errors import reading
from countfree_emulator.common.atomic import output_folder, write_text


def start(command, folder, most_bytes=None, stdout=subprocess.PIPE, **variables):
    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if most_bytes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    arguments = [sys.executable, "-B", "-m", "countfree", *command.split()]
    return subprocess.Popen(
        arguments,
        cwd=folder,
        env=os.environ | variables,
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=prepare,
    )


def assert_one_line_and_nothing_left(process, folder, before):
    message = process.communicate()[1]
    assert (process.returncode, message.count("\n")) == (2, 1), message
    assert "space" in message or "disk" in message
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    ("command", "most_bytes"),
    [
        ("simulate --distance 3 --pixels 500 -o x.h5", 4096),
        ("simulate --distance 3 --pixels 500 --frames 90 --cycles 10 -o x.h5", 2_500_000),
        *(
            (f"decode c.h5 --method narrowest -o x.{suffix}", 2048)
            for suffix in ("h5", "npz", "mat", "csv", "tif", "ply --fov 9")
        ),
        ("verilog -o x.v", 8192),
        ("plot c.h5 -o x.png", 8192),
        pytest.param("study stationary --quick -o new/folder", 8192, marks=pytest.mark.slow),
    ],
)
def test_a_full_disk_ends_a_command_cleanly(cli, tmp_path, command, most_bytes):
    cli("simulate --distance 3 --pixels 900 -o c.h5")
    cli("plot c.h5 -o c.png")  # so that the caches are warm
    before = set(tmp_path.iterdir())
    assert_one_line_and_nothing_left(start(command, tmp_path, most_bytes), tmp_path, before)


@pytest.mark.slow
def test_a_full_cache_costs_only_time(tmp_path):
    process = start(
        "simulate --distance 3 -o x.h5", tmp_path, 40_000, COUNTFREE_CACHE_DIR=str(tmp_path / "cache")
    )
    assert (process.communicate()[1], process.returncode) == ("", 0)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /sys")
def test_yosys_is_kept_compiled_after_a_full_disk_and_with_a_read_only_home(tmp_path):
    places = {"COUNTFREE_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": "/sys/countfree"}
    for most_bytes, status in (8192, 2), (None, 0):
        process = start("verilog --bins 4 -o x.v", tmp_path, most_bytes, **places)
        message = process.communicate()[1]
        assert process.returncode == status, message
    assert max(path.stat().st_size for path in (tmp_path / "cache/yosys").rglob("*")) > 1_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full and /sys")
def test_places_that_take_nothing_are_named(cli, tmp_path):
    with open("/dev/full", "w") as full:
        assert_one_line_and_nothing_left(start("--version", tmp_path, stdout=full), tmp_path, set())
    for command in "simulate --distance 1", "verilog", "demo", "study period", "bitstream --board ulx3s":
        assert "cannot write" in cli(f"{command} -o /sys/countfree", status=2).err


def test_a_folder_gets_all_of_its_files_or_none(tmp_path):
    def write(folder, *names):
        with output_folder(folder) as draft:
            for name in names:
                write_text(draft / name, name)

    write(tmp_path / "out", "a")
    for folder in tmp_path / "out", tmp_path / "new/out":
        with pytest.raises(FileError, match=f"cannot write {folder}/no/c"):
            write(folder, "b", "no/c")
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "a"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    "command",
    [
        "simulate --distance 3 --pixels 40000 --frames 1000 --threads 1 -o x.h5",
        "decode c.h5 --threads 1 -o x.h5",
        "decode c.h5 --threads 2 -o x.npz",
    ],
)
def test_a_signal_ends_a_command_quietly(cli, tmp_path, command, number):
    cli("simulate --distance 3 --pixels 1000 --frames 300 --cycles 100 -o c.h5")
    process = start(command, tmp_path)
    while process.poll() is None and len(list(tmp_path.iterdir())) == 1:
        time.sleep(0.02)
    time.sleep(1)
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == ("", 128 + number)
    assert [path.name for path in tmp_path.iterdir()] == ["c.h5"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_decode_that_is_still_compiling(cli, tmp_path, number):
    """Compiling takes half a minute, so the limit tells waiting for it from not waiting on any machine."""
    cli("simulate --distance 3 -o c.h5")
    process = start("decode c.h5 -o x.npz", tmp_path, COUNTFREE_CACHE_DIR=str(tmp_path / "cache"))
    while process.poll() is None and not any((tmp_path / "cache").rglob("*.nbc")):
        time.sleep(0.02)
    process.send_signal(number)
    assert (process.communicate(timeout=8)[1], process.returncode) == ("", 128 + number)


def test_a_ctrl_c_that_python_drops_comes_again():
    class Deaf:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        Deaf()
        for _ in range(3000):
            time.sleep(0.01)

    with pytest.raises(SystemExit, match="143"), ending_cleanly():
        work()


@pytest.mark.parametrize(
    ("error", "kind", "named"),
    [
        (ImportError("no tables"), ToolError, "does not load"),
        (OSError(errno.ENOSPC, "full"), FileError, "no room"),
    ],
)
def test_the_machines_fault_is_not_blamed_on_the_file(error, kind, named):
    with pytest.raises(kind, match=named), reading(__file__, "a test"):
        raise error


@pytest.mark.parametrize(
    ("number", "rates"), [(errno.ENOTTY, [1_000_000, 115_200]), (errno.EACCES, [1_000_000])]
)
def test_a_terminal_that_refuses_the_rate_gets_a_standard_one(monkeypatch, number, rates):
    asked = []

    def opened(port, baud, **options):
        asked.append(baud)
        raise OSError(number if len(asked) == 1 else errno.EIO, "refused")

    monkeypatch.setattr(serial, "Serial", opened)
    with pytest.raises(CountfreeError, match="cannot open"):
        Link("a port", 1)
    assert asked == rates
