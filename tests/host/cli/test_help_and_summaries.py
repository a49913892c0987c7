"""What a newcomer reads first: help pages, suggestions, summaries and figures."""

import json
import re
import threading

import pytest
import typer.main
from matplotlib.figure import Figure

import countfree
from countfree.cli import app
from countfree_emulator.common import waits

COMMANDS = typer.main.get_command(app).commands


def test_no_summary_is_cut_off(cli):
    assert "..." not in cli("--help").out.split("Commands:")[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_has_every_flag_in_short_groups_and_an_example_that_parses(cli, name):
    flags, examples = cli(f"{name} --help").out.split("Example:")
    assert all(each.opts[-1] in flags for each in COMMANDS[name].params if each.param_type_name == "option")
    assert max(len(re.findall(r"^  -", group, re.M)) for group in flags.split("\n\n")) <= 15
    for line in examples.strip().splitlines():
        assert COMMANDS[name].make_context(name, line.split()[2:]).params


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("decode a.h5 --metod fast -o a.npz", "--method"),
        ("decode a.h5 --method lerned -o a.npz", "did you mean learned?"),
        ("study acuracy -o out", "did you mean accuracy?"),
    ],
)
def test_a_misspelling_gets_a_suggestion(cli, line, meant):
    cli("simulate --distance 3 -o a.h5")
    assert meant in cli(line, status=2).err


def test_json_gives_each_fact_once_as_a_number(cli):
    cli("simulate --distance 3 --pixels 4 --focus -o a.h5")
    cli("decode a.h5 -o a.npz")
    capture, result = (json.loads(cli(f"info {name} --json").out) for name in ("a.h5", "a.npz"))
    assert (capture["period_ticks"], capture["period_s"], capture["dead_ticks"]) == (256, 1e-7, 192)
    assert not {"ticks", "dead time", "valid"} & {*capture, *result}
    assert (result["valid_share"], result["col_count"]) == (1, 4)
    assert result["median_distance_m"] == pytest.approx(3, abs=0.01)


def test_captures_and_results_print_short_and_plot_without_a_path():
    capture = countfree.simulate(countfree.Scene.from_depth([[3, 4], [5, 0]], 9, 1))
    result = countfree.decode(capture)
    assert re.fullmatch(r"<Capture: 1 frame\(s\) of 2 x 2 pixels; gap, 32 bins, .{20,80}>", repr(capture))
    assert re.fullmatch(r"<Result: .* 75.0% valid; distance [23].\d* to [45].\d* m, .* mm>", repr(result))
    for draw, subject in (countfree.plot_result, result), (countfree.plot_pixel, capture):
        assert draw(subject)._repr_png_().startswith(b"\x89PNG")
        axes = Figure().subplots()
        assert draw(subject, axes=axes) is axes.figure
        assert axes.has_data()


def test_a_long_wait_says_what_it_is_for_once_and_a_short_one_nothing(monkeypatch, capsys):
    monkeypatch.delenv("COUNTFREE_QUIET")
    waits.tell_of_waits()
    for purpose, patience_s in ("polishing", 0), ("polishing", 0), ("blinking", 60):
        with waits.waiting(purpose, patience_s):
            for timer in threading.enumerate():
                if isinstance(timer, threading.Timer) and not timer.interval:
                    timer.join()
    assert capsys.readouterr().err == "polishing ...\n"
