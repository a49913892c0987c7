"""Tables and configurations, as people save them."""

import numpy as np
import pytest

import countfree
from countfree import FileError, SensorConfig, Settings, load_pulse, load_settings, open_recording

CLEAN = "cycle,delay_ps\n0,35025.5\n1200,390.625\n2499,99000\n"
SAVED = {
    "clean": CLEAN.encode(),
    "excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "german": "Messung März;\nsep=;\nCycle;Delay (ps)\n0;35025,5\n;\n1200;390,625\n2499;99000\n".encode(
        "cp1252"
    ),
    "german, grouped": b"cycle;delay_ps\n0;35.025,5\n1.200;390,625\n2.499;99.000\n",
    "french": "cycle;delay_ps\n0;35\u202f025,5\n1\xa0200;390,625\n2 499;99 000\n".encode(),
    "quoted and grouped": b'"CYCLE","DELAY_PS"\n"0","35,025.5"\n"1,200","390.625"\n"2,499","99,000"',
    "quoted decimal commas": b'cycle,delay_ps\n0,"35025,5"\n1200,"390,625"\n2499,99000\n',
    "savetxt": b"# cycle delay_ps\n0.0e+00 3.50255e+04\n1.2e+03   3.90625e+02\n2.499e+03 9.9e+04\n",
    "pandas": b',note,delay_ps,cycle,\n0,a,35025.5,0,\n\n1,"b,c",390.625,1200,\n2,,99000,2499,\n,,,,\n',
    "joined": b"cycle | delay_ps\n0 | 35025.5\ncycle | delay_ps\n1200 | 390.625\n# end\n2499 | 99000\n\x1a",
}


@pytest.mark.filterwarnings("ignore:.*left unread. note")
@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_like_a_clean_one(tmp_path, name):
    (tmp_path / "a.csv").write_bytes(SAVED[name])
    (events,) = open_recording(tmp_path / "a.csv").events(SensorConfig())
    assert events.cycle.tolist() == [0, 1200, 2499]
    assert events.delay_s * 1e12 == pytest.approx([35025.5, 390.625, 99000])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("cycle,tick\n0,1\n1,x\n", "line 3: tick is 'x'"),
        ("cycle,tick\n0,1\n\n1\n", "line 4: tick is empty"),
        ("cycle,tick\n0,1_0\n", "line 2"),
        ("cycle,tick\n#DIV/0!,1\n1,1\n", "line 2: cycle is '#DIV/0!'"),
        ("cycle,delay_ps\n0,350,5\n", "semicolons"),
        ("cycle;delay_ps\n0;35,025\n", "decimal="),
        ("cycle;delay_ps\n0;1,5\n1;2.5\n", "line 3"),
        ("cycle,tick,tick\n0,1,2\n", "two columns"),
        ("0,1\n1,2\n", "header line"),
        ("cycle,tick\n", "no photons"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_named(tmp_path, text, named):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(FileError, match=named):
        open_recording(tmp_path / "a.csv")


@pytest.mark.parametrize(("decimal", "delay_ps"), [(",", 35.025), (".", 35025)])
def test_a_doubtful_mark_can_be_settled(tmp_path, decimal, delay_ps):
    (tmp_path / "a.csv").write_text("cycle;delay_ps\n0;35,025\n")
    (events,) = open_recording(tmp_path / "a.csv", decimal=decimal).events(SensorConfig())
    assert events.delay_s * 1e12 == pytest.approx([delay_ps])


@pytest.mark.filterwarnings("ignore:.*no numbers under note")
@pytest.mark.parametrize(
    "text",
    [
        "1\n4.5\n2\n0\n",
        "1,4.5,2,0\n",
        "IRF\ntime;counts\n0;1\n8;4,5\n16;2\n24;0\n",
        "counts\n1\n4,5\n2\n0\n",
        "n,t,note\n-,ps,\n1,0,a\n4.5,8,b\n2,16,c\n",
    ],
)
def test_a_pulse_may_be_a_column_a_row_or_a_second_column(tmp_path, text):
    (tmp_path / "irf.csv").write_text(text)
    assert load_pulse(tmp_path / "irf.csv", 8e-12).weights.tolist() == [1, 4.5, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_reads_in_any_encoding_case_and_grouping(tmp_path, encoding):
    text = '# für Pixel\r\nPeriod = "0.05 µs"\r\n[sensor]\r\n'
    text += 'dead-time = "20NS"\r\nbins = "16"\r\ncycles = 1e3\r\nMode = "Free Running"\r\n'
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert load_settings(tmp_path / "a.toml").config() == SensorConfig(
        50e-9, bins=16, dead_time_s=20e-9, cycles=1000
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("deadtime = '5ns'", "did you mean dead_time"),
        ("dead_time = 75", "unit"),
        ("dead_time = 75ns", "not TOML"),
        ("bins = 1.5", "whole number"),
        ("bins = true", "whole number"),
        ("bins = 4\n[more]\nBINS = 8", "twice"),
    ],
)
def test_a_bad_configuration_is_refused_by_its_cause(tmp_path, text, named):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(FileError, match=f"a.toml: .*{named}"):
        load_settings(tmp_path / "a.toml")


def test_flags_override_the_file_and_a_pulse_lies_beside_it(tmp_path, cli):
    (tmp_path / "setup").mkdir()
    np.save("setup/irf.npy", [1, 3, 1])
    countfree.save_settings(
        "setup/a.toml", Settings(bins=8, cycles=50, pulse="irf.npy", pulse_bin="1ns", dither=False)
    )
    cli("simulate --distance 1 --config setup/a.toml --bins 4 -o a.h5")
    cli("simulate --distance 1 --config setup/a.toml --fwhm 2ns -o b.h5")
    first, second = countfree.load_capture("a.h5"), countfree.load_capture("b.h5")
    assert (first.config.bins, first.config.cycles, first.config.dither) == (4, 50, False)
    assert first.calibration.pulse.weights.tolist() == [1, 3, 1]
    assert second.calibration.pulse == countfree.Pulse.gaussian(2e-9)


@pytest.mark.parametrize("text", ["t,n\n0,about 1\n8,4\n16,2\n", "n\nn/a\n4\n2\n", "#N/A\n4\n2\n"])
def test_a_bad_first_row_does_not_pass_for_a_title(tmp_path, text):
    (tmp_path / "irf.csv").write_text(text)
    with pytest.raises(FileError, match="not a number"):
        load_pulse(tmp_path / "irf.csv", 8e-12)


@pytest.mark.parametrize(
    "text", [",0,1,2\n0,900,1400,2500\n1,910,1410,2510\n", "0,1,2\n900,1400,2500\n910,1410,2510\n"]
)
def test_the_numbers_that_pandas_gives_rows_and_columns_are_no_boundaries(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    capture = countfree.load_registers(tmp_path / "t.csv", SensorConfig(bins=4))
    assert capture.boundaries[0, 0].tolist() == [[900, 1400, 2500], [910, 1410, 2510]]


def test_a_table_of_boundaries_may_list_its_pixels_in_any_order(tmp_path):
    places = np.random.default_rng(0).permutation(list(np.ndindex(2, 2, 3)))
    rows = [f"{frame},{row},{col},{1000 + 6 * frame + 3 * row + col}" for frame, row, col in places]
    (tmp_path / "t.csv").write_text("\n".join(["frame,row,col,b1", *rows]))
    capture = countfree.load_registers(tmp_path / "t.csv", SensorConfig(bins=2))
    np.testing.assert_array_equal(capture.boundaries[..., 0], 1000 + np.arange(12).reshape(2, 2, 3))


@pytest.mark.parametrize("places", [["0,0", "0,1", "1,0"], ["0,0", "1,1", "0,1", "1,1"]])
def test_a_table_that_lacks_or_repeats_a_pixel_is_refused(tmp_path, places):
    (tmp_path / "t.csv").write_text("\n".join(["row,col,b1", *(f"{place},1000" for place in places)]))
    with pytest.raises(FileError, match="once each"):
        countfree.load_registers(tmp_path / "t.csv", SensorConfig(bins=2))
