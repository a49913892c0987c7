"""Choosing the reader of a recording."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.light.scene import MAX_PIXELS

from ..formats.detection import format_of
from ..formats.read_errors import reading
from ..formats.text import tidy_name
from ..recordings.recording import ReadOptions, Recording
from ..recordings.sync_channel import synchronised
from ..settings import Settings
from .atl03 import is_atl03
from .spc_layouts import is_spc

# Readers are imported when needed, because some bring large libraries.
_READERS = {
    "ptu": ("picoquant", "open_ptu"),
    **dict.fromkeys(("pt3", "ht3"), ("picoquant", "open_legacy")),
    "spc": ("becker_hickl", "open_spc"),
    "atl03": ("atl03", "open_atl03"),
    "hdf5": ("photon_hdf5", "open_photon_hdf5"),
    **dict.fromkeys(("mat", "mat 7.3"), ("matlab", "open_matlab")),
    "npz": ("photon_table", "open_npz_table"),
    "text": ("photon_table", "open_text_table"),
}


def open_recording(
    path: StrPath,
    *,
    variable: str | None = None,
    resolution_s: float | None = None,
    gate_s: tuple[float, float] | None = None,
    decimal: str | None = None,
    sync_channel: int | None = None,
    spc_module: str | None = None,
    beam: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Recording:
    """Open a file of photons, of the kind that its content shows.

    Args:
        variable: which cell array of a MATLAB file, or which spot of a Photon-HDF5 file.
        resolution_s: the unit of a MATLAB file's delays, or the bin in which a table's or an SPC
            file's were recorded.
        gate_s: the span of delays that the timer records, or that is to be kept. For a MATLAB file it
            becomes the period.
        decimal: a text table's decimal mark, "." or ",", where that is in doubt.
        sync_channel: the channel on which a time tagger recorded the laser's sync, divided or not.
        spc_module: the Becker & Hickl module that wrote an SPC file, as in "SPC-630".
        beam: an altimeter's, as in "gt1r". Default: the one with the most photons.
        columns: what a text table's or a MATLAB matrix's columns hold, as in "along_m,height_m".
    """
    if resolution_s is not None:
        real_number("the resolution (s)", resolution_s, 1e-16, 1)
    with reading(path, "a recording") as file:
        kind = format_of(file)
        if kind in (None, "text") and (spc_module or is_spc(file)):
            kind = "spc"
        if kind == "hdf5" and is_atl03(file):
            kind = "atl03"
        if kind not in _READERS:
            raise ConfigError(
                "it is no PTU, PT3, HT3, SPC, Photon-HDF5, ATL03 or MAT recording, nor a photon table: check "
                "its kind"
            )
        module, reader = _READERS[kind]
        names = tuple(map(tidy_name, columns.split(",") if isinstance(columns, str) else columns or ()))
        if names and kind != "text" and not kind.startswith("mat"):
            raise ConfigError(f"{named('columns')} applies only to a text table or a MATLAB matrix")
        options = ReadOptions(variable, resolution_s, gate_s, decimal, spc_module, beam, names)
        recording = _with_own_sensor(getattr(import_module(f".{module}", __package__), reader)(file, options))
        if beam is not None and "beam" not in recording.notes:
            raise ConfigError(f"it has no beams: leave out {named('beam')}")
        if gate_s and recording.altimeter:
            raise ConfigError(
                f"an altimeter's photons have heights, and no delays: leave out {named('gate_s')}"
            )
        if gate_s and "spreading" not in recording.notes:
            recording = replace(recording, calibration=replace(recording.calibration, gate_s=gate_s))
        whole_number("its number of pixels", recording.shape[0] * recording.shape[1], 1, MAX_PIXELS)
        if sync_channel is not None:
            recording = _with_own_sensor(synchronised(recording, sync_channel))
        return recording


def _with_own_sensor(recording: Recording) -> Recording:
    period_s = recording.period_s or recording.config.period_s
    dead_time_s = min(recording.config.dead_time_s, 1000 * period_s)
    config = replace(recording.config, period_s=period_s, dead_time_s=dead_time_s, laser_off_cycles=0)
    return replace(recording, config=config)


def as_recording(recording: Recording | StrPath, settings: Settings | None = None) -> Recording:
    if isinstance(recording, Recording):
        return recording
    settings = settings or Settings()
    return open_recording(
        recording, decimal=settings.get("decimal"), sync_channel=settings.get("sync_channel")
    )
