"""Choosing the reader of a recording."""

from dataclasses import replace
from importlib import import_module

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.light.scene import MAX_PIXELS

from ..files.containers.arrays import HDF5_SUFFIXES
from ..files.containers.delimited import TEXT_SUFFIXES
from ..files.containers.reading import reading
from .recording import ReadOptions, Recording

# Readers are imported when needed, because some bring large libraries.
_READERS = {
    ".ptu": ("picoquant", "open_ptu"),
    **dict.fromkeys((".pt3", ".ht3"), ("picoquant", "open_legacy")),
    ".spc": ("becker_hickl", "open_spc"),
    **dict.fromkeys(HDF5_SUFFIXES, ("photon_hdf5", "open_photon_hdf5")),
    ".mat": ("matlab", "open_matlab"),
    ".npz": ("photon_table", "open_npz_table"),
    **dict.fromkeys(TEXT_SUFFIXES, ("photon_table", "open_text_table")),
}


def open_recording(
    path: StrPath,
    *,
    variable: str | None = None,
    resolution_s: float | None = None,
    gate_s: tuple[float, float] | None = None,
    decimal: str | None = None,
) -> Recording:
    """Open a file of photons, by its extension.

    Args:
        variable: which cell array of a MATLAB file, or which spot of a Photon-HDF5 file.
        resolution_s: the unit of a MATLAB file's delays, or the bin in which a table's or an SPC
            file's were recorded.
        gate_s: the span of a MATLAB file's delays to keep.
        decimal: a text table's decimal mark, "." or ",", where that is in doubt.
    """
    if resolution_s is not None:
        real_number("the resolution (s)", resolution_s, 1e-16, 1)
    with reading(path, "a recording of the kind that its extension names") as file:
        suffix = file.suffix.lower()
        if suffix not in _READERS:
            raise ConfigError(f"its extension is none of those of recordings: {', '.join(_READERS)}")
        if gate_s and suffix != ".mat":
            raise ConfigError("a gate applies only to MATLAB files: leave it out")
        module, reader = _READERS[suffix]
        options = ReadOptions(variable, resolution_s, gate_s, decimal)
        recording: Recording = getattr(import_module(f".{module}", __package__), reader)(file, options)
        whole_number("its number of pixels", recording.shape[0] * recording.shape[1], 1, MAX_PIXELS)
        period_s = recording.period_s or recording.config.period_s
        dead_time_s = min(recording.config.dead_time_s, 1000 * period_s)
        return replace(
            recording,
            config=replace(recording.config, period_s=period_s, dead_time_s=dead_time_s, laser_off_cycles=0),
        )


def as_recording(recording: Recording | StrPath) -> Recording:
    return recording if isinstance(recording, Recording) else open_recording(recording)
