"""A calibration describes the instrument, and never that day's light."""

import numpy as np
import pytest

import countfree
from countfree import FileError
from support import rms

PERIOD_PS, CYCLES = 100_000, 600_000


def record(name, distance_m, ambient, *, signal=0.02, span_ps=(0, PERIOD_PS), seed=61):
    """A SPAD with 75 ns of dead time, behind a timer that records only within `span_ps`."""
    random = np.random.default_rng(seed)
    returned = random.normal(distance_m / 1.49896229e-4, 106, int(signal * CYCLES))
    delay = np.concatenate([returned, random.uniform(0, PERIOD_PS, int(ambient * CYCLES))]).astype(np.int64)
    kept, armed_at = [], 0
    for time in np.sort(random.integers(0, CYCLES, len(delay)) * PERIOD_PS + delay).tolist():
        if time >= armed_at:
            kept.append(time)
            armed_at = time + 75_000
    cycle, delay_ps = np.divmod(kept, PERIOD_PS)
    inside = (delay_ps >= span_ps[0]) & (delay_ps < span_ps[1])
    np.savez(name, cycle=cycle[inside], delay_ps=delay_ps[inside])


def decoded(cli, flags="--config setup.toml"):
    cli(f"replay later.npz {flags} --photons-per-frame 2000 -o c.h5")
    cli("decode c.h5 -o r.npz" + " --config setup.toml" * ("--config" in flags))
    return countfree.load_result("r.npz")


@pytest.mark.parametrize("ambient", [0.03, 0.1])
def test_a_calibration_holds_on_a_brighter_day(cli, ambient):
    record("first.npz", 1.5, 0.01)
    record("later.npz", 3, ambient)
    cli("calibrate first.npz --distance 1.5 -o setup.toml")
    assert not countfree.load_settings("setup.toml").as_written().keys() & {
        "background",
        "signal",
        "gate_stop",
    }
    result = decoded(cli)
    assert result.valid.all()
    assert rms(result.distance_m - 3) < 0.01


@pytest.mark.parametrize("span_ps", [(0, 32_768), (8_000, 60_000)])
def test_the_span_that_the_timer_records_is_found_or_given(cli, span_ps):
    record("first.npz", 1.5, 0.1, span_ps=span_ps)
    record("later.npz", 3, 0.2, span_ps=span_ps)
    cli("calibrate first.npz --distance 1.5 -o setup.toml")
    calibration = countfree.load_settings("setup.toml").calibration()
    assert np.array(calibration.gate_s) * 1e12 == pytest.approx(span_ps, abs=30)
    assert calibration.pulse.fwhm_s == pytest.approx(0.25e-9, rel=0.2)
    for flags in "--config setup.toml", f"--gate {span_ps[0]}ps {span_ps[1]}ps --rule paced":
        result = decoded(cli, flags)
        assert rms(result.distance_m - 3) < 0.01
        assert np.median(result.background) == pytest.approx(0.2, rel=0.15)
    record("later.npz", 3, 0.2, signal=0, span_ps=span_ps)
    assert decoded(cli).valid.mean() < 0.05


@pytest.mark.parametrize("span_ps", [(0, PERIOD_PS), (0, 32_768)])
@pytest.mark.parametrize("ambient", [0.003, 0.1, 1])
def test_noise_shows_no_return(tmp_path, ambient, span_ps):
    record(tmp_path / "noise.npz", 0, ambient, signal=0, span_ps=span_ps)
    with pytest.raises(FileError, match="shows no return"):
        countfree.calibrate(tmp_path / "noise.npz")


def test_a_return_in_the_dark_is_no_gate(tmp_path):
    record(tmp_path / "dark.npz", 1.5, 0)
    assert countfree.calibrate(tmp_path / "dark.npz").calibration().gate_s is None


def test_starved_frames_get_a_notice_and_can_be_sized(cli):
    record("slow.npz", 3, 0.01)
    assert "--photons-per-frame" in cli("replay slow.npz --cycles 50 --photons 3000 -o c.h5").err
    assert not cli("replay slow.npz --photons-per-frame 3000 -o c.h5").err
    assert countfree.load_capture("c.h5").detections.ravel().tolist() == pytest.approx([3000] * 6, rel=0.1)
