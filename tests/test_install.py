"""Installs into clean environments outside the checkout. Run by `make test-install`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from countfree_emulator.common.cache import cache_directory
from support import recorders

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def uv(needs):
    return shutil.which("uv", path=ROOT / ".uv/bin") or needs("uv")


def installed(uv, folder, *requirements):
    """A function that starts `countfree` there, with a cache of its own, and any Yosys that is compiled."""
    subprocess.run([uv, "venv", "-q", "--python", sys.executable, folder / "env"], check=True)
    subprocess.run([uv, "pip", "install", "-q", "--python", folder / "env", *requirements], check=True)
    variables = {
        **os.environ,
        "COUNTFREE_CACHE_DIR": str(folder / "the cache"),
        "YOWASP_CACHE_DIR": str(cache_directory("yowasp")),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    variables.pop("PYTEST_CURRENT_TEST")

    def start(command):
        arguments = [folder / "env/bin/countfree", *command.split()]
        return subprocess.Popen(
            arguments, cwd=folder, env=variables, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )

    return start


def printed(process, status=0):
    text = process.communicate()[0]
    assert process.returncode == status, text
    return text


def test_the_base_wheel_works_and_names_the_extras_that_it_lacks(uv, tmp_path):
    subprocess.run([uv, "build", "-q", "--wheel", "-o", tmp_path, ROOT], check=True)
    start = installed(uv, tmp_path, str(next(tmp_path.glob("*.whl"))))
    files_before = set((tmp_path / "env").rglob("*"))
    assert len([file for file in files_before if file.match("countfree*/py.typed")]) == 4

    # Two runs at once fill the empty cache.
    for process in [start(f"simulate --distance 5 --pixels 9 -o {name}.h5") for name in "ab"]:
        printed(process)
    assert "9 of 9 pixels valid" in printed(start("decode a.h5 -o a.npz"))
    assert "Verilog: left out" in printed(start("demo")) or shutil.which("verilator")
    printed(start("verilog -o pixel.v"))
    printed(start("verilog --package --ticks 16 --bins 4 --cycles 100 -o ip"))
    (tmp_path / "a.ht3").write_text("HydraHarp")
    (tmp_path / "cells.lib").write_text("library (cells) {}")
    for command, extra in {
        "cosim": "sim",
        "virtual-board": "sim",
        "bitstream --board icebreaker -o out": "fpga",
        "simulate --distance 5 --scheduler 127.0.0.1:1 -o c.h5": "cluster",
        "info a.ht3": "formats",
        "view a.h5": "view",
        "decode a.h5 --method learned -o b.npz": "learn",
        "area --liberty cells.lib": "fpga",
    }.items():
        if extra != "sim" or not shutil.which("verilator"):
            message = printed(start(command), status=2)
            assert f"countfree[{extra}]" in message
            assert "warning" not in message

    # Nothing was written into the install, so it may as well be read-only.
    assert set((tmp_path / "env").rglob("*")) == files_before
    assert list((tmp_path / "the cache").rglob("*.nbc"))


def test_everything_installs_from_a_git_url_and_runs(uv, needs, tmp_path):
    needs("git")
    start = installed(uv, tmp_path, f"countfree[all] @ git+{ROOT.as_uri()}")
    cosim = start("cosim --ticks 16 --bins 4 --lanes 4")
    assert "Fmax" in printed(start("bitstream --board icebreaker --pixels 1 --bins 4 -o out"))
    assert "clocks agree" in printed(cosim)
    assert (tmp_path / "out/countfree.bin").stat().st_size > 100_000


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize(
    "platform", ["x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin"]
)
def test_what_make_setup_installs_has_wheels_for_each_platform(uv, tmp_path, python, platform):
    """Only two small packages may be built from source, which takes the README's C++ compiler at most."""
    locked = tmp_path / "locked.txt"
    export = ["export", "-q", "--frozen", "--all-extras", "--no-emit-project", "--no-hashes", "-o", locked]
    subprocess.run([uv, *export], cwd=ROOT, check=True)
    target = ["--target", tmp_path / "none", "--python-version", python, "--python-platform", platform]
    wheels = ["--only-binary", ":all:", "--no-binary", "cocotb,cocotbext-wishbone"]
    command = [
        uv,
        "pip",
        "install",
        "-q",
        "--dry-run",
        "--python",
        sys.executable,
        *target,
        *wheels,
        "-r",
        locked,
    ]
    subprocess.run(command, env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "15.0"}, check=True)


def test_the_lowest_declared_versions_do_the_main_jobs(uv, needs, tmp_path):
    needs("icarus")
    lowest = tmp_path / "lowest.txt"
    command = [
        "pip",
        "compile",
        "-q",
        "--all-extras",
        "--resolution",
        "lowest-direct",
        "--python",
        sys.executable,
    ]
    subprocess.run([uv, *command, ROOT / "pyproject.toml", "-o", lowest], check=True)
    assert "h5py==3.11.0" in lowest.read_text()
    start = installed(uv, tmp_path, str(ROOT), "-r", lowest)
    sync = np.arange(3000)
    recorders.write_ptu(tmp_path / "a.ptu", recorders.hydraharp_t3(sync, sync % 7 + 800, sync * 0))
    recorders.write_ht3(tmp_path / "a.ht3", recorders.hydraharp_t3(sync, sync % 7 + 800, sync * 0), 2)
    hardware = start("cosim --simulator icarus --ticks 16 --bins 4 --lanes 4")
    for line in (
        "simulate --distance 5 --pixels 9e0 -o a.h5",
        "replay a.ptu -o b.h5",
        "info a.ht3",
        "simulate --help",
        "plot a.h5 -o a.gif",
        "simulate --distance 5 --pixels 9 --cycles 300 -o c.h5",
        "decode c.h5 --method learned -o c.npz",
    ):
        printed(start(line))
    assert "9 of 9 pixels valid" in printed(start("decode a.h5 -o r.h5"))
    printed(start("plot r.h5 -o a.png"))
    assert "a.missing" in printed(start("decode a.missing -o r.tif"), status=2)
    assert "clocks agree" in printed(hardware)
