"""Capture files: HDF5, laid out as docs/files.md says."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from countfree_emulator.common.atomic import StrPath, replacing
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import Calibration, SensorConfig, plain_design
from countfree_emulator.kinds.windows import NO_WINDOW, window_with
from countfree_emulator.light.pulse import MAX_PULSE_SAMPLES, Pulse
from countfree_emulator.light.scene import MAX_PIXELS
from countfree_emulator.photons import Registers
from countfree_emulator.schedule import Schedule

from ..data.capture import (
    Capture,
    Truth,
    frame_arrays,
    frames_a_block,
    join_captures,
    same_truth,
    truth_by_frame,
)
from ..data.track import Track, columns_of
from ..notices import notice
from .formats.detection import FORMAT_OF_SUFFIX
from .formats.hdf5 import open_frames, own_dataset, plain_value
from .formats.hdf5_writer import Hdf5Writer
from .formats.read_errors import check_declared_size, reading

FORMAT_VERSIONS = (1, 2, 3, 4, 5)

_TRUTH_NAMES = ("distance", "signal", "background")
_CALIBRATED = "time_offset_s", "white_signal", "range_start_m"
_TIMER = "resolution_s", "timing_error_s"  # which a file may lack
_ONE_SPAD = {"spads": 1, "spad_dead_time_s": None}
_NOTE_PREFIX = "note_"
_KIND = "a countfree capture"


def save_capture(path: StrPath, capture: Capture | Iterable[Capture]) -> tuple[int, int, int]:
    """Write a capture, or blocks of frames of one, whole or not at all. Returns (frames, rows, cols)."""
    named = FORMAT_OF_SUFFIX.get(Path(path).suffix.lower(), "hdf5")
    if named != "hdf5":
        notice(
            f"{path} will be HDF5, as every capture is, whatever its name: .h5 would tell other programs so"
        )
    with replacing(path) as draft, Hdf5Writer(draft) as writer:
        first, frames, truth, by_frame = None, 0, None, False
        for block in [capture] if isinstance(capture, Capture) else capture:
            if first is None:
                first, truth = _layout(block), block.truth
                with writer.editing() as file:
                    _write_header(file, block)
            elif _layout(block) != first:
                raise ConfigError("frames of one capture must share their configuration and shape")
            if not by_frame and (by_frame := not same_truth(block.truth, truth)):
                step = frames_a_block(block.shape[1] * block.shape[2])
                for start in range(0, frames, step):
                    _append_truth(writer, truth, (min(step, frames - start), *block.shape[1:]))
            if by_frame:
                _append_truth(writer, block.truth, block.shape)
            track = {} if block.track is None else columns_of(block.track)
            writer.append(
                frame_arrays(block) | {f"track/{name}": values for name, values in track.items()},
                ["histograms"],
            )
            frames += block.shape[0]
        if first is None:
            raise ConfigError("there are no frames to save")
        if truth is not None and not by_frame:
            with writer.editing() as file:
                for name, values in zip(_TRUTH_NAMES, truth, strict=True):
                    file.create_dataset(f"truth/{name}", data=values, compression="gzip", compression_opts=1)
    return frames, *block.shape[1:]


def _append_truth(writer: Hdf5Writer, truth: Truth | None, shape: tuple[int, ...]) -> None:
    writer.append(
        {f"truth/{name}": v for name, v in zip(_TRUTH_NAMES, truth_by_frame(truth, shape), strict=True)}
    )


def _layout(block: Capture) -> tuple[Any, ...]:
    arrays = list(frame_arrays(block)), block.track is None
    return block.config.resolved(), block.calibration, block.shape[1:], arrays


def _write_header(file: h5py.File, capture: Capture) -> None:
    calibration, settings = capture.calibration, asdict(capture.config.resolved())
    settings |= settings.pop("schedule")
    settings["dither"] = int(settings["dither"])  # MATLAB reads an HDF5 boolean as an enumeration
    for name in NO_WINDOW.keys() - capture.config.window.fields:
        del settings[name]
    if gate_s := settings.pop("gate_s"):
        settings["pixel_gate_start_s"], settings["pixel_gate_stop_s"] = gate_s
    if settings["spads"] == 1:
        del settings["spad_dead_time_s"]
    file.attrs.update(
        format_version=FORMAT_VERSIONS[-1],
        **settings,
        readout_fraction_bits=plain_design(capture.config).readout_fraction_bits,
        **{name: getattr(calibration, name) for name in (*_CALIBRATED, *_TIMER)},
        fwhm_s=calibration.pulse.fwhm_s,
        pulse_bin_s=calibration.pulse.bin_s,
        pulse_start_s=calibration.pulse.start_s,
        **{
            _NOTE_PREFIX + name: text.encode(errors="replace").decode()
            for name, text in capture.notes.items()
        },
    )
    if calibration.gate_s:
        file.attrs["gate_start_s"], file.attrs["gate_stop_s"] = calibration.gate_s
    file["pulse"] = calibration.pulse.weights
    if calibration.tick_widths:
        file["tick_widths"] = calibration.tick_widths


def load_capture(path: StrPath) -> Capture:
    """Read a whole capture file into memory."""
    with reading(path, _KIND) as name, h5py.File(name) as file:
        for each in (_register_datasets(file) | _histogram_dataset(file)).values():
            check_declared_size(each.name, each.shape, each.dtype.itemsize, 1 << 31)
    return join_captures(iter_capture(path))


def iter_capture(path: StrPath) -> Iterator[Capture]:
    """Read a capture file a few whole frames at a time."""
    return capture_frames(path, 0, None, histograms=True)


def capture_frames(
    path: StrPath, first: int = 0, stop: int | None = None, histograms: bool = False
) -> Iterator[Capture]:
    """The blocks of frames `first` up to `stop`, without reading the others."""
    with reading(path, _KIND) as name, open_frames(name) as file:
        datasets = _register_datasets(file) | (_histogram_dataset(file) if histograms else {})
        frames, rows, cols, _ = datasets["boundaries"].shape
        header = _read_header(file)
        step = frames_a_block(rows * cols, header["config"].ticks * ("histograms" in datasets))
        truths = _truth_datasets(file)
        whole = (
            Truth(*(np.asarray(values, np.float64) for values in truths))
            if truths and truths[0].ndim == 2
            else None
        )
        stop = frames if stop is None else stop
        track = [own_dataset(file, f"track/{each.name}") for each in fields(Track) if "track" in file]
        for start in range(first, stop, step):
            block = slice(start, min(start + step, stop))
            truth = whole or (Truth(*(np.asarray(v[block], np.float64) for v in truths)) if truths else None)
            yield Capture(
                truth=truth,
                track=Track(*(np.asarray(values[block], np.float64) for values in track)) if track else None,
                **header,
                **{name: values[block] for name, values in datasets.items()},
            )


def capture_shape(path: StrPath) -> tuple[int, int, int]:
    """Frames, rows and columns of a capture file, without reading them."""
    with reading(path, _KIND) as name, h5py.File(name) as file:
        frames, rows, cols, _ = _register_datasets(file)["boundaries"].shape
    return frames, rows, cols


def capture_form(path: StrPath) -> tuple[int, bool]:
    """Its format version, and whether it has histograms."""
    with reading(path, _KIND) as name, h5py.File(name) as file:
        return int(file.attrs["format_version"]), "histograms" in file


def _register_datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    version = plain_value(file.attrs.get("format_version"))
    if version is None or "boundaries" not in file:
        raise ConfigError(
            "it is HDF5 but no capture: make one with `countfree simulate` or `countfree replay`"
        )
    if version not in FORMAT_VERSIONS:
        raise ConfigError(
            f"it has format version {version}, and this countfree reads up to {FORMAT_VERSIONS[-1]}: "
            "upgrade countfree"
        )
    datasets = {name: own_dataset(file, name) for name in Registers._fields if name in file}
    boundaries = datasets["boundaries"]
    if boundaries.ndim != 4 or 0 in boundaries.shape:
        raise ConfigError(f"/boundaries has the shape {boundaries.shape}, not (frames, rows, cols, bins - 1)")
    check_declared_size(
        "a frame", boundaries.shape[1:3], boundaries.shape[3] * boundaries.dtype.itemsize, MAX_PIXELS
    )
    for name, dataset in datasets.items():
        if name != "boundaries" and dataset.shape != boundaries.shape[:3]:
            raise ConfigError(
                f"/{name} has the shape {dataset.shape}, but the frames have {boundaries.shape[:3]}"
            )
        if dataset.id.get_storage_size() < (1 if dataset.compression else dataset.nbytes):
            raise ConfigError(
                f"/{name} declares the shape {dataset.shape} but does not hold it: copy it again"
            )
    return datasets


def _histogram_dataset(file: h5py.File) -> dict[str, h5py.Dataset]:
    if "histograms" not in file:
        return {}
    counts = own_dataset(file, "histograms")
    if counts.shape != (*file["boundaries"].shape[:3], plain_value(file.attrs.get("ticks"))):
        raise ConfigError(f"/histograms has the shape {counts.shape}, not (frames, rows, cols, ticks)")
    check_declared_size("a frame of /histograms", counts.shape[1:], counts.dtype.itemsize, 1 << 31)
    return {"histograms": counts}


def _truth_datasets(file: h5py.File) -> list[h5py.Dataset]:
    maps = [own_dataset(file, f"truth/{name}") for name in _TRUTH_NAMES if "truth" in file]
    shape = file["boundaries"].shape
    if {values.shape for values in maps} not in (set(), {shape[1:3]}, {shape[:3]}):
        raise ConfigError("its truth has not the shape of its frames: copy it again")
    return maps


def _read_header(file: h5py.File) -> dict[str, Any]:
    stored = {name: plain_value(value) for name, value in file.attrs.items()}

    def attribute(name: str) -> Any:
        if name not in stored:
            raise ConfigError(f"its attribute {name} is missing: copy it again")
        return stored[name]

    def span(name: str) -> tuple[float, float] | None:
        return (
            (stored[f"{name}_start_s"], attribute(f"{name}_stop_s")) if f"{name}_start_s" in stored else None
        )

    def samples(name: str) -> Any:
        dataset = own_dataset(file, name)
        check_declared_size(f"/{name}", dataset.shape, dataset.dtype.itemsize, MAX_PULSE_SAMPLES)
        return dataset[()]

    schedule = Schedule(**{field.name: attribute(field.name) for field in fields(Schedule)})
    stored |= {"schedule": schedule, "dither": bool(attribute("dither")), "gate_s": span("pixel_gate")}
    stored = NO_WINDOW | _ONE_SPAD | window_with(list(file)).implied | stored
    pulse = Pulse(samples("pulse"), attribute("pulse_bin_s"), attribute("pulse_start_s"))
    return {
        "config": SensorConfig(**{field.name: attribute(field.name) for field in fields(SensorConfig)}),
        "calibration": Calibration(
            pulse,
            **{name: attribute(name) for name in _CALIBRATED},
            **{name: stored.get(name, 0.0) for name in _TIMER},
            gate_s=span("gate"),
            tick_widths=tuple(samples("tick_widths").tolist()) if "tick_widths" in file else None,
        ),
        "notes": {
            k.removeprefix(_NOTE_PREFIX): str(v) for k, v in stored.items() if k.startswith(_NOTE_PREFIX)
        },
    }
