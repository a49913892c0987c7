"""Whether a file is a capture, a result, or something else."""

import zipfile
from pathlib import Path

import h5py

from countfree_emulator.common.atomic import StrPath

from .formats.detection import format_of
from .formats.read_errors import reading


def kind_of(path: StrPath) -> str:
    """ "capture", "result", or "other"."""
    with reading(path, "a file of the kind that its extension names") as file:
        kind = format_of(file)
        names = _names_in(file, kind)
    is_photon_hdf5 = any(name.startswith("photon_data") for name in names)
    if kind == "hdf5" and names & {"format_version", "boundaries"} and not is_photon_hdf5:
        return "capture"
    return "result" if {"distance", "valid"} <= names else "other"


def _names_in(file: Path, kind: str | None) -> set[str]:
    if kind in ("hdf5", "mat 7.3"):
        with h5py.File(file) as stored:
            return {*stored, *stored.attrs}
    if kind == "npz":
        with zipfile.ZipFile(file) as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()}
    if kind == "mat":
        import scipy.io

        return {name for name, _, _ in scipy.io.whosmat(file, appendmat=False)}
    return set()
