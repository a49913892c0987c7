"""What is in a file, in words and in numbers."""

import math
from typing import Any

import numpy as np

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.units import format_time
from countfree_emulator.config import plain_design
from countfree_emulator.constants import MAX_TICKS

from ..io.capture_file import capture_shape, format_version_of, iter_capture
from ..io.instruments.readers import open_recording
from ..io.kinds import kind_of
from ..io.recordings.scan import Scan
from ..io.recordings.survey import survey
from ..io.result_file import load_result
from ..io.settings import Settings

_Facts = tuple[dict[str, str], dict[str, Any]]


def describe(path: StrPath, *, numbers: bool = False, **options: Any) -> dict[str, Any]:
    """The facts of a capture, a result or a recording, as text. `options` are `open_recording`'s.

    With `numbers`, further keys give the figures as numbers, with their units in their names.
    """
    kind = kind_of(path)
    text, figures = (
        _capture(path)
        if kind == "capture"
        else _result(path)
        if kind == "result"
        else _recording(path, options)
    )
    return text | figures if numbers else text


def _counts(shape: tuple[int, ...]) -> dict[str, int]:
    return dict(zip(("frame_count", "row_count", "col_count")[-len(shape) :], map(int, shape), strict=True))


def _capture(path: StrPath) -> _Facts:
    detections = locked = 0
    for block in iter_capture(path):
        detections += 0 if block.detections is None else int(block.detections.sum())
        locked += 0 if block.lock_check is None else int(np.count_nonzero(block.lock_check))
        locked += (
            0 if block.score is None else int(np.sum(block.score == plain_design(block.config).top_score))
        )
    shape, config, calibration = capture_shape(path), block.config, block.calibration
    settled = "sure" if config.scouts else "locked"
    figures = {
        "format_version": format_version_of(block),
        **_counts(shape),
        **{
            name: getattr(config, name)
            for name in ("period_s", "range_m", "tick_s", "dead_time_s", "dead_ticks")
        },
        "period_ticks": config.ticks,
        "bin_count": config.bins,
        "exposure_cycles": config.cycles,
        "laser_off_cycles": config.laser_off_cycles if block.laser_off_detections is not None else 0,
        **(
            {"window_ticks": config.window_ticks, "locked_share": locked / math.prod(shape)}
            if config.windowed
            else {}
        ),
        **({"scout_count": config.scouts, "reach_ticks": config.reach_ticks} if config.scouts else {}),
        "pulse_fwhm_s": calibration.pulse.fwhm_s,
        "time_offset_s": calibration.time_offset_s,
        "resolution_s": calibration.resolution_s or config.tick_s,
        "mean_detections": None if block.detections is None else detections / math.prod(shape),
    }
    text = {
        "kind": f"capture, format version {format_version_of(block)}",
        "frames, rows, cols": ", ".join(map(str, shape)),
        "period": f"{format_time(config.period_s)} (range {config.range_m:.4g} m)",
        "ticks": str(config.ticks),
        "bins": str(config.bins),
        "dead time": f"{format_time(config.dead_time_s)} ({config.dead_ticks} ticks)",
        "cycles": str(config.cycles),
        "laser-off cycles": str(config.laser_off_cycles if block.laser_off_detections is not None else 0),
        "mode": config.mode,
        "rule": config.rule,
        **({} if config.rule == "paced" else {"schedule": str(config.schedule)}),
        **(
            {"window": f"{config.window_ticks} ticks; {locked / np.prod(shape):.1%} {settled}"}
            if config.windowed
            else {}
        ),
        **(
            {"scouts": f"{config.scouts}; reach {config.reach_ticks} ticks, reward {config.reward}"}
            if config.scouts
            else {}
        ),
        "pulse FWHM": f"{calibration.pulse.fwhm_s * 1e9:.3g}ns",
        "time offset": format_time(calibration.time_offset_s),
        **({"true resolution": format_time(calibration.resolution_s)} if calibration.resolution_s else {}),
        "mean detections": "not kept" if block.detections is None else f"{detections / np.prod(shape):.1f}",
        "truth": "none" if block.truth is None else "stored",
        **block.notes,
    }
    return text, figures


def _result(path: StrPath) -> _Facts:
    result = load_result(path)
    facts = {"kind": "result", "frames, rows, cols": ", ".join(map(str, result.valid.shape))}
    facts["valid"] = f"{result.valid.mean():.1%}"
    figures = {**_counts(result.valid.shape), "valid_share": float(result.valid.mean())}
    labels = {
        "distance_m": "distance (m)",
        **({} if result.height_m is None else {"height_m": "height (m)"}),
        "sigma_m": "sigma (m)",
        "signal": "signal",
        "background": "background",
    }
    for name, label in labels.items():
        if np.isfinite(values := getattr(result, name)).any():
            spread = np.nanquantile(values, [0, 1, 0.5]).tolist()
            facts[label] = "{:.5g} to {:.5g}, median {:.5g}".format(*spread)
            key = name if name.endswith("_m") else f"{name}_per_cycle"
            figures |= {
                f"{which}_{key}": each for which, each in zip(("min", "max", "median"), spread, strict=True)
            }
    return facts, figures


def _recording(path: StrPath, options: dict[str, Any]) -> _Facts:
    recording = open_recording(path, **options)
    found = survey(recording, Settings(ticks=MAX_TICKS, dead_time="0").config(recording.config))
    scan = Scan.of(recording, found, recording.config.period_s)
    figures = {
        **_counts((1, 1) if recording.raster and not scan else recording.shape),
        "period_s": recording.period_s or None,
        "resolution_s": recording.resolution_s or None,
        "recorded_cycles": int(found.cycles),
        **({"frame_count": int(scan.frames), "pixel_cycles": int(scan.cycles)} if scan else {}),
    }
    text = {
        "kind": recording.kind,
        "rows, cols": ", ".join(map(str, (1, 1) if recording.raster and not scan else recording.shape)),
        "period": f"{recording.period_s * 1e9:.6g}ns" if recording.period_s else "not in the file",
        "resolution": format_time(float(f"{recording.resolution_s:.6g}"))
        if recording.resolution_s
        else "not in the file",
        "cycles": f"{found.cycles:,}",
        "channels": found.channel_list or "none with photons",
        **({"scan": f"{scan.frames} frame(s), {scan.cycles:,} cycles a pixel"} if scan else {}),
        **recording.notes,
    }
    return text, figures
