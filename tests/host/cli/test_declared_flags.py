"""Flags follow from the declarations, do something or are refused, and are worded for their reader."""

import re
from pathlib import Path

import pytest

import countfree
from countfree import ConfigError, Settings

SOURCES = [
    path
    for package in ("emulator/countfree_emulator", "host/countfree")
    for path in (Path(__file__).parents[3] / package).rglob("*.py")
]


@pytest.mark.parametrize(
    "line",
    [
        "decode a.h5 --stages 3",
        "decode a.h5 --first-step 3",
        "decode a.h5 --photons 300",
        "decode a.h5 --laser-off-cycles 5",
        "decode a.h5 --loss nll",
        "decode a.h5 --boundary-unit foo",
        "decode a.h5 --fov 60",
        "decode a.h5 --png-scale 0.01",
        "export a.npz --fov 60",
        "simulate --distance 3 --depth-scale 0.001",
        "simulate --distance 3 --afterpulse-delay 5ns",
        "simulate --distance 3 --rule paced --stages 3",
    ],
)
def test_a_flag_that_would_do_nothing_is_refused_by_name(cli, line):
    cli("simulate --distance 3 -o a.h5")
    cli("decode a.h5 -o a.npz")
    assert f"{line.split()[-2]} applies only with" in cli(f"{line} -o b.h5", status=2).err
    assert not Path("b.h5").exists()


def test_a_distance_as_the_truth_has_no_depth_along_z(cli):
    cli("simulate --distance 3 -o a.h5")
    cli("decode a.h5 -o a.npz")
    assert "--z-depth applies only with" in cli("score a.npz --truth 3 --z-depth", status=2).err


def test_a_settings_file_may_hold_what_a_command_does_not_use(cli):
    countfree.save_settings("s.toml", Settings(stages=3, lanes=8, signal=2))
    cli("simulate --distance 3 --config s.toml -o a.h5")
    assert "1 of 1 pixels valid" in cli("decode a.h5 --config s.toml -o a.npz").out


def test_one_error_names_a_flag_on_the_command_line_and_a_keyword_in_python(cli):
    cli("simulate --distance 3 -o a.h5")
    assert "give --fov in degrees" in cli("decode a.h5 -o a.ply", status=2).err
    with pytest.raises(ConfigError, match="give fov_deg in degrees"):
        countfree.save_result("a.ply", countfree.decode(countfree.load_capture("a.h5")))


def test_no_message_of_the_library_has_a_flag_outside_a_whole_command():
    spelt = [
        f"{path.name}: {line.strip()}"
        for path in SOURCES
        if path.parent.name != "cli" and path.name not in ("benchmark.py", "setting_keys.py")
        for line in path.read_text().splitlines()
        if re.search(r'^\s*(raise \w+\()?f?".*[ "]--[a-z]{2}', line) and "countfree " not in line
    ]
    assert SOURCES
    assert spelt == []
