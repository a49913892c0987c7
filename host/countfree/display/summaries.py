"""What is in a file, in words and in numbers."""

import math
from collections.abc import Iterator
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.units import format_time
from countfree_emulator.constants import MAX_TICKS

from ..io.capture_file import capture_form, capture_frames, capture_shape
from ..io.instruments.readers import open_recording
from ..io.kinds import kind_of
from ..io.recordings.scan import Scan
from ..io.recordings.survey import survey
from ..io.result_file import load_result
from ..io.settings import Settings


class _Fact(NamedTuple):
    """A line of text, and the same as numbers or words under their keys."""

    label: str
    text: str
    figures: dict[str, Any]


def describe(path: StrPath, *, numbers: bool = False, **options: Any) -> dict[str, Any]:
    """The facts of a capture, a result or a recording, as text. `options` are `open_recording`'s.

    With `numbers`, each figure is a number instead, with its unit in its key.
    """
    kind = kind_of(path)
    facts = (
        _recording(path, options)
        if kind == "other"
        else _capture(path)
        if kind == "capture"
        else _result(path)
    )
    if numbers:
        return {key: value for fact in facts for key, value in fact.figures.items()}
    return {fact.label: fact.text for fact in facts}


def _plain(label: str, value: Any, key: str = "") -> _Fact:
    return _Fact(label, str(value), {key or label: value})


def _time(label: str, seconds: float | None, key: str, digits: int = 6) -> _Fact:
    text = "not in the file" if seconds is None else format_time(float(f"{seconds:.{digits}g}"))
    return _Fact(label, text, {key: seconds})


def _shape(shape: tuple[int, ...]) -> _Fact:
    names = ("frame", "row", "col")[-len(shape) :]
    counts = {f"{name}_count": int(size) for name, size in zip(names, shape, strict=True)}
    return _Fact(", ".join(f"{name}s" for name in names), ", ".join(map(str, shape)), counts)


def _capture(path: StrPath) -> Iterator[_Fact]:
    detections = settled = 0
    for block in capture_frames(path):
        detections += 0 if block.detections is None else int(block.detections.sum())
        settled += int(np.sum(block.config.window.settled(block)))
    shape, (version, histograms), config, calibration = (
        capture_shape(path),
        capture_form(path),
        block.config,
        block.calibration,
    )
    yield _Fact("kind", f"capture, format version {version}", {"kind": "capture", "format_version": version})
    yield _shape(shape)
    timing = {name: getattr(config, name) for name in ("period_s", "range_m", "tick_s")}
    yield _Fact("period", f"{format_time(config.period_s)} (range {config.range_m:.4g} m)", timing)
    yield _plain("ticks", config.ticks, "period_ticks")
    yield _plain("bins", config.bins, "bin_count")
    dead = {"dead_time_s": config.dead_time_s, "dead_ticks": config.dead_ticks}
    yield _Fact("dead time", f"{format_time(config.dead_time_s)} ({config.dead_ticks} ticks)", dead)
    if config.spads > 1:
        figures = {"spad_count": config.spads, "spad_dead_time_s": config.spad_dead_time_s}
        yield _Fact("SPADs", f"{config.spads}, each dead for {config.spad_dead_ticks} ticks", figures)
    if gate := calibration.gate_ticks(config):
        figures = {"gate_start_s": gate[0] * config.tick_s, "gate_stop_s": sum(gate) * config.tick_s}
        yield _Fact("gate", f"from tick {gate[0]}, for {gate[1]}", figures)
    if widths := calibration.tick_widths:
        yield _Fact("tick widths", f"uneven by {np.std(widths):.1%}", {"dnl": float(np.std(widths))})
    yield _plain("cycles", config.cycles, "exposure_cycles")
    yield _plain(
        "laser-off cycles",
        0 if block.laser_off_detections is None else config.laser_off_cycles,
        "laser_off_cycles",
    )
    yield _plain("mode", config.mode)
    yield _plain("rule", config.rule)
    if config.stepping.scheduled:
        yield _plain("schedule", str(config.schedule))
    yield from starmap(_Fact, config.window.facts(config, settled / math.prod(shape)))
    yield _time("pulse FWHM", calibration.pulse.fwhm_s, "pulse_fwhm_s", digits=3)
    yield _time("time offset", calibration.time_offset_s, "time_offset_s")
    yield _time("true resolution", calibration.resolution_s or config.tick_s, "resolution_s")
    mean = None if block.detections is None else detections / math.prod(shape)
    yield _Fact("mean detections", "not kept" if mean is None else f"{mean:.1f}", {"mean_detections": mean})
    yield _plain("truth", "none" if block.truth is None else "stored")
    if histograms:
        yield _plain("histograms", "stored")
    yield from starmap(_plain, block.notes.items())


def _result(path: StrPath) -> Iterator[_Fact]:
    result = load_result(path)
    yield _plain("kind", "result")
    yield _shape(result.valid.shape)
    yield _Fact("valid", f"{result.valid.mean():.1%}", {"valid_share": float(result.valid.mean())})
    for name in "distance_m", "height_m", "sigma_m", "signal", "background":
        if (values := getattr(result, name)) is not None and np.isfinite(values).any():
            spread, key = (
                np.nanquantile(values, [0, 1, 0.5]).tolist(),
                name + "_per_cycle" * ("_" not in name),
            )
            figures = {
                f"{which}_{key}": each for which, each in zip(("min", "max", "median"), spread, strict=True)
            }
            yield _Fact(
                name.replace("_m", " (m)"), "{:.5g} to {:.5g}, median {:.5g}".format(*spread), figures
            )


def _recording(path: StrPath, options: dict[str, Any]) -> Iterator[_Fact]:
    recording = open_recording(path, **options)
    found = survey(recording, Settings(ticks=MAX_TICKS, dead_time="0").config(recording.config))
    scan = Scan.of(recording, found, recording.config.period_s)
    yield _plain("kind", recording.kind)
    yield _shape((1, 1) if recording.raster and not scan else recording.shape)
    yield _time("period", recording.period_s or None, "period_s")
    yield _time("resolution", recording.resolution_s or None, "resolution_s")
    yield _Fact("cycles", f"{found.cycles:,}", {"recorded_cycles": int(found.cycles)})
    yield _plain("channels", found.channel_list or "none with photons")
    if scan:
        counts = {"frame_count": int(scan.frames), "pixel_cycles": int(scan.cycles)}
        yield _Fact("scan", f"{scan.frames} frame(s), {scan.cycles:,} cycles a pixel", counts)
    yield from starmap(_plain, recording.notes.items())
